// The client's side of an HTTP proxy: asking for a tunnel with CONNECT, and answering a demand for credentials.
// There is no I/O here. A handshake is a generator, which yields the bytes to send and says what to read next.

import { type Address, formatAddress } from "../../base/address.ts";
import { joinUserInfo } from "../../base/target.ts";
import type { Handshake } from "../handshake.ts";
import { formatHead, type Header, headerValues, parseHead } from "../http-head.ts";
import { type AuthScheme, digestResponse, type ProxyCredentials, parseSchemes, quote } from "./http-auth.ts";

/** The parameters of a Digest challenge that the answer repeats. */
const ECHOED_PARAMETERS = ["realm", "nonce", "opaque", "algorithm"];
/** RFC 7616 forbids quotes around the values of these in an answer. */
const UNQUOTED_PARAMETERS = ["qop", "nc", "algorithm"];
/** The proxy words its own offers, so a message cuts the list off at a length that is still readable. */
const MAX_OFFERS_LENGTH = 200;

/**
 * Asks for a tunnel to `target`, with `authorization` as the value of Proxy-Authorization. Returns nothing once the
 * tunnel is open, or the challenges of a proxy that wants credentials.
 */
export function* httpConnect(target: Address, authorization: string | undefined): Handshake<AuthScheme[] | undefined> {
  const authority = formatAddress(target);
  const headers: Header[] = [["Host", authority]];
  if (authorization) headers.push(["Proxy-Authorization", authorization]);
  yield formatHead({ startLine: `CONNECT ${authority} HTTP/1.0`, headers });

  let head = parseHead(yield "head");
  // An interim answer, such as 100 Continue, is followed by the real one.
  while (/^HTTP\/\d\.\d +1\d\d\b/.test(head?.startLine ?? "")) head = parseHead(yield "head");

  // This is the code with the start of its reason, such as "403 Forbidden".
  const status = /^HTTP\/\d\.\d +(\d{3}\b.{0,100})/.exec(head?.startLine ?? "")?.[1];
  if (!head || !status) throw new Error("the answer is not HTTP");
  if (status.startsWith("2")) return undefined;
  if (authorization && /^40[17]/.test(status)) throw new Error(`the user name or password was refused (${status})`);
  if (status.startsWith("407")) return headerValues(head, "proxy-authenticate").flatMap(parseSchemes);
  throw new Error(`it answered ${status}`);
}

/**
 * The value of Proxy-Authorization that answers one of a proxy's challenges. Digest is preferred, as it keeps the
 * password off the wire. `cnonce` is the client's nonce, a random text that Digest mixes into its response.
 */
export function answerChallenge(
  challenges: AuthScheme[],
  credentials: ProxyCredentials,
  target: Address,
  cnonce: string,
): string {
  for (const { scheme, parameters } of challenges) {
    if (scheme !== "digest") continue;
    const answer = answerDigest(parameters, credentials, target, cnonce);
    if (answer) return answer;
  }

  if (challenges.some(({ scheme }) => scheme === "basic"))
    return `Basic ${Buffer.from(joinUserInfo(credentials), "latin1").toBase64()}`;

  const offers = challenges.map(describeChallenge).join(", ").slice(0, MAX_OFFERS_LENGTH);
  throw new Error(`confab has Basic and Digest authentication, and it offers ${offers || "none"}`);
}

/** Returns undefined if the challenge needs an algorithm, or a "quality of protection" (qop), that confab lacks. */
function answerDigest(
  offered: Map<string, string>,
  credentials: ProxyCredentials,
  target: Address,
  cnonce: string,
): string | undefined {
  const qop = offered.get("qop")?.split(/[\s,]+/);
  if (qop && !qop.includes("auth")) return undefined;

  const parameters = new Map([...offered].filter(([name]) => ECHOED_PARAMETERS.includes(name)));
  parameters.set("username", credentials.user);
  parameters.set("uri", formatAddress(target));
  if (qop) {
    parameters.set("qop", "auth");
    // nc counts the uses of the proxy's nonce, and confab uses each nonce once.
    parameters.set("nc", "00000001");
  }
  const isSession = /-sess$/i.test(offered.get("algorithm") ?? "");
  if (qop || isSession) parameters.set("cnonce", cnonce);

  const response = digestResponse(credentials, "CONNECT", parameters);
  if (!response) return undefined;
  parameters.set("response", response);

  const fields = [...parameters].map(
    ([name, value]) => `${name}=${UNQUOTED_PARAMETERS.includes(name) ? value : quote(value)}`,
  );
  return `Digest ${fields.join(", ")}`;
}

/** Names a challenge for a message, as in "Digest SHA-3". */
function describeChallenge({ scheme, parameters }: AuthScheme): string {
  const name = scheme === "ntlm" ? "NTLM" : scheme.replace(/./, (first) => first.toUpperCase());
  const details = ["algorithm", "qop"].flatMap((parameter) => parameters.get(parameter) ?? []);
  return [name, ...details].join(" ");
}
