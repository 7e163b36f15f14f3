import { type Address, formatAddress } from "../address.ts";
import type { Handshake } from "../handshake.ts";
import { formatHead, type Header, headerValues, parseHead } from "../http-head.ts";
import { type AuthScheme, digestResponse, parseSchemes, quote, splitCredentials } from "./http-auth.ts";

/** Returns nothing once the tunnel is open, or the challenges of a proxy that wants credentials. */
export function* httpConnect(target: Address, authorization: string | undefined): Handshake<AuthScheme[] | undefined> {
  const authority = formatAddress(target);
  const headers: Header[] = [["Host", authority]];
  if (authorization) headers.push(["Proxy-Authorization", authorization]);
  yield formatHead({ startLine: `CONNECT ${authority} HTTP/1.0`, headers });
  const head = parseHead(yield "head");
  const status = /^HTTP\/\d\.\d +(\d{3}\b.{0,100})/.exec(head?.startLine ?? "")?.[1];
  if (!head || !status) throw new Error("the answer is not HTTP");
  if (status.startsWith("2")) return undefined;
  if (authorization && /^40[17]/.test(status)) throw new Error(`the user name or password was refused (${status})`);
  if (status.startsWith("407")) return headerValues(head, "proxy-authenticate").flatMap(parseSchemes);
  throw new Error(`it answered ${status}`);
}

/** Digest is preferred, as it keeps the password off the wire. */
export function answerChallenge(
  challenges: AuthScheme[],
  credentials: string,
  target: Address,
  cnonce: string,
): string {
  for (const { scheme, parameters: offered } of challenges) {
    const qop = offered.get("qop")?.split(/[\s,]+/);
    if (scheme !== "digest" || (qop && !qop.includes("auth"))) continue;
    const parameters = new Map(
      [...offered].filter(([name]) => ["realm", "nonce", "opaque", "algorithm"].includes(name)),
    );
    parameters.set("username", splitCredentials(credentials).user).set("uri", formatAddress(target));
    if (qop) parameters.set("qop", "auth").set("nc", "00000001").set("cnonce", cnonce);
    const response = digestResponse(credentials, "CONNECT", parameters);
    if (!response) continue;
    const field = ([name, value]: [string, string]): string =>
      `${name}=${["qop", "nc", "algorithm"].includes(name) ? value : quote(value)}`;
    return `Digest ${[...parameters.set("response", response)].map(field).join(", ")}`;
  }
  if (challenges.some(({ scheme }) => scheme === "basic"))
    return `Basic ${Buffer.from(credentials).toString("base64")}`;
  throw new Error("it offers neither Basic nor Digest authentication");
}
