import { createHash } from "node:crypto";

export interface AuthScheme {
  /** In lower case, as are the parameters' names. */
  scheme: string;
  parameters: Map<string, string>;
}

/** Reads the schemes in a Proxy-Authenticate or Proxy-Authorization value. */
export function parseSchemes(value: string): AuthScheme[] {
  const schemes: AuthScheme[] = [];
  for (const [, name = "", quoted, bare] of value.matchAll(/([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g)) {
    const parameter = quoted?.replace(/\\(.)/g, "$1") ?? bare;
    if (parameter === undefined) schemes.push({ scheme: name.toLowerCase(), parameters: new Map() });
    else schemes.at(-1)?.parameters.set(name.toLowerCase(), parameter);
  }
  return schemes;
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}

/** The user and password as their UTF-8 bytes, in the Latin-1 strings that heads are made of. */
export function splitCredentials(credentials: string): { user: string; password: string } {
  const [user = "", ...password] = Buffer.from(credentials).toString("latin1").split(":");
  return { user, password: password.join(":") };
}

const HASHES = new Map([
  ["MD5", "md5"],
  ["SHA-256", "sha256"],
  ["SHA-512-256", "sha512-256"],
]);

/** The `response` of RFC 7616 for these parameters, or undefined if their algorithm is not one of ours. */
export function digestResponse(
  credentials: string,
  method: string,
  parameters: Map<string, string>,
): string | undefined {
  const [name = "", session] = (parameters.get("algorithm") ?? "MD5").toUpperCase().split(/(-SESS)$/);
  const algorithm = HASHES.get(name);
  if (!algorithm) return undefined;
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(algorithm).update(parts.join(":"), "latin1").digest("hex");
  const { user, password } = splitCredentials(credentials);
  const freshness = (parameters.has("qop") ? ["nonce", "nc", "cnonce", "qop"] : ["nonce"]).map((name) =>
    parameters.get(name),
  );
  const secret = hash(user, parameters.get("realm"), password);
  const key = session ? hash(secret, parameters.get("nonce"), parameters.get("cnonce")) : secret;
  return hash(key, ...freshness, hash(method, parameters.get("uri")));
}
