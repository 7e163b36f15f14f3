import { X509Certificate } from "node:crypto";
import { isIP, type Socket } from "node:net";
import { checkServerIdentity, connect, createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import type { Settings, TlsSettings } from "../../../actor/settings.ts";
import { isListener } from "../../../actor/settings.ts";
import { errorCode, Failure, failureOf, localFailure, reason } from "../../../base/failure.ts";
import { trustAlso } from "../../../system/bun-internals.ts";
import { systemBundle } from "../../../system/trust.ts";
import type { Context } from "../../context.ts";
import { beforeClose, type Link } from "../link.ts";
import { CertificateFailure, type CertificateFault, explainAlert, nameToVerify, offeredNames } from "./explain.ts";
import { logKey } from "./key-log.ts";
import { TlsLayer } from "./layer.ts";

/** The runtime's own offer, and then what only old or odd servers need. */
const CIPHERS = "ALL:!3DES:!PSK:ECDHE-RSA-AES128-SHA256:ECDHE-ECDSA-AES128-SHA256";
const CURVES = "X25519MLKEM768:X25519:P-256:P-384:P-521";
const MAX_CHAIN_LENGTH = 16;

const FAULTS: [RegExp, CertificateFault][] = [
  [/^CERT_HAS_EXPIRED$/, "expired"],
  [/^CERT_NOT_YET_VALID$/, "not-yet-valid"],
  [/ALTNAME/, "wrong-name"],
  [/SELF_SIGNED|^UNABLE_TO_(?:GET_ISSUER|VERIFY_LEAF)/, "unknown-issuer"],
  [/NOT_RETURN_A_CERTIFICATE/, "missing"],
  [/^(?!ERR_)\w*(?:CERT|CRL|PATH_LENGTH|INVALID_CA|INVALID_PURPOSE|UNSPECIFIED)/, "other"],
];

let secureContext: SecureContext | undefined;

/** One for the whole run: building the trust store is slow. */
export function contextFor({ ca, cert, key, ciphers, minVersion, verify }: TlsSettings): SecureContext {
  if (secureContext) return secureContext;
  try {
    // As in curl, any certificate in --cacert is trusted, and not only a root.
    const trust = { ca, allowPartialTrustChain: ca !== undefined };
    secureContext = createSecureContext({
      ...trust,
      cert,
      key,
      minVersion,
      ciphers: ciphers ?? CIPHERS,
      ecdhCurve: CURVES,
    });
  } catch (error) {
    throw localFailure(`cannot set up TLS${ciphers ? ` with --ssl-ciphers ${ciphers}` : ""}: ${reason(error)}`);
  }
  const bundle = verify && ca === undefined && systemBundle();
  if (bundle) trustAlso(secureContext, bundle);
  return secureContext;
}

/** Nothing is written to the link, or read from it, until the peer's certificate has passed. */
export async function wrapStream(link: Link, context: Context): Promise<Link> {
  const { settings } = context;
  const layer = new TlsLayer(link, (carrier) => startEngine(carrier as Socket, settings));
  const { engine } = layer;
  if (settings.target.tls.keyLog) engine.on("keylog", (line) => logKey(`${line}`, context));
  // The runtime sends no alert about a client's certificate, and a plain close would look like success.
  const turnAway = (): void => {
    if (isListener(settings.role)) link.socket?.reset();
  };
  engine.prependListener("error", (error) => faultOf(error) && faultOf(error) !== "missing" && turnAway());
  await established(layer, isListener(settings.role) ? "secure" : "secureConnect").catch((error: unknown) => {
    throw certificateFailure(error, [], settings) ?? handshakeFailure(error, settings);
  });
  // Over SCTP, ncat 7.93 takes 8 KiB of the last record, and then waits on its socket for the rest, which OpenSSL has.
  if (settings.target.endpoint.domain === "sctp") engine.setMaxSendFragment(8192);
  layer.explain = (error) => explainAlert(errorCode(error), true) ?? error;
  const presented = presentedBy(engine);
  const chain = (): X509Certificate[] => presented.map((raw) => new X509Certificate(raw));
  if (settings.target.tls.verify && (!engine.authorized || presented.length === 0)) {
    turnAway();
    layer.destroy();
    const code = presented.length === 0 ? "NOT_RETURN_A_CERTIFICATE" : String(engine.authorizationError);
    const error = Object.assign(new Error(code.toLowerCase().replaceAll("_", " ")), { code });
    throw (
      certificateFailure(error, chain(), settings) ?? new CertificateFailure("other", error.message, chain(), settings)
    );
  }
  const security = {
    version: engine.getProtocol() ?? "TLS",
    cipher: engine.getCipher()?.name ?? "",
    alpn: engine.alpnProtocol || undefined,
    verified: settings.target.tls.verify,
    chain,
  };
  return { ...link, stream: layer, tls: security, meter: () => layer.meter() };
}

function startEngine(socket: Socket, settings: Settings): TLSSocket {
  const { tls } = settings.target;
  const listen = isListener(settings.role);
  const shared = { secureContext: contextFor(tls), ALPNProtocols: tls.alpn };
  if (listen)
    return new TLSSocket(socket, {
      ...shared,
      isServer: true,
      requestCert: tls.verify,
      rejectUnauthorized: tls.verify,
    });
  const name = nameToVerify(settings.target);
  return connect({
    ...shared,
    socket,
    host: name,
    servername: isIP(name) ? undefined : name,
    // Always given: left out, NODE_TLS_REJECT_UNAUTHORIZED would decide. A chain that the runtime refuses cannot be shown.
    rejectUnauthorized: tls.verify && !tls.showCertificates,
    checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
  });
}

function established(layer: TlsLayer, event: string): Promise<void> {
  return beforeClose<void>(layer, (resolve, reject) => {
    layer.engine.once(event, resolve);
    layer.onPeerEnd = () => reject(new Error("the peer closed the connection"));
  });
}

function presentedBy(engine: TLSSocket): Buffer[] {
  const chain: Buffer[] = [];
  // A root is its own issuer.
  for (
    let each = engine.getPeerCertificate(true);
    each?.raw && !chain.at(-1)?.equals(each.raw);
    each = each.issuerCertificate
  )
    if (chain.push(each.raw) === MAX_CHAIN_LENGTH) break;
  return chain;
}

function faultOf(error: unknown): CertificateFault | undefined {
  return FAULTS.find(([pattern]) => pattern.test(errorCode(error)))?.[1];
}

function certificateFailure(error: unknown, chain: X509Certificate[], settings: Settings): Failure | undefined {
  const fault = faultOf(error);
  const raw = (error as { cert?: { raw: Buffer } }).cert?.raw;
  const detail = fault === "wrong-name" ? offeredNames(raw ? new X509Certificate(raw) : chain[0]) : reason(error);
  return fault && new CertificateFailure(fault, detail, chain, settings);
}

function handshakeFailure(error: unknown, { role }: Settings): Failure {
  const listen = isListener(role);
  const advice = "try without --tls, or with --starttls";
  const code = errorCode(error);
  if (!listen && /WRONG_VERSION_NUMBER|RECORD_TOO_LARGE|PACKET_LENGTH/.test(code))
    return new Failure(`TLS handshake failed: this is not a TLS port; ${advice}`);
  if (!listen && (code === "ECONNRESET" || code === ""))
    return new Failure(`TLS handshake failed: the server hung up, so it may be that this is not a TLS port; ${advice}`);
  return explainAlert(code, false) ?? failureOf(error, "TLS handshake failed");
}
