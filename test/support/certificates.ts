import { generate } from "selfsigned";
import { tempFile } from "./basics.ts";

const DAY = 86_400_000;
const common = { keyType: "ec", algorithm: "sha256", notBeforeDate: new Date(Date.now() - 2 * DAY) };

async function make(name, options) {
  const { cert, private: key } = await generate([{ name: "commonName", value: name }], { ...common, ...options });
  return { cert, key };
}

export const authority = await make("Test CA", {
  extensions: [
    { name: "basicConstraints", cA: true },
    { name: "keyUsage", keyCertSign: true },
  ],
});

function issue(names, options) {
  const altNames = names.map((name) => (/^\d/.test(name) ? { type: 7, ip: name } : { type: 2, value: name }));
  return make(names[0], { ca: authority, extensions: [{ name: "subjectAltName", altNames }], ...options });
}

export const good = await issue(["localhost", "127.0.0.1"]);
export const otherName = await issue(["one.test", "two.test"]);
export const expired = await issue(["localhost", "127.0.0.1"], { notAfterDate: new Date(Date.now() - DAY) });

export const intermediate = await make("Test intermediate", {
  ca: authority,
  extensions: [
    { name: "basicConstraints", cA: true },
    { name: "keyUsage", keyCertSign: true },
  ],
});
export const chained = await issue(["localhost", "127.0.0.1"], { ca: intermediate });
export const rsa = await issue(["localhost", "127.0.0.1"], { keyType: "rsa", ca: undefined });
export const stranger = await make("stranger");

export const trust = () => ["--cacert", tempFile(authority.cert)];
export const filesOf = ({ cert, key }) => ({ cert: tempFile(cert), key: tempFile(key) });
export const present = (identity) => ["--cert", tempFile(identity.cert), "--key", tempFile(identity.key)];
