import { isIP, type Socket } from "node:net";
import {
  checkServerIdentity,
  connect,
  createSecureContext,
  type PeerCertificate,
  type SecureContext,
  TLSSocket,
} from "node:tls";
import type { Settings, TlsSettings } from "../../actor/settings.ts";
import { errorCode, Failure, failureOf, localFailure, reason } from "../../wire/failure.ts";
import { beforeClose, type Link } from "../link.ts";
import { type CertificateFault, certificateFailure, describeSession, nameToVerify, offeredNames } from "./explain.ts";
import { TlsLayer } from "./layer.ts";

const FAULTS: [RegExp, CertificateFault][] = [
  [/^CERT_HAS_EXPIRED$/, "expired"],
  [/^CERT_NOT_YET_VALID$/, "not-yet-valid"],
  [/SELF_SIGNED|^UNABLE_TO_(?:GET_ISSUER|VERIFY_LEAF)/, "unknown-issuer"],
  [/^(?!ERR_)\w*(?:CERT|CRL|PATH_LENGTH|INVALID_CA|INVALID_PURPOSE|UNSPECIFIED)/, "other"],
];

let secureContext: SecureContext | undefined;

/** One for the whole run: building the trust store is slow. */
export function contextFor({ ca, cert, key, ciphers }: TlsSettings): SecureContext {
  try {
    secureContext ??= createSecureContext({ ca, cert, key, ciphers });
    return secureContext;
  } catch (error) {
    throw localFailure(`cannot set up TLS${ciphers ? ` with --ssl-ciphers ${ciphers}` : ""}: ${reason(error)}`);
  }
}

export async function connectTls(link: Link, settings: Settings): Promise<Link> {
  const { tls } = settings;
  const name = nameToVerify(settings);
  let wrongName: PeerCertificate | undefined;
  const layer = new TlsLayer(link, (carrier) =>
    connect({
      socket: carrier,
      host: name,
      servername: isIP(name) ? undefined : name,
      secureContext: contextFor(tls),
      ALPNProtocols: tls.alpn,
      // Always given: left out, NODE_TLS_REJECT_UNAUTHORIZED would decide.
      rejectUnauthorized: tls.verify,
      checkServerIdentity: (_, certificate) => {
        const error = checkServerIdentity(name, certificate);
        if (error && tls.verify) wrongName = certificate;
        return error;
      },
    }),
  );
  try {
    await established(layer, "secureConnect");
    return secured(link, layer);
  } catch (error) {
    if (wrongName)
      throw certificateFailure(
        "wrong-name",
        name,
        offeredNames(wrongName.subjectaltname, String(wrongName.subject?.CN ?? "")),
      );
    const fault = FAULTS.find(([pattern]) => pattern.test(errorCode(error)))?.[1];
    throw fault ? certificateFailure(fault, name, reason(error)) : handshakeFailure(error);
  }
}

export async function acceptTls(link: Link, tls: TlsSettings): Promise<Link> {
  const options = { isServer: true, secureContext: contextFor(tls), ALPNProtocols: tls.alpn };
  const layer = new TlsLayer(link, (carrier) => new TLSSocket(carrier as Socket, options));
  await established(layer, "secure");
  return secured(link, layer);
}

function established(layer: TlsLayer, event: string): Promise<void> {
  return beforeClose<void>(layer, (resolve, reject) => {
    layer.engine.once(event, resolve);
    // Nothing reads the layer yet, so its end would go unseen.
    layer.once("readable", () => layer.readableLength === 0 && reject(new Error("the peer closed the connection")));
  });
}

function secured(link: Link, layer: TlsLayer): Link {
  const socket = layer.engine;
  layer.removeAllListeners("readable").pause();
  const security = (): string[] =>
    describeSession(
      socket.getProtocol() ?? "TLS",
      socket.getCipher()?.name ?? "",
      socket.alpnProtocol || "",
      socket.getPeerX509Certificate(),
    );
  return { ...link, stream: layer, security, meter: () => layer.meter() };
}

function handshakeFailure(error: unknown): Failure {
  const advice = "try without --tls, or with --starttls";
  const code = errorCode(error);
  if (/WRONG_VERSION_NUMBER|RECORD_TOO_LARGE|PACKET_LENGTH/.test(code))
    return new Failure(`TLS handshake failed: this is not a TLS port; ${advice}`);
  if (code === "ECONNRESET" || code === "")
    return new Failure(`TLS handshake failed: the server hung up, so it may be that this is not a TLS port; ${advice}`);
  return failureOf(error, "TLS handshake failed");
}
