import { type Address, formatAddress } from "../../base/address.ts";
import type { Handshake } from "../handshake.ts";
import { formatHead, type Header, headerValues, parseHead } from "../http-head.ts";
import { type AuthScheme, digestResponse, parseSchemes, quote, splitCredentials } from "./http-auth.ts";

/** Returns nothing once the tunnel is open, or the challenges of a proxy that wants credentials. */
export function* httpConnect(target: Address, authorization: string | undefined): Handshake<AuthScheme[] | undefined> {
  const authority = formatAddress(target);
  const headers: Header[] = [["Host", authority]];
  if (authorization) headers.push(["Proxy-Authorization", authorization]);
  yield formatHead({ startLine: `CONNECT ${authority} HTTP/1.0`, headers });
  let head = parseHead(yield "head");
  // An answer such as 100 Continue is followed by the real one.
  while (/^HTTP\/\d\.\d +1\d\d\b/.test(head?.startLine ?? "")) head = parseHead(yield "head");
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
    if (qop) parameters.set("qop", "auth").set("nc", "00000001");
    if (qop || /-sess$/i.test(offered.get("algorithm") ?? "")) parameters.set("cnonce", cnonce);
    const response = digestResponse(credentials, "CONNECT", parameters);
    if (!response) continue;
    const field = ([name, value]: [string, string]): string =>
      `${name}=${["qop", "nc", "algorithm"].includes(name) ? value : quote(value)}`;
    return `Digest ${[...parameters.set("response", response)].map(field).join(", ")}`;
  }
  if (challenges.some(({ scheme }) => scheme === "basic"))
    return `Basic ${Buffer.from(credentials).toString("base64")}`;
  const offers = challenges.map(({ scheme, parameters }) => {
    const details = ["algorithm", "qop"].flatMap((name) => parameters.get(name) ?? []);
    return [scheme === "ntlm" ? "NTLM" : scheme.replace(/./, (first) => first.toUpperCase()), ...details].join(" ");
  });
  throw new Error(
    `confab has Basic and Digest authentication, and it offers ${offers.join(", ").slice(0, 200) || "none"}`,
  );
}
