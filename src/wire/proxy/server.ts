// The rules of the HTTP proxy that `-l --proxy-type http` serves: which requests it takes, what it passes on to the
// origin (the server that a client wants to reach), and who may use it. There is no I/O here. A head is the first
// line and the headers of a request or a response.

import { createHash, randomUUID, timingSafeEqual } from "node:crypto";
import type { Address } from "../../base/address.ts";
import { joinUserInfo, parseTarget, splitUserInfo, type Target } from "../../base/target.ts";
import { formatHead, type Head, type Header, headerValues, parseHead } from "../http-head.ts";
import { digestResponse, type ProxyCredentials, parseSchemes } from "./http-auth.ts";

/** The statuses that the proxy itself answers with. */
const REASONS = {
  200: "OK",
  400: "Bad Request",
  403: "Forbidden",
  405: "Method Not Allowed",
  407: "Proxy Authentication Required",
  408: "Request Timeout",
  413: "Request Entity Too Large",
  502: "Bad Gateway",
  504: "Gateway Timeout",
};

/** The methods that Ncat's proxy serves. */
const METHODS = ["CONNECT", "GET", "HEAD", "POST"];

/** These headers are about one connection, and not about the message, so a proxy does not pass them on. */
const HOP_BY_HOP = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "trailers",
  "upgrade",
];

/** These headers say where a body ends. */
const BODY_FRAMING = ["content-length", "transfer-encoding"];

/** A response of the proxy's own, which has no body. */
export function statusResponse(status: keyof typeof REASONS, headers: Header[] = []): Buffer {
  return formatHead({ startLine: `HTTP/1.0 ${status} ${REASONS[status]}`, headers });
}

/** Thrown for a request that the proxy answers with an error status. */
export class Refusal extends Error {
  /** What to send to the client before closing its connection. */
  readonly response: Buffer;

  constructor(status: keyof typeof REASONS, headers: Header[] = []) {
    super(`${status} ${REASONS[status]}`);
    // Without these two headers, curl would answer a challenge on this same connection, which is about to close.
    this.response = statusResponse(status, [...headers, ["Content-Length", "0"], ["Connection", "close"]]);
  }
}

/** A client's request that is well formed. Its credentials have not been checked. */
export interface ProxyRequest {
  method: string;
  /** The URL in the request line, or the HOST:PORT of a CONNECT, as it was written. */
  uri: string;
  /** The path and the query within `uri`. For a CONNECT, this is `uri` again. */
  path: string;
  /** The origin. */
  target: Required<Address>;
  /** The values of the Proxy-Authorization headers. */
  authorizations: string[];
  /** What goes to the origin. A CONNECT sends it nothing. */
  forward?: {
    head: Buffer;
    bodyLength: number;
    /** The client waits for "100 Continue" before it sends the body. */
    expectsContinue: boolean;
  };
}

/** Reads the head of a client's request. For a bad one, it throws the Refusal that Ncat would give. */
export function parseProxyRequest(bytes: Buffer): ProxyRequest {
  const head = parseHead(bytes);
  const [, method = "", uri = ""] = /^(\S+) +(\S+) +HTTP\/\d+\.\d+$/.exec(head?.startLine ?? "") ?? [];
  if (!head || !method) throw new Refusal(400);
  if (!METHODS.includes(method)) throw new Refusal(405, [["Allow", METHODS.join(", ")]]);

  const authorizations = headerValues(head, "proxy-authorization");
  const written = parseTarget(uri);
  if (method === "CONNECT") {
    if (written.scheme !== undefined) throw new Refusal(400);
    return { method, uri, path: uri, target: originOf(written), authorizations };
  }

  if (written.scheme?.toLowerCase() !== "http" || written.userInfo) throw new Refusal(400);
  const target = originOf(written, "80");
  const path = (written.path || "/") + written.query;
  const headers: Header[] = [
    ["Host", written.hostAndPort],
    ...endToEndHeaders(head, ["host", "expect"]),
    ["Connection", "close"],
  ];
  const forward = {
    // Asking in HTTP/1.0 means that the answer is not chunked, and so suits any client.
    head: formatHead({ startLine: `${method} ${path} HTTP/1.0`, headers }),
    bodyLength: bodyLengthOf(method, head),
    expectsContinue: headerValues(head, "expect").length > 0,
  };
  return { method, uri, path, target, authorizations, forward };
}

function originOf({ host, port: writtenPort }: Target, defaultPort = ""): Required<Address> {
  const digits = writtenPort || defaultPort;
  const port = Number(digits);
  const isPort = /^\d{1,5}$/.test(digits) && port >= 1 && port <= 65535;
  // A name in the DNS has 253 characters at most.
  const isHost = /^[\w.:-]{1,253}$/.test(host);
  if (!isHost || !isPort) throw new Refusal(400);
  return { host, port };
}

/**
 * If the origin could find the end of a body in another place than the proxy does, a client could smuggle a second
 * request inside it. So a body must have exactly one Content-Length, of few enough digits for a number to hold.
 */
function bodyLengthOf(method: string, head: Head): number {
  const lengths = headerValues(head, "content-length");
  const [length = "0"] = lengths;
  const isEncoded = headerValues(head, "transfer-encoding").length > 0;
  const isAmbiguous = isEncoded || lengths.length > 1 || !/^\d{1,15}$/.test(length);
  const isMissing = method === "POST" && lengths.length === 0;
  if (isAmbiguous || isMissing) throw new Refusal(400);
  return Number(length);
}

/** Turns the head of the origin's response into the head that the client is to get. */
export function forwardedResponse(bytes: Buffer): Buffer {
  const head = parseHead(bytes);
  if (!head || !/^HTTP\/\d\.\d \d{3}\b/.test(head.startLine)) throw new Refusal(502);
  return formatHead({ startLine: head.startLine, headers: [...endToEndHeaders(head, []), ["Connection", "close"]] });
}

/** The headers that are passed on. The names in `alsoDropped` are in lower case. */
function endToEndHeaders(head: Head, alsoDropped: string[]): Header[] {
  // A Connection header names further headers that are hop-by-hop. The body is relayed as it is, though, so the
  // headers that frame it stay even if they are named.
  const namedHopByHop = headerValues(head, "connection")
    .flatMap((value) => value.split(","))
    .map((name) => name.trim().toLowerCase())
    .filter((name) => !BODY_FRAMING.includes(name));
  const dropped = new Set([...HOP_BY_HOP, ...alsoDropped, ...namedHopByHop]);
  return head.headers.filter(([name]) => !dropped.has(name.toLowerCase()));
}

/** The realm that Ncat's proxy names in its challenges. */
const REALM = "Ncat";
/**
 * Anyone can ask for a challenge, so their number is bounded to bound the memory. Beyond this many, the oldest is
 * forgotten, and a client that answers it is challenged again.
 */
const MAX_NONCES = 4096;

/** Checks a proxy's clients against its one set of credentials, by Basic or Digest. */
export class ProxyAuthenticator {
  private readonly credentials: ProxyCredentials;
  /** The nonce of each Digest challenge, with the highest count (nc) that a client has used it with. */
  private readonly nonces = new Map<string, number>();

  /** `userAndPassword` is the USER[:PASS] of --proxy-auth. Clients must send it as UTF-8. */
  constructor(userAndPassword: string) {
    this.credentials = splitUserInfo(Buffer.from(userAndPassword).toString("latin1"));
  }

  /** Throws a Refusal that holds a challenge, unless the request may pass. */
  check(request: ProxyRequest): void {
    const [authorization = ""] = request.authorizations;
    const basic = /^basic(?: +|$)(\S*)$/i.exec(authorization)?.[1];
    const accepted = basic === undefined ? this.acceptDigest(authorization, request) : this.matchesBasic(basic);
    if (!accepted) throw this.newChallenge();
  }

  private matchesBasic(base64: string): boolean {
    return equalInConstantTime(Buffer.from(base64, "base64").toString("latin1"), joinUserInfo(this.credentials));
  }

  /** Checks a Digest answer, and remembers a good one so that it cannot be replayed. */
  private acceptDigest(authorization: string, { method, uri, path }: ProxyRequest): boolean {
    const [digest] = parseSchemes(authorization);
    if (digest?.scheme !== "digest") return false;
    const field = (name: string): string => digest.parameters.get(name) ?? "";
    const expected = digestResponse(this.credentials, method, digest.parameters);
    if (!expected) return false;

    // Without qop the count is not signed, so such an answer uses its nonce up.
    const count = digest.parameters.has("qop") ? Number.parseInt(field("nc"), 16) : Infinity;
    const lastCount = this.nonces.get(field("nonce"));
    const isFresh = lastCount !== undefined && count > lastCount;

    // Both comparisons always run, so that the time taken does not say whether the user's name was right.
    const isRightUser = equalInConstantTime(field("username"), this.credentials.user);
    const isRightResponse = equalInConstantTime(field("response"), expected);
    const isForThisRequest = field("realm") === REALM && [uri, path].includes(field("uri"));
    if (!isFresh || !isRightUser || !isRightResponse || !isForThisRequest) return false;

    this.nonces.set(field("nonce"), count);
    return true;
  }

  private newChallenge(): Refusal {
    const nonce = randomUUID();
    this.nonces.set(nonce, 0);
    if (this.nonces.size > MAX_NONCES) {
      const [oldest = ""] = this.nonces.keys();
      this.nonces.delete(oldest);
    }
    return new Refusal(407, [
      ["Proxy-Authenticate", `Basic realm="${REALM}"`],
      ["Proxy-Authenticate", `Digest realm="${REALM}", nonce="${nonce}", qop="auth"`],
    ]);
  }
}

/** timingSafeEqual takes only inputs of one length, so it is given the hashes of the two texts. */
function equalInConstantTime(a: string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
