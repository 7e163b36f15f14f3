// The parts of HTTP authentication that a proxy and its client both need: reading the headers that carry it, and
// working out the response to a Digest challenge.

import { createHash } from "node:crypto";
import type { UserInfo } from "../../base/target.ts";

/**
 * The user and the password for a proxy of any kind. They are bytes, which need not be UTF-8, so each character here
 * stands for one byte (Latin-1), as in the strings that HTTP heads are made of.
 */
export type ProxyCredentials = UserInfo;

/** A challenge or an answer to one, such as `Digest realm="x", nonce="y"`. */
export interface AuthScheme {
  /** In lower case, as are the parameters' names. */
  scheme: string;
  parameters: Map<string, string>;
}

/** A word alone, which names a scheme, or a parameter: `name="quoted value"` or `name=value`. */
const SCHEME_OR_PARAMETER = /([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** Reads the schemes in a Proxy-Authenticate or Proxy-Authorization value. A bare token, as Basic has, is not understood. */
export function parseSchemes(value: string): AuthScheme[] {
  const schemes: AuthScheme[] = [];
  for (const [, name = "", quoted, bare] of value.matchAll(SCHEME_OR_PARAMETER)) {
    const parameter = quoted?.replace(/\\(.)/g, "$1") ?? bare;
    if (parameter === undefined) schemes.push({ scheme: name.toLowerCase(), parameters: new Map() });
    else schemes.at(-1)?.parameters.set(name.toLowerCase(), parameter);
  }
  return schemes;
}

/** Writes a parameter's value as an HTTP quoted string. */
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}

/** The algorithms of RFC 7616, with the names that node:crypto has for them. */
const HASHES = new Map([
  ["MD5", "md5"],
  ["SHA-256", "sha256"],
  ["SHA-512-256", "sha512-256"],
]);

/** The `response` of RFC 7616 for these parameters, or undefined if confab lacks the algorithm that they name. */
export function digestResponse(
  { user, password = "" }: ProxyCredentials,
  method: string,
  parameters: Map<string, string>,
): string | undefined {
  const algorithmName = (parameters.get("algorithm") ?? "MD5").toUpperCase();
  const algorithm = HASHES.get(algorithmName.replace(/-SESS$/, ""));
  if (!algorithm) return undefined;
  const hash = (...parts: (string | undefined)[]): string =>
    createHash(algorithm).update(parts.join(":"), "latin1").digest("hex");

  // The RFC calls the key H(A1). A "-sess" algorithm ties it to the nonces of both sides.
  const secret = hash(user, parameters.get("realm"), password);
  const isSession = algorithmName.endsWith("-SESS");
  const key = isSession ? hash(secret, parameters.get("nonce"), parameters.get("cnonce")) : secret;

  // Without qop, the exchange is in the older form of RFC 2069, which signs the server's nonce alone. Only the
  // qop "auth" is computed, and not "auth-int", which would sign a body too.
  const signedNames = parameters.has("qop") ? ["nonce", "nc", "cnonce", "qop"] : ["nonce"];
  const signedValues = signedNames.map((name) => parameters.get(name));
  return hash(key, ...signedValues, hash(method, parameters.get("uri")));
}
