// RFC 6455's opening handshake, for the client and the server.
import { type Address, unmapped } from "../../base/address.ts";
import { Failure } from "../../base/failure.ts";
import type { Handshake } from "../handshake.ts";
import { formatHead, type Head, type Header, headerValues, parseHead } from "../http-head.ts";
import { maskUrl } from "../protocols/http.ts";

export interface WebSocketSettings {
  /** The path and the query. */
  resource: string;
  /** A client's own headers, Host among them. Their values are never shown. */
  headers: Header[];
  subprotocols: string[];
  /** The other sites that a listener admits. */
  origins: string[];
  /** --text. */
  text: boolean;
}

const MAX_INTERIM_RESPONSES = 32;
const MAX_BODY_BYTES = 2048;

const UPGRADE: Header[] = [
  ["Upgrade", "websocket"],
  ["Connection", "Upgrade"],
];
const VERSION: Header = ["Sec-WebSocket-Version", "13"];

function acceptFor(key: string): string {
  return Bun.SHA1.hash(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, "base64");
}

function tokens(head: Head, name: string): string[] {
  return headerValues(head, name)
    .flatMap((value) => value.split(",").map((token) => token.trim()))
    .filter(Boolean);
}

function upgrades(head: Head): boolean {
  return UPGRADE.every(([name, value]) =>
    tokens(head, name.toLowerCase()).some((token) => token.toLowerCase() === value.toLowerCase()),
  );
}

export function upgradeFailure(why: string): Failure {
  return new Failure(`WebSocket upgrade failed: ${why}`);
}

/** What a refusal's body has said so far, and whether there is no more to wait for. */
export function startOfBody(head: Head, bytes: Buffer): { text: string; enough: boolean } {
  if (tokens(head, "content-encoding").some((name) => name !== "identity")) return { text: "", enough: true };
  const length = Math.min(Number(headerValues(head, "content-length")[0] ?? Infinity) || 0, MAX_BODY_BYTES);
  if (!tokens(head, "transfer-encoding").includes("chunked"))
    return { text: bytes.toString("utf8", 0, length), enough: bytes.length >= length };
  const chunks: Buffer[] = [];
  for (let at = 0; at < Math.min(bytes.length, MAX_BODY_BYTES); ) {
    const start = bytes.indexOf("\n", at) + 1;
    const size = Number.parseInt(bytes.toString("latin1", at, start), 16);
    if (!(size > 0)) return { text: `${Buffer.concat(chunks)}`, enough: start > 0 };
    chunks.push(bytes.subarray(start, Math.min(start + size, MAX_BODY_BYTES)));
    at = start + size + 2;
  }
  return { text: `${Buffer.concat(chunks)}`, enough: bytes.length >= MAX_BODY_BYTES };
}

/** Passes over interim responses, such as 103 Early Hints. */
function* finalResponse(): Handshake<{ head: Head; status: string }> {
  for (let count = 0; count <= MAX_INTERIM_RESPONSES; count++) {
    const opening = yield 5;
    if (`${opening}` !== "HTTP/")
      throw upgradeFailure(
        `the server does not speak HTTP${opening[0] === 0x15 ? "; it speaks TLS, so try wss://" : ""}`,
      );
    const head = parseHead(Buffer.concat([opening, yield "web head"]));
    // It is cut between words, as a piece of a token would not be masked.
    const status = /^HTTP\/1\.\d (\d{3}\b(?:.{0,200}(?!\S))?)/.exec(head?.startLine ?? "")?.[1]?.trim();
    if (!head || !status) throw upgradeFailure("the server's answer is not valid HTTP");
    if (!status.startsWith("1") || status.startsWith("101")) return { head, status };
  }
  throw upgradeFailure("the server sends interim responses without end");
}

/** Returns the subprotocol that the server chose, if any; or its refusal, whose body follows. */
export function* requestUpgrade(
  { resource, headers, subprotocols }: WebSocketSettings,
  key: string,
): Handshake<{ subprotocol?: string; refusal?: { why: string; head: Head } }> {
  const offer: Header[] =
    subprotocols.length > 0 ? [["Sec-WebSocket-Protocol", [...new Set(subprotocols)].join(", ")]] : [];
  const own: Header[] = [...UPGRADE, ["Sec-WebSocket-Key", key], VERSION, ...offer];
  yield formatHead({ startLine: `GET ${resource} HTTP/1.1`, headers: [...headers, ...own] });
  const { head, status } = yield* finalResponse();
  if (!status.startsWith("101")) {
    const [target] = status.startsWith("3") ? headerValues(head, "location") : [];
    return {
      refusal: { head, why: `the server answered ${status}${target ? `, and redirects to ${maskUrl(target)}` : ""}` },
    };
  }
  if (!upgrades(head) || tokens(head, "upgrade").length > 1)
    throw upgradeFailure("the server switched to another protocol");
  if (headerValues(head, "sec-websocket-accept").join() !== acceptFor(key))
    throw upgradeFailure("the server's Sec-WebSocket-Accept is wrong");
  if (tokens(head, "sec-websocket-extensions").length > 0)
    throw upgradeFailure("the server chose an extension that was not offered");
  const chosen = tokens(head, "sec-websocket-protocol").join();
  if (chosen && !subprotocols.includes(chosen))
    throw upgradeFailure("the server chose a subprotocol that was not offered");
  return { subprotocol: chosen || undefined };
}

export interface Answer {
  response: Buffer;
  /** Why the client was turned away, if it was. */
  refusal?: string;
  subprotocol?: string;
}

/** `own` are the names and addresses of the listener itself. */
export function* answerUpgrade(
  { resource, subprotocols, origins }: WebSocketSettings,
  own: Address[],
): Handshake<Answer> {
  const head = parseHead(yield "web head");
  // A client may name the resource by a whole URL.
  const [, method, path, minor] =
    /^(\S+) (?=\S)(?:(?i:https?|wss?):\/\/[^/?\s]*)?([^?#\s]*)[^#\s]* HTTP\/1\.(\d)$/.exec(head?.startLine ?? "") ?? [];
  if (!head || path === undefined) return refuse("400 Bad Request", "This is not an HTTP request");
  if ((path || "/") !== resource) return refuse("404 Not Found", `There is nothing at ${path.slice(0, 100)}`);
  if (!upgrades(head) || headerValues(head, "sec-websocket-version").join() !== "13")
    return refuse("426 Upgrade Required", "This is a WebSocket server", [UPGRADE[0] as Header, VERSION]);
  if (method !== "GET") return refuse("405 Method Not Allowed", "A WebSocket is opened with GET", [["Allow", "GET"]]);
  if (minor === "0") return refuse("400 Bad Request", "A WebSocket needs HTTP/1.1");
  if (!/^[^\s/,]+$/.test(headerValues(head, "host").join()))
    return refuse("400 Bad Request", "A request needs one Host header");
  if (headerValues(head, "content-length").some(Number) || tokens(head, "transfer-encoding").length > 0)
    return refuse("400 Bad Request", "An upgrade has no body");
  const names = [...tokens(head, "sec-websocket-protocol"), ...tokens(head, "sec-websocket-extensions")];
  if (!names.every((name) => /^[^\s;="]+\s*(?:;|$)/.test(name)))
    return refuse("400 Bad Request", "A subprotocol or an extension is malformed");
  const key = headerValues(head, "sec-websocket-key").join();
  if (!/^[A-Za-z\d+/]{22}==$/.test(key)) return refuse("400 Bad Request", "Sec-WebSocket-Key is missing or malformed");
  const stranger = headerValues(head, "origin").find((origin) => !admits(origin, origins, own));
  if (stranger !== undefined)
    return refuse("403 Forbidden", `A page from ${stranger.slice(0, 100)} may not connect unless --origin allows it`);
  const subprotocol = tokens(head, "sec-websocket-protocol").find((each) => subprotocols.includes(each));
  const headers: Header[] = [...UPGRADE, ["Sec-WebSocket-Accept", acceptFor(key)]];
  if (subprotocol) headers.push(["Sec-WebSocket-Protocol", subprotocol]);
  return { response: formatHead({ startLine: "HTTP/1.1 101 Switching Protocols", headers }), subprotocol };
}

/** As a browser writes it: in lower case, with no path and no default port. */
export function canonicalOrigin(text: string): string {
  const origin = URL.parse(text)?.origin ?? "null";
  return origin === "null" ? text.toLowerCase().replace(/\/$/, "") : origin;
}

/** The Host header proves nothing, as another site can point its own name at this address. */
function admits(origin: string, allowed: string[], own: Address[]): boolean {
  const siteOf = (host: string): string =>
    /^(?:localhost|127\.0\.0\.1|::1)$/.test(host) ? "localhost" : unmapped(host);
  const host = URL.parse(origin)?.hostname.replace(/^\[|\]$/g, "");
  if (allowed.includes("*") || allowed.map(canonicalOrigin).includes(canonicalOrigin(origin))) return true;
  return Boolean(host) && own.some((address) => siteOf(address.host) === siteOf(host ?? ""));
}

function refuse(status: string, why: string, extra: Header[] = []): Answer {
  const body = Buffer.from(`${why.replace(/[^ -~]/g, "?")}.\n`);
  const headers: Header[] = [
    ...extra,
    ["Connection", "close"],
    ["Content-Type", "text/plain"],
    ["Content-Length", `${body.length}`],
  ];
  const response = Buffer.concat([formatHead({ startLine: `HTTP/1.1 ${status}`, headers }), body]);
  return { response, refusal: `answered a client with ${status}. ${why}` };
}
