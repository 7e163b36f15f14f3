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
}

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

/** Returns the subprotocol that the server chose, if any. */
export function* requestUpgrade(
  { resource, headers, subprotocols }: WebSocketSettings,
  key: string,
): Handshake<string | undefined> {
  const offer: Header[] = subprotocols.length > 0 ? [["Sec-WebSocket-Protocol", subprotocols.join(", ")]] : [];
  const own: Header[] = [...UPGRADE, ["Sec-WebSocket-Key", key], VERSION, ...offer];
  yield formatHead({ startLine: `GET ${resource} HTTP/1.1`, headers: [...headers, ...own] });
  const opening = yield 5;
  if (`${opening}` !== "HTTP/")
    throw upgradeFailure(
      `the server does not speak HTTP${opening[0] === 0x15 ? "; it speaks TLS, so try wss://" : ""}`,
    );
  const head = parseHead(Buffer.concat([opening, yield "head"]));
  const status = /^HTTP\/1\.\d (\d{3}\b.{0,100})/.exec(head?.startLine ?? "")?.[1];
  if (!head || !status) throw upgradeFailure("the server's answer is not valid HTTP");
  if (!status.startsWith("101")) {
    const [target] = status.startsWith("3") ? headerValues(head, "location") : [];
    throw upgradeFailure(
      `the server answered ${status.trim()}${target ? `, and redirects to ${maskUrl(target)}` : ""}`,
    );
  }
  if (!upgrades(head)) throw upgradeFailure("the server switched to another protocol");
  if (headerValues(head, "sec-websocket-accept").join() !== acceptFor(key))
    throw upgradeFailure("the server's Sec-WebSocket-Accept is wrong");
  if (tokens(head, "sec-websocket-extensions").length > 0)
    throw upgradeFailure("the server chose an extension that was not offered");
  const chosen = tokens(head, "sec-websocket-protocol").join();
  if (chosen && !subprotocols.includes(chosen))
    throw upgradeFailure("the server chose a subprotocol that was not offered");
  return chosen || undefined;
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
  const head = parseHead(yield "head");
  const [, method, path] = /^(\S+) ([^?\s]+)\S* HTTP\/1\.\d$/.exec(head?.startLine ?? "") ?? [];
  if (!head || !path) return refuse("400 Bad Request", "This is not an HTTP request");
  if (path !== resource) return refuse("404 Not Found", `There is nothing at ${path.slice(0, 100)}`);
  if (method !== "GET" || !upgrades(head) || headerValues(head, "sec-websocket-version").join() !== "13")
    return refuse("426 Upgrade Required", "This is a WebSocket server", [UPGRADE[0] as Header, VERSION]);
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

/** The Host header proves nothing, as another site can point its own name at this address. */
function admits(origin: string, allowed: string[], own: Address[]): boolean {
  const siteOf = (host: string): string =>
    /^(?:localhost|127\.0\.0\.1|::1)$/.test(host) ? "localhost" : unmapped(host);
  const host = URL.parse(origin)?.hostname.replace(/^\[|\]$/g, "");
  if (allowed.includes("*") || allowed.includes(origin.toLowerCase())) return true;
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
