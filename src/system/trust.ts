import { existsSync, readFileSync } from "node:fs";

/** Where the distributions keep their trusted certificates: Debian, Fedora, older Red Hat, and SUSE. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
];

/** The TLS libraries look in other places by themselves. SSL_CERT_FILE takes the place of a bundle. */
export function systemBundle(): string | undefined {
  const path = process.env.SSL_CERT_FILE ? undefined : BUNDLES.find((each) => existsSync(each));
  try {
    return path && readFileSync(path, "latin1");
  } catch {
    return undefined;
  }
}
