// The TLS handshake over a stream, as client or server: configures the runtime's engine, judges the peer's certificate,
// and turns the engine's error codes into failures that a user can act on.

import { X509Certificate } from "node:crypto";
import { isIP, type Socket } from "node:net";
import {
  type ConnectionOptions,
  checkServerIdentity,
  connect,
  createSecureContext,
  type SecureContext,
  TLSSocket,
} from "node:tls";
import type { Endpoint, TlsSettings } from "../../../actor/settings.ts";
import { errorCode, Failure, failureOf, localFailure, reason } from "../../../base/failure.ts";
import { trustAlso } from "../../../system/bun-internals.ts";
import { systemBundle } from "../../../system/trust.ts";
import { beforeClose, type Link, peerClosedError, type TlsInfo } from "../link.ts";
import { CertificateFailure, type CertificateFault, codeAsWords, explainAlert, offeredNames } from "./explain.ts";
import { logKey } from "./key-log.ts";
import { TlsLayer } from "./layer.ts";
import type { TlsSetup } from "./setup.ts";

// Each of these lists is the runtime's own offer, and then what only old or odd servers need.
const CIPHERS = "ALL:!3DES:!PSK:ECDHE-RSA-AES128-SHA256:ECDHE-ECDSA-AES128-SHA256";
const CURVES = "X25519MLKEM768:X25519:P-256:P-384:P-521";
/** Real chains have a handful of certificates. The limit is for issuers that name each other in a circle. */
const MAX_CHAIN_LENGTH = 16;
/**
 * The largest record that is sent over SCTP. ncat 7.93 reads 8 KiB of a record, and then waits on its socket for the
 * rest, though its OpenSSL already holds that. If the record was the last, ncat waits for ever.
 */
const SCTP_RECORD_BYTES = 8192;

/** The fault that each of the engine's error codes stands for. The first pattern that matches wins. */
const FAULTS: [RegExp, CertificateFault][] = [
  [/^CERT_HAS_EXPIRED$/, "expired"],
  [/^CERT_NOT_YET_VALID$/, "not-yet-valid"],
  [/ALTNAME/, "wrong-name"],
  [/SELF_SIGNED|^UNABLE_TO_(?:GET_ISSUER|VERIFY_LEAF)/, "unknown-issuer"],
  [/NOT_RETURN_A_CERTIFICATE/, "missing"],
  // A code that starts with ERR_ is no verdict of ours. It may be the peer's alert about our own certificate.
  [/^(?!ERR_)\w*(?:CERT|CRL|PATH_LENGTH|INVALID_CA|INVALID_PURPOSE|UNSPECIFIED)/, "other"],
];

let secureContext: SecureContext | undefined;

/**
 * The certificates, keys and ciphers that all connections share. Building the trust store is slow, so this is made at
 * the first call, and the settings of later calls are ignored.
 */
export function sharedSecureContext({ ca, cert, key, ciphers, minVersion, verify }: TlsSettings): SecureContext {
  if (secureContext) return secureContext;

  try {
    secureContext = createSecureContext({
      ca,
      // As in curl, any certificate in --cacert is trusted, and not only a root.
      allowPartialTrustChain: ca !== undefined,
      cert,
      key,
      minVersion,
      ciphers: ciphers ?? CIPHERS,
      ecdhCurve: CURVES,
    });
  } catch (error) {
    throw localFailure(`cannot set up TLS${ciphers ? ` with --ssl-ciphers ${ciphers}` : ""}: ${reason(error)}`);
  }

  // By itself, the runtime does not read the file in which a distribution keeps its trusted certificates.
  const usesSystemTrust = verify && ca === undefined;
  const bundle = usesSystemTrust ? systemBundle() : undefined;
  if (bundle) trustAlso(secureContext, bundle);
  return secureContext;
}

/**
 * Shakes hands over a link whose socket is of this `domain`, and resolves with the secured link. The caller gets no
 * stream to read or write until the peer's certificate has passed.
 */
export async function wrapStream(link: Link, setup: TlsSetup, domain: Endpoint["domain"]): Promise<Link> {
  const { keyLog, verify } = setup.tls;
  const layer = new TlsLayer(link, (carrier) => startEngine(carrier as Socket, setup));
  const { engine } = layer;
  if (keyLog) engine.on("keylog", (line) => logKey(`${line}`, keyLog, setup.alerts));

  // The runtime sends no alert when it refuses the certificate that a client has sent, and to the client a plain close
  // would look like success. So a server resets the connection, before the layer's own listener can close it.
  const resetRefusedClient = (): void => {
    if (setup.side === "server") link.socket?.reset();
  };
  engine.prependListener("error", (error) => {
    const fault = faultOf(error);
    if (fault && fault !== "missing") resetRefusedClient();
  });

  await handshakeDone(layer, setup.side).catch((error: unknown) => {
    throw certificateFailure(error, [], setup) ?? handshakeFailure(error, setup);
  });
  if (domain === "sctp") engine.setMaxSendFragment(SCTP_RECORD_BYTES);
  // Under TLS 1.3, a client hears that its certificate was refused only after its own handshake has finished.
  layer.explain = (error) => explainAlert(errorCode(error), "established") ?? error;

  // Parsing is put off until someone asks for the certificates.
  const presented = presentedCertificates(engine);
  const chain = (): X509Certificate[] => presented.map((der) => new X509Certificate(der));

  // A finished handshake does not prove that the certificate passed: see `rejectUnauthorized` in `startEngine`.
  const passed = engine.authorized && presented.length > 0;
  if (verify && !passed) {
    resetRefusedClient();
    layer.destroy();
    throw verificationFailure(engine, chain(), setup);
  }

  const tls: TlsInfo = {
    version: engine.getProtocol() ?? "TLS",
    cipher: engine.getCipher()?.name ?? "",
    alpn: engine.alpnProtocol || undefined,
    verified: verify,
    chain,
  };
  return { ...link, stream: layer, tls, meter: () => layer.meter() };
}

function startEngine(socket: Socket, { side, tls, serverName }: TlsSetup): TLSSocket {
  const common = { secureContext: sharedSecureContext(tls), ALPNProtocols: tls.alpn };
  if (side === "server") {
    return new TLSSocket(socket, {
      ...common,
      isServer: true,
      requestCert: tls.verify,
      rejectUnauthorized: tls.verify,
    });
  }

  return connectWithoutWarning({
    ...common,
    socket,
    host: serverName,
    // RFC 6066, section 3, allows no IP address in SNI, and the runtime throws if it is given one.
    servername: isIP(serverName) ? undefined : serverName,
    // This is always given, or else NODE_TLS_REJECT_UNAUTHORIZED would decide. The runtime does not hand over a chain
    // that it has refused, so under --show-certs the handshake is left to finish, and `wrapStream` does the refusing.
    rejectUnauthorized: tls.verify && !tls.showCertificates,
    checkServerIdentity: (_host, certificate) => checkServerIdentity(serverName, certificate),
  });
}

/**
 * With NODE_TLS_REJECT_UNAUTHORIZED=0, the runtime's `connect` warns that verification is off, even when the options
 * turn it on. So the variable is hidden during the call. It is put back for the commands that confab runs.
 */
function connectWithoutWarning(options: ConnectionOptions): TLSSocket {
  const saved = process.env.NODE_TLS_REJECT_UNAUTHORIZED;
  delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;
  try {
    return connect(options);
  } finally {
    if (saved !== undefined) process.env.NODE_TLS_REJECT_UNAUTHORIZED = saved;
  }
}

function handshakeDone(layer: TlsLayer, side: TlsSetup["side"]): Promise<void> {
  return beforeClose<void>(layer, (resolve, reject) => {
    layer.engine.once(side === "server" ? "secure" : "secureConnect", resolve);
    layer.onPeerEnd = () => reject(peerClosedError());
  });
}

/** The peer's certificate and then those of its issuers, each in its binary form (DER). */
function presentedCertificates(engine: TLSSocket): Buffer[] {
  const chain: Buffer[] = [];
  let certificate = engine.getPeerCertificate(true);
  while (certificate?.raw && chain.length < MAX_CHAIN_LENGTH) {
    // A root is its own issuer, so a repeat is the end of the chain.
    if (chain.at(-1)?.equals(certificate.raw)) break;
    chain.push(certificate.raw);
    certificate = certificate.issuerCertificate;
  }
  return chain;
}

function faultOf(error: unknown): CertificateFault | undefined {
  const code = errorCode(error);
  return FAULTS.find(([pattern]) => pattern.test(code))?.[1];
}

/** The failure of a handshake that finished, though the peer's certificate is missing or did not pass. */
function verificationFailure(engine: TLSSocket, chain: X509Certificate[], setup: TlsSetup): Failure {
  const code = chain.length === 0 ? "NOT_RETURN_A_CERTIFICATE" : String(engine.authorizationError);
  const error = Object.assign(new Error(codeAsWords(code)), { code });
  return certificateFailure(error, chain, setup) ?? new CertificateFailure("other", error.message, chain, setup);
}

/** Explains an error of the engine's, if it is about the peer's certificate. */
function certificateFailure(error: unknown, chain: X509Certificate[], setup: TlsSetup): Failure | undefined {
  const fault = faultOf(error);
  if (!fault) return undefined;
  if (fault !== "wrong-name") return new CertificateFailure(fault, reason(error), chain, setup);

  // When the engine itself refuses a name, there is no chain, but its error carries the certificate.
  const der = (error as { cert?: { raw: Buffer } }).cert?.raw;
  const certificate = der ? new X509Certificate(der) : chain[0];
  return new CertificateFailure(fault, offeredNames(certificate), chain, setup);
}

/** Explains any other error of a handshake. A client's commonest mistake is to try TLS on a port that has none. */
function handshakeFailure(error: unknown, { side, tls }: TlsSetup): Failure {
  const code = errorCode(error);
  // The error for a plain close is our own, and has no code.
  const hungUp = code === "ECONNRESET" || code === "";
  const answerWasNotTls = /WRONG_VERSION_NUMBER|RECORD_TOO_LARGE|PACKET_LENGTH/.test(code);
  if (side === "client" && tls.start !== "at-once" && (hungUp || answerWasNotTls)) {
    const what = hungUp ? "the server hung up" : "the server went on in plain text";
    const advice = tls.start === "on-request" ? "; TLS can start only after the server has agreed to STARTTLS" : "";
    return new Failure(`TLS handshake failed: ${what}${advice}`);
  }

  if (side === "client") {
    const advice = `try ${tls.plainAlternative ?? "without --tls, or with --starttls"}`;
    if (answerWasNotTls) return new Failure(`TLS handshake failed: this is not a TLS port; ${advice}`);

    if (hungUp) {
      return new Failure(
        `TLS handshake failed: the server hung up, so it may be that this is not a TLS port; ${advice}`,
      );
    }
  }
  return explainAlert(code, "handshake") ?? failureOf(error, "TLS handshake failed");
}
