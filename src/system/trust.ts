// Finds the certificate authorities that the operating system trusts. The TLS libraries search a few places by
// themselves, but those do not include the bundle file of every Linux distribution.

import { existsSync, readFileSync } from "node:fs";

/** Where the distributions keep their trusted certificates. The first file that exists is used. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt", // Debian
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", // Fedora
  "/etc/pki/tls/certs/ca-bundle.crt", // Older Red Hat
  "/etc/ssl/ca-bundle.pem", // SUSE
];

/** The system's trusted certificates as PEM text, or undefined if there are none to add. */
export function systemBundle(): string | undefined {
  // A user who sets this variable has chosen a file in place of the bundle, and the TLS libraries read it themselves.
  if (process.env.SSL_CERT_FILE) return undefined;

  const path = BUNDLES.find((each) => existsSync(each));
  if (!path) return undefined;
  try {
    return readFileSync(path, "latin1");
  } catch {
    return undefined;
  }
}
