// Puts TLS sessions and their failures in words, for streams and datagrams alike. A TLS library reports a failure as a
// code, such as WRONG_VERSION_NUMBER. The user needs to know what probably happened, and which option would help.

import type { X509Certificate } from "node:crypto";
import { connectionLost, EXIT_NETWORK, Failure } from "../../../base/failure.ts";
import type { TlsInfo } from "../link.ts";
import type { TlsSetup } from "./setup.ts";

/** What can be wrong with a peer's certificate. stream.ts and dtls.ts sort their libraries' codes into these. */
export type CertificateFault =
  "weak-signature" | "expired" | "not-yet-valid" | "wrong-name" | "unknown-issuer" | "missing" | "other";

/** Says what was wrong with the peer's certificate, and what to do. It is permanent: trying again would not help. */
export class CertificateFailure extends Failure {
  constructor(
    fault: CertificateFault,
    /**
     * For "wrong-name", the names that the certificate has. For "weak-signature", words such as "is signed with MD5".
     * For "other", the library's own words. The other faults have no use for it.
     */
    detail: string,
    /** The certificates that the peer sent, as far as they are known, for --show-certs. */
    readonly chain: X509Certificate[],
    { side, serverName }: Pick<TlsSetup, "side" | "serverName">,
  ) {
    const whose = side === "server" ? "client's" : "server's";
    const explanation = explainFault(fault, detail, serverName);
    const option = side === "server" ? "with --cacert, a listener verifies every client" : "--insecure skips the check";
    super(`TLS verification failed: the ${whose} certificate ${explanation} (${option})`, EXIT_NETWORK, true);
  }
}

/** The words that follow "the server's certificate". */
function explainFault(fault: CertificateFault, detail: string, serverName: string): string {
  switch (fault) {
    case "expired":
      return "has expired; check this machine's clock, or ask its owner to renew it";
    case "not-yet-valid":
      return "is not yet valid; check this machine's clock";
    case "weak-signature":
      // A --tls-min below 1.2 also allows the signatures of that time.
      return `${detail}, which can be forged; ask its owner for a new one, or for an old device, give --tls-min 1.0`;
    case "wrong-name":
      return explainWrongName(detail, serverName);
    case "unknown-issuer":
      return "has an unknown issuer, or is self-signed; if you trust it, give the issuer's certificate with --cacert";
    case "missing":
      return "is missing";
    case "other":
      return `is not acceptable: ${detail}`;
  }
}

function explainWrongName(offered: string, wanted: string): string {
  // An IP address can be in a certificate and still not match, if it is in the wrong field. "It is for 10.0.0.1, not
  // 10.0.0.1" would make no sense.
  if (offered.split(", ").includes(wanted)) {
    return `has the wrong name: ${wanted} is only its common name, or a DNS name, and an address must be among its subject alternative names, as an IP address`;
  }
  return `has the wrong name: it is for ${offered || "no name"}, not ${wanted}; connect by one of those, or give it with --servername`;
}

/** The names that a certificate is for, joined by commas: its subject alternative names, or else its common name. */
export function offeredNames(certificate: X509Certificate | undefined): string {
  const alternativeNames = certificate?.subjectAltName?.replace(/(?:DNS|IP Address):/g, "");
  const commonName = /^CN=(.*)/m.exec(certificate?.subject ?? "")?.[1];
  return alternativeNames ?? commonName ?? "";
}

/**
 * The likely cause of each error, by the names that the TLS libraries give to the peer's alerts and to their own
 * refusals. The first pattern that matches wins, so the general ones come last.
 */
const CAUSES: [RegExp, string][] = [
  [/WRONG_VERSION_NUMBER|RECORD_TOO_LARGE|PACKET_LENGTH|HTTPS?_(?:PROXY_)?REQUEST/, "the peer does not speak TLS here"],
  [
    /PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW|INAPPROPRIATE_FALLBACK/,
    "the two sides have no TLS version in common; for an old device, try --tls-min 1.0",
  ],
  [/CERTIFICATE_REQUIRED|ALERT_NO_CERTIFICATE/, "the peer wants a client certificate; give --cert and --key"],
  [/UNKNOWN_CA/, "the peer does not trust the issuer of our certificate; check --cert"],
  [
    /ALERT_CERTIFICATE_(?:EXPIRED|REVOKED)/,
    "the peer says that our certificate has expired or is revoked; check --cert",
  ],
  [
    /ALERT_(?:BAD|UNSUPPORTED)_CERTIFICATE|CERTIFICATE_UNKNOWN|ACCESS_DENIED/,
    "the peer refused our certificate, or the lack of one; check --cert and --key",
  ],
  [/UNRECOGNIZED_NAME/, "the server does not know the name that was asked for; try --servername"],
  [/NO_APPLICATION_PROTOCOL/, "the two sides have no application protocol in common; change --alpn, or leave it out"],
  [
    /NO_SHARED_|NO_COMMON_|INSUFFICIENT_SECURITY|WRONG_CURVE|WRONG_SIGNATURE/,
    "the two sides have no cipher or key type in common; try --ssl-ciphers or --tls-min",
  ],
  [
    /HANDSHAKE_FAILURE/,
    "the peer refused the handshake: it may want a client certificate (--cert), another name (--servername), or other ciphers (--ssl-ciphers, --tls-min)",
  ],
  [
    /ALERT_INTERNAL_ERROR/,
    "the peer had an internal error, as some have when they lack a certificate for the name; try --servername",
  ],
  [
    /BAD_RECORD_MAC|DECRYPT|RECORD_OVERFLOW/,
    "a record or a signature did not check, so it was damaged on the way, or a key is not its certificate's; check --key",
  ],
  [
    /ALERT_|ILLEGAL_PARAMETER|DECODE_ERROR|UNEXPECTED_/,
    "the two sides could not read each other's handshake; for an old device, try --tls-min 1.0 or --ssl-ciphers",
  ],
];

/** When a TLS error came. One that comes after the handshake is reported as a lost connection. */
export type TlsPhase = "handshake" | "established";

/**
 * Explains a library's error, if it is one that has a likely cause. `text` may be a code, such as
 * "ERR_SSL_TLSV1_ALERT_UNKNOWN_CA", or the same in OpenSSL's words, "tlsv1 alert unknown ca".
 */
export function explainAlert(text: string, phase: TlsPhase): Failure | undefined {
  const code = text.toUpperCase().replaceAll(" ", "_");
  const cause = CAUSES.find(([pattern]) => pattern.test(code))?.[1];
  if (cause === undefined) return undefined;

  const alert = /ALERT_([A-Z_]+)/.exec(code)?.[1];
  return tlsFailure(alert ? `alert "${codeAsWords(alert)}": ${cause}` : cause, phase);
}

/** Turns "UNKNOWN_CA" into "unknown ca". */
export function codeAsWords(code: string): string {
  return code.toLowerCase().replaceAll("_", " ");
}

/** The failure for a TLS error whose cause is already in words. */
export function tlsFailure(why: string, phase: TlsPhase): Failure {
  return phase === "established" ? connectionLost(why) : new Failure(`TLS handshake failed: ${why}`);
}

/**
 * Describes the first certificate of the chain that expires within `ms`, or says that the chain is empty. Returns
 * undefined if it has certificates, and all of them last.
 */
export function expiringWithin(ms: number, chain: X509Certificate[]): string | undefined {
  if (chain.length === 0) return "the peer showed no certificate";

  // A date that cannot be parsed compares as false, and so counts as expiring.
  const lasts = ({ validTo }: X509Certificate): boolean => Date.parse(validTo) > Date.now() + ms;
  const expiring = chain.find((certificate) => !lasts(certificate));
  if (!expiring) return undefined;
  return `${onOneLine(expiring.subject ?? "a certificate")} is valid until ${expiring.validTo}`;
}

/** The lines that describe a session to the user: what was agreed, and then each certificate of the peer's chain. */
export function describeSession({ version, cipher, alpn, chain }: TlsInfo): string[] {
  const lines = [`${version}, ${cipher}${alpn ? `, ALPN ${alpn}` : ""}`];

  for (const [index, certificate] of chain().entries()) {
    const isPeersOwn = index === 0;
    const label = isPeersOwn ? "Certificate" : "Issuer";
    const subject = onOneLine(certificate.subject ?? "");
    const issuer = onOneLine(certificate.issuer ?? "");
    const validity = `valid until ${certificate.validTo}, from ${certificate.validFrom}`;

    lines.push(`${label}: ${subject}, issued by ${issuer}, ${validity}`);
    if (certificate.subjectAltName) lines.push(`Names: ${offeredNames(certificate)}`);
    if (isPeersOwn) lines.push(`SHA-256 fingerprint: ${certificate.fingerprint256}`);
  }
  return lines;
}

/** The runtime gives a subject or an issuer with each of its fields on a line. */
function onOneLine(name: string): string {
  return name.replaceAll("\n", ", ");
}
