// A WebSocket begins as an HTTP request that asks to upgrade the connection (RFC 6455, section 4). This file has both
// sides of that exchange, first the client's and then the server's, as generators that do no I/O themselves.
import { type Address, unmapped } from "../../base/address.ts";
import { Failure } from "../../base/failure.ts";
import type { Handshake } from "../handshake.ts";
import { formatHead, type Head, type Header, headerValues, parseHead } from "../http-head.ts";
import { maskUrl } from "../protocols/http-secrets.ts";

/** What the URL and the options say about a WebSocket. */
export interface WebSocketSettings {
  /** The URL's path and query. */
  resource: string;
  /** A client's own headers, Host among them. Their values may be secrets, and are never shown. */
  headers: Header[];
  /** The subprotocols that a client offers, or that a listener accepts. */
  subprotocols: string[];
  /** The sites, besides its own, whose pages a listener admits. "*" admits all. */
  origins: string[];
  /** --text: a raw stream is sent as text messages, and not as binary ones. */
  text: boolean;
}

/** Far more 1xx responses than a server has reason to send. The limit only stops one that never gets further. */
const MAX_INTERIM_RESPONSES = 32;
/** How much of a refusal's body is read: enough for an explanation, without waiting for a whole error page. */
const MAX_BODY_BYTES = 2048;
/** How much of a client's path or origin is repeated in a refusal, so that the message stays short. */
const MAX_QUOTED_LENGTH = 100;
/** The first byte of a TLS alert, which is how a TLS server answers plain text. */
const TLS_ALERT = 0x15;

const UPGRADE_HEADER: Header = ["Upgrade", "websocket"];
const UPGRADE_HEADERS: Header[] = [UPGRADE_HEADER, ["Connection", "Upgrade"]];
const VERSION_HEADER: Header = ["Sec-WebSocket-Version", "13"];

/** A server proves that it speaks WebSocket by hashing the client's key with this fixed GUID (section 4.2.2). */
function acceptFor(key: string): string {
  return Bun.SHA1.hash(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`, "base64");
}

/** The items of a header whose value is a list with commas. The list may be spread over several headers. */
function listItems(head: Head, name: string): string[] {
  return headerValues(head, name)
    .flatMap((value) => value.split(",").map((item) => item.trim()))
    .filter(Boolean);
}

function hasUpgradeHeaders(head: Head): boolean {
  return UPGRADE_HEADERS.every(([name, value]) =>
    listItems(head, name.toLowerCase()).some((item) => item.toLowerCase() === value.toLowerCase()),
  );
}

/** The error for a handshake that did not lead to a WebSocket. */
export function upgradeFailure(why: string): Failure {
  return new Failure(`WebSocket upgrade failed: ${why}`);
}

/** How the server answered a client's request. */
export interface UpgradeResult {
  /** The subprotocol that the server chose, if it chose one. */
  subprotocol?: string;
  /** Set if the server said no. The response's body is still unread, and `startOfBody` can make text of it. */
  refusal?: { why: string; head: Head };
}

/** The client's side. `key` is 16 random bytes in base64. It throws if the server's answer breaks the protocol. */
export function* requestUpgrade(settings: WebSocketSettings, key: string): Handshake<UpgradeResult> {
  const { resource, subprotocols } = settings;
  const headers: Header[] = [...settings.headers, ...UPGRADE_HEADERS, ["Sec-WebSocket-Key", key], VERSION_HEADER];
  if (subprotocols.length > 0) headers.push(["Sec-WebSocket-Protocol", [...new Set(subprotocols)].join(", ")]);
  yield formatHead({ startLine: `GET ${resource} HTTP/1.1`, headers });

  const { head, status } = yield* readFinalResponse();
  if (!status.startsWith("101")) {
    const location = status.startsWith("3") ? headerValues(head, "location")[0] : undefined;
    const redirect = location ? `, and redirects to ${maskUrl(location)}` : "";
    return { refusal: { head, why: `the server answered ${status}${redirect}` } };
  }

  // Section 4.1 has a client make these four checks.
  if (!hasUpgradeHeaders(head) || listItems(head, "upgrade").length > 1) {
    throw upgradeFailure("the server switched to another protocol");
  }
  if (headerValues(head, "sec-websocket-accept").join() !== acceptFor(key)) {
    throw upgradeFailure("the server's Sec-WebSocket-Accept is wrong");
  }
  if (listItems(head, "sec-websocket-extensions").length > 0) {
    throw upgradeFailure("the server chose an extension that was not offered");
  }
  const chosen = listItems(head, "sec-websocket-protocol").join();
  if (chosen && !subprotocols.includes(chosen)) {
    throw upgradeFailure("the server chose a subprotocol that was not offered");
  }
  return { subprotocol: chosen || undefined };
}

/**
 * Captures a response's code and up to 200 characters of its reason. A longer reason is cut between two words: the
 * server may repeat a secret there, and half of a secret would not be recognised and masked.
 */
const STATUS_LINE = /^HTTP\/1\.\d (\d{3}\b(?:.{0,200}(?!\S))?)/;

/** Reads past interim responses, such as 103 Early Hints. `status` is the code and reason, as in "404 Not Found". */
function* readFinalResponse(): Handshake<{ head: Head; status: string }> {
  for (let count = 0; count <= MAX_INTERIM_RESPONSES; count++) {
    // A server of another protocol may never send the blank line that ends a head, so the first bytes are judged alone.
    const opening = yield "HTTP/".length;
    if (opening.toString() !== "HTTP/") {
      const hint = opening[0] === TLS_ALERT ? "; it speaks TLS, so try wss://" : "";
      throw upgradeFailure(`the server does not speak HTTP${hint}`);
    }

    const rest = yield "web head";
    const head = parseHead(Buffer.concat([opening, rest]));
    const status = STATUS_LINE.exec(head?.startLine ?? "")?.[1]?.trim();
    if (!head || !status) throw upgradeFailure("the server's answer is not valid HTTP");

    const isInterim = status.startsWith("1") && !status.startsWith("101");
    if (!isInterim) return { head, status };
  }
  throw upgradeFailure("the server sends interim responses without end");
}

/** The start of a response's body. */
export interface BodyStart {
  text: string;
  /** There is no more to wait for: the body is whole, is at the limit, or cannot be shown. */
  enough: boolean;
}

/** A server that refuses an upgrade often says why in the body. `bytes` is as much of that body as has come. */
export function startOfBody(head: Head, bytes: Buffer): BodyStart {
  const isCompressed = listItems(head, "content-encoding").some((name) => name !== "identity");
  if (isCompressed) return { text: "", enough: true };
  if (listItems(head, "transfer-encoding").includes("chunked")) return startOfChunkedBody(bytes);

  // A body with no length lasts until the close. A length that is no number counts as 0.
  const declaredLength = Number(headerValues(head, "content-length")[0] ?? Infinity) || 0;
  const length = Math.min(declaredLength, MAX_BODY_BYTES);
  return { text: bytes.toString("utf8", 0, length), enough: bytes.length >= length };
}

/** A chunk is a line with its size in hex, the data, and CR LF. Size 0 ends the body (RFC 9112, section 7.1). */
function startOfChunkedBody(bytes: Buffer): BodyStart {
  const chunks: Buffer[] = [];
  let at = 0;
  while (at < Math.min(bytes.length, MAX_BODY_BYTES)) {
    const dataStart = bytes.indexOf("\n", at) + 1;
    const sizeLineIsWhole = dataStart > 0;
    const size = Number.parseInt(bytes.toString("latin1", at, dataStart), 16);
    if (Number.isNaN(size) || size <= 0) return { text: Buffer.concat(chunks).toString(), enough: sizeLineIsWhole };

    chunks.push(bytes.subarray(dataStart, Math.min(dataStart + size, MAX_BODY_BYTES)));
    at = dataStart + size + "\r\n".length;
  }
  return { text: Buffer.concat(chunks).toString(), enough: bytes.length >= MAX_BODY_BYTES };
}

/** What a listener answers to a client's request. */
export interface UpgradeAnswer {
  /** The HTTP response, for the caller to send. */
  response: Buffer;
  /** Why the client is turned away, if it is, in words for the listener's user. */
  refusal?: string;
  subprotocol?: string;
}

/**
 * Captures a request's method, its path without the query, and the minor version of HTTP. A client may name the
 * resource by a whole URL, whose scheme and host are passed over.
 */
const REQUEST_LINE = /^(\S+) (?=\S)(?:(?i:https?|wss?):\/\/[^/?\s]*)?([^?#\s]*)[^#\s]* HTTP\/1\.(\d)$/;

/** The server's side (section 4.2). `ownAddresses` are the names and addresses of the listener itself. */
export function* answerUpgrade(settings: WebSocketSettings, ownAddresses: Address[]): Handshake<UpgradeAnswer> {
  const head = parseHead(yield "web head");
  const [, method, path, minorVersion] = REQUEST_LINE.exec(head?.startLine ?? "") ?? [];
  if (!head || path === undefined) return refuse("400 Bad Request", "This is not an HTTP request");
  if ((path || "/") !== settings.resource) {
    return refuse("404 Not Found", `There is nothing at ${path.slice(0, MAX_QUOTED_LENGTH)}`);
  }
  if (!hasUpgradeHeaders(head) || headerValues(head, "sec-websocket-version").join() !== "13") {
    return refuse("426 Upgrade Required", "This is a WebSocket server", [UPGRADE_HEADER, VERSION_HEADER]);
  }
  if (method !== "GET") return refuse("405 Method Not Allowed", "A WebSocket is opened with GET", [["Allow", "GET"]]);
  if (minorVersion === "0") return refuse("400 Bad Request", "A WebSocket needs HTTP/1.1");

  const key = headerValues(head, "sec-websocket-key").join();
  const flaw = flawInHeaders(head, key);
  if (flaw) return refuse("400 Bad Request", flaw);

  const foreign = headerValues(head, "origin").find((origin) => !admits(origin, settings.origins, ownAddresses));
  if (foreign !== undefined) {
    const site = foreign.slice(0, MAX_QUOTED_LENGTH);
    return refuse("403 Forbidden", `A page from ${site} may not connect unless --origin allows it`);
  }

  const subprotocol = listItems(head, "sec-websocket-protocol").find((name) => settings.subprotocols.includes(name));
  const headers: Header[] = [...UPGRADE_HEADERS, ["Sec-WebSocket-Accept", acceptFor(key)]];
  if (subprotocol) headers.push(["Sec-WebSocket-Protocol", subprotocol]);
  return { response: formatHead({ startLine: "HTTP/1.1 101 Switching Protocols", headers }), subprotocol };
}

/** Says what is malformed in a request's headers, if anything is. */
function flawInHeaders(head: Head, key: string): string | undefined {
  // Two Host headers are joined with a comma, and so fail this test.
  const hasOneHost = /^[^\s/,]+$/.test(headerValues(head, "host").join());
  if (!hasOneHost) return "A request needs one Host header";

  const hasBody = headerValues(head, "content-length").some(Number) || listItems(head, "transfer-encoding").length > 0;
  if (hasBody) return "An upgrade has no body";

  const offers = [...listItems(head, "sec-websocket-protocol"), ...listItems(head, "sec-websocket-extensions")];
  const eachStartsWithName = offers.every((offer) => /^[^\s;="]+\s*(?:;|$)/.test(offer));
  if (!eachStartsWithName) return "A subprotocol or an extension is malformed";

  const keyIs16Bytes = /^[A-Za-z\d+/]{22}==$/.test(key);
  return keyIs16Bytes ? undefined : "Sec-WebSocket-Key is missing or malformed";
}

/**
 * A browser lets any page open a WebSocket to any address, and names the page's site in the Origin header. A listener
 * admits the `allowed` sites, and pages from its own address. Comparing with the Host header would prove nothing, as
 * another site can point its own name at this address.
 */
function admits(origin: string, allowed: string[], ownAddresses: Address[]): boolean {
  if (allowed.includes("*") || allowed.map(canonicalOrigin).includes(canonicalOrigin(origin))) return true;

  // A URL has an IPv6 address in brackets.
  const host = URL.parse(origin)?.hostname.replace(/^\[|\]$/g, "");
  if (!host) return false;
  return ownAddresses.some((address) => canonicalHost(address.host) === canonicalHost(host));
}

/** An origin as a browser writes it: in lower case, with no path and no default port. */
function canonicalOrigin(text: string): string {
  const origin = URL.parse(text)?.origin ?? "null";
  // URL gives "null" for a scheme that it does not know, such as that of a browser extension.
  return origin === "null" ? text.toLowerCase().replace(/\/$/, "") : origin;
}

/** The three names of the loopback interface count as one host. */
function canonicalHost(host: string): string {
  return /^(?:localhost|127\.0\.0\.1|::1)$/.test(host) ? "localhost" : unmapped(host);
}

function refuse(status: string, why: string, extraHeaders: Header[] = []): UpgradeAnswer {
  // The reason may quote the client, so the body is kept to printable ASCII.
  const body = Buffer.from(`${why.replace(/[^ -~]/g, "?")}.\n`);
  const headers: Header[] = [
    ...extraHeaders,
    ["Connection", "close"],
    ["Content-Type", "text/plain"],
    ["Content-Length", `${body.length}`],
  ];
  const response = Buffer.concat([formatHead({ startLine: `HTTP/1.1 ${status}`, headers }), body]);
  return { response, refusal: `answered a client with ${status}. ${why}` };
}
