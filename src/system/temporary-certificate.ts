import { isIP } from "node:net";
import { generate } from "selfsigned";

/** A self-signed certificate for localhost and `host`. RSA, so that any cipher list a user knows from Ncat works. */
export async function temporaryCertificate(host: string): Promise<{ cert: string; key: string }> {
  const names = [...new Set([host || "localhost", "localhost", "127.0.0.1", "::1"])];
  const altNames = names.map((name) =>
    isIP(name) ? { type: 7 as const, ip: name } : { type: 2 as const, value: name },
  );
  const { cert, private: key } = await generate([{ name: "commonName", value: names[0] }], {
    algorithm: "sha256",
    extensions: [{ name: "subjectAltName", altNames }],
  });
  return { cert, key };
}
