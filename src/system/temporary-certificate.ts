// A TLS listener needs a certificate even when the user has given none, and Bun cannot make one. This file makes one
// with the `selfsigned` package. It is loaded lazily, so that other runs do not pay for loading that package.

import { isIP } from "node:net";
import { generate } from "selfsigned";

// The tags of dNSName and iPAddress in a GeneralName, from RFC 5280, section 4.2.1.6.
const DNS_NAME = 2 as const;
const IP_ADDRESS = 7 as const;

/**
 * A self-signed certificate for `host` and for localhost, and its private key, both as PEM. The key is RSA, which is
 * the package's default, so that any cipher list that a user knows from Ncat works.
 */
export async function temporaryCertificate(host: string): Promise<{ cert: string; key: string }> {
  const commonName = host || "localhost";
  const names = [...new Set([commonName, "localhost", "127.0.0.1", "::1"])];
  const altNames = names.map((name) => (isIP(name) ? { type: IP_ADDRESS, ip: name } : { type: DNS_NAME, value: name }));

  const generated = await generate([{ name: "commonName", value: commonName }], {
    algorithm: "sha256",
    extensions: [{ name: "subjectAltName", altNames }],
  });
  return { cert: generated.cert, key: generated.private };
}
