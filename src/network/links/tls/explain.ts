// Puts TLS sessions and their failures in words, for streams and datagrams alike.

import type { X509Certificate } from "node:crypto";
import type { Settings, TargetSettings } from "../../../actor/settings.ts";
import { isListener } from "../../../actor/settings.ts";
import { connectionLost, EXIT_NETWORK, Failure } from "../../../base/failure.ts";
import type { TlsInfo } from "../link.ts";

export type CertificateFault =
  "weak-signature" | "expired" | "not-yet-valid" | "wrong-name" | "unknown-issuer" | "missing" | "other";

/** A final dot makes a name absolute in DNS. It is in no certificate, and RFC 6066 forbids it in SNI. */
export function nameToVerify({ tls, endpoint: { domain, address } }: TargetSettings): string {
  const name = tls.servername ?? (domain === "unix" || domain === "vsock" ? "localhost" : address.host);
  return name.replace(/(?<=.)\.$/, "");
}

/** Says what was wrong with the peer's certificate and what to do. Trying again would not help. */
export class CertificateFailure extends Failure {
  constructor(
    fault: CertificateFault,
    /** For a wrong name, the names that it has. */
    detail: string,
    readonly chain: X509Certificate[],
    settings: Settings,
  ) {
    const explanations: Record<CertificateFault, string> = {
      expired: "has expired; check this machine's clock, or ask its owner to renew it",
      "not-yet-valid": "is not yet valid; check this machine's clock",
      "weak-signature": `${detail}, which can be forged; ask its owner for a new one, or for an old device, give --tls-min 1.0`,
      "wrong-name": wrongName(detail, nameToVerify(settings.target)),
      "unknown-issuer":
        "has an unknown issuer, or is self-signed; if you trust it, give the issuer's certificate with --cacert",
      missing: "is missing",
      other: `is not acceptable: ${detail}`,
    };
    const [whose, way] = isListener(settings.role)
      ? ["client's", "--cacert requires one"]
      : ["server's", "--insecure skips the check"];
    super(`TLS verification failed: the ${whose} certificate ${explanations[fault]} (${way})`, EXIT_NETWORK, true);
  }
}

function wrongName(offered: string, wanted: string): string {
  if (offered.split(", ").includes(wanted))
    return `has the wrong name: ${wanted} is only its common name, or a DNS name, and an address must be among its subject alternative names, as an IP address`;
  return `has the wrong name: it is for ${offered || "no name"}, not ${wanted}; connect by one of those, or give it with --servername`;
}

export function offeredNames(certificate: X509Certificate | undefined): string {
  return (
    certificate?.subjectAltName?.replace(/(?:DNS|IP Address):/g, "") ??
    /^CN=(.*)/m.exec(certificate?.subject ?? "")?.[1] ??
    ""
  );
}

const WANTS_CERTIFICATE = "the peer wants a client certificate; give --cert and --key";

/** By the names that the TLS libraries give to alerts and to their own refusals. */
const CAUSES: [RegExp, string][] = [
  [/WRONG_VERSION_NUMBER|RECORD_TOO_LARGE|PACKET_LENGTH|HTTPS?_(?:PROXY_)?REQUEST/, "the peer does not speak TLS here"],
  [
    /PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL|VERSION_TOO_LOW|INAPPROPRIATE_FALLBACK/,
    "the two sides have no TLS version in common; for an old device, try --tls-min 1.0",
  ],
  [/CERTIFICATE_REQUIRED|ALERT_NO_CERTIFICATE/, WANTS_CERTIFICATE],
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

/** A sentence for a library's error, if it is one that has a likely cause. */
export function explainAlert(text: string, established: boolean): Failure | undefined {
  const name = text.toUpperCase().replaceAll(" ", "_");
  const cause = CAUSES.find(([pattern]) => pattern.test(name))?.[1];
  const alert = /ALERT_([A-Z_]+)/.exec(name)?.[1]?.toLowerCase().replaceAll("_", " ");
  return cause === undefined ? undefined : tlsFailure(`${alert ? `alert "${alert}": ` : ""}${cause}`, established);
}

export function tlsFailure(why: string, established: boolean): Failure {
  return established ? connectionLost(why) : new Failure(`TLS handshake failed: ${why}`);
}

/** The first certificate of the chain that ends within this time, in words. */
export function expiringWithin(ms: number, chain: X509Certificate[]): string | undefined {
  if (chain.length === 0) return "the peer showed no certificate";
  const first = chain.find(({ validTo }) => !(Date.parse(validTo) > Date.now() + ms));
  return first && `${first.subject?.replaceAll("\n", ", ") ?? "a certificate"} is valid until ${first.validTo}`;
}

export function describeSession({ version, cipher, alpn, chain }: TlsInfo): string[] {
  const oneLine = (name: string | undefined): string => (name ?? "").replaceAll("\n", ", ");
  const certificates = chain().flatMap((each, index) => [
    `${index === 0 ? "Certificate" : "Issuer"}: ${oneLine(each.subject)}, issued by ${oneLine(each.issuer)}, valid until ${each.validTo}, from ${each.validFrom}`,
    ...(each.subjectAltName ? [`Names: ${offeredNames(each)}`] : []),
    ...(index === 0 ? [`SHA-256 fingerprint: ${each.fingerprint256}`] : []),
  ]);
  return [`${version}, ${cipher}${alpn ? `, ALPN ${alpn}` : ""}`, ...certificates];
}
