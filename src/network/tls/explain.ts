import type { X509Certificate } from "node:crypto";
import type { Settings } from "../../actor/settings.ts";
import { EXIT_NETWORK, Failure } from "../../wire/failure.ts";

export type CertificateFault = "expired" | "not-yet-valid" | "wrong-name" | "unknown-issuer" | "other";

export function nameToVerify({ tls, endpoint }: Settings): string {
  return (
    tls.servername ?? (endpoint.domain === "unix" || endpoint.domain === "vsock" ? "localhost" : endpoint.address.host)
  );
}

/** Says what was wrong with the certificate and what to do. Trying again would not help. */
export function certificateFailure(fault: CertificateFault, name: string, detail: string): Failure {
  const explanations: Record<CertificateFault, string> = {
    expired: "has expired; check this machine's clock, or ask the server's owner to renew it",
    "not-yet-valid": "is not yet valid; check this machine's clock",
    "wrong-name": `has the wrong name: it is for ${detail || "no name"}, not ${name}; connect by one of those, or give it with --servername`,
    "unknown-issuer":
      "has an unknown issuer, or is self-signed; if you trust it, give the issuer's certificate with --cacert",
    other: `is not acceptable: ${detail}`,
  };
  const message = `TLS verification failed: the server's certificate ${explanations[fault]} (--insecure skips the check)`;
  return new Failure(message, EXIT_NETWORK, true);
}

export function offeredNames(altNames: string | undefined, commonName: string | undefined): string {
  return altNames?.replace(/(?:DNS|IP Address):/g, "") ?? commonName ?? "";
}

export function describeSession(
  version: string,
  cipher: string,
  alpn: string,
  certificate?: X509Certificate,
): string[] {
  const oneLine = (name: string | undefined): string => (name ?? "").replaceAll("\n", ", ");
  const session = `${version}, ${cipher}${alpn ? `, ALPN ${alpn}` : ""}`;
  if (!certificate) return [session];
  return [
    session,
    `Certificate: ${oneLine(certificate.subject)}, issued by ${oneLine(certificate.issuer)}, valid until ${certificate.validTo}`,
    `SHA-256 fingerprint: ${certificate.fingerprint256}`,
  ];
}
