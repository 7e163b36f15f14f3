import { createHash, randomUUID, timingSafeEqual } from "node:crypto";
import { type Address, splitHostPort } from "../../base/address.ts";
import { formatHead, type Head, type Header, headerValues, parseHead } from "../http-head.ts";
import { digestResponse, parseSchemes, splitCredentials } from "./http-auth.ts";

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
const METHODS = ["CONNECT", "GET", "HEAD", "POST"];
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

export function statusResponse(status: keyof typeof REASONS, headers: Header[] = []): Buffer {
  return formatHead({ startLine: `HTTP/1.0 ${status} ${REASONS[status]}`, headers });
}

/** A request that the proxy answers with an error status. */
export class Refusal extends Error {
  readonly response: Buffer;

  constructor(status: keyof typeof REASONS, headers: Header[] = []) {
    super(`${status} ${REASONS[status]}`);
    // Without these, curl answers a challenge on the connection that is closing.
    this.response = statusResponse(status, [...headers, ["Content-Length", "0"], ["Connection", "close"]]);
  }
}

export interface ProxyRequest {
  method: string;
  /** The request target as it was written, and the path within it. */
  uri: string;
  path: string;
  target: Required<Address>;
  authorizations: string[];
  /** What goes to the origin server. A CONNECT has nothing. */
  forward?: { head: Buffer; bodyLength: number; expectsContinue: boolean };
}

/** Throws the Refusal that Ncat would give. */
export function parseProxyRequest(bytes: Buffer): ProxyRequest {
  const head = parseHead(bytes);
  const [, method = "", uri = ""] = /^(\S+) +(\S+) +HTTP\/\d+\.\d+$/.exec(head?.startLine ?? "") ?? [];
  if (!head || !method) throw new Refusal(400);
  if (!METHODS.includes(method)) throw new Refusal(405, [["Allow", METHODS.join(", ")]]);
  const authorizations = headerValues(head, "proxy-authorization");
  if (method === "CONNECT") return { method, uri, path: uri, target: targetOf(uri, undefined), authorizations };

  const [, authority = "", rest = ""] = /^http:\/\/([^/?#]*)([^#]*)/i.exec(uri) ?? [];
  const target = targetOf(authority, "80");
  const path = rest.startsWith("/") ? rest : `/${rest}`;
  const lengths = headerValues(head, "content-length");
  // A body whose length the origin could read differently is a way to smuggle a second request.
  const ambiguous =
    lengths.length > 1 || !/^\d{1,15}$/.test(lengths[0] ?? "0") || headerValues(head, "transfer-encoding").length > 0;
  if (ambiguous || (method === "POST" && lengths.length === 0)) throw new Refusal(400);
  const headers: Header[] = [["Host", authority], ...endToEnd(head, ["host", "expect"]), ["Connection", "close"]];
  // Asking in HTTP/1.0 means that the answer is not chunked, and so suits any client.
  const forwarded = formatHead({ startLine: `${method} ${path} HTTP/1.0`, headers });
  const forward = {
    head: forwarded,
    bodyLength: Number(lengths[0] ?? 0),
    expectsContinue: headerValues(head, "expect").length > 0,
  };
  return { method, uri, path, target, authorizations, forward };
}

/** The origin's response head, as the client is to get it. */
export function forwardedResponse(bytes: Buffer): Buffer {
  const head = parseHead(bytes);
  if (!head || !/^HTTP\/\d\.\d \d{3}\b/.test(head.startLine)) throw new Refusal(502);
  return formatHead({ startLine: head.startLine, headers: [...endToEnd(head, []), ["Connection", "close"]] });
}

function endToEnd(head: Head, alsoDropped: string[]): Header[] {
  const named = headerValues(head, "connection").flatMap((value) =>
    value
      .toLowerCase()
      .split(",")
      .map((name) => name.trim()),
  );
  // The body is relayed as it is, so the headers that frame it stay.
  const dropped = new Set([
    ...HOP_BY_HOP,
    ...alsoDropped,
    ...named.filter((name) => name !== "content-length" && name !== "transfer-encoding"),
  ]);
  return head.headers.filter(([name]) => !dropped.has(name.toLowerCase()));
}

function targetOf(authority: string, defaultPort: string | undefined): Required<Address> {
  const { host, port: written } = splitHostPort(authority);
  const port = Number(/^\d{1,5}$/.exec(written || (defaultPort ?? ""))?.[0]);
  if (!/^[\w.:-]{1,253}$/.test(host) || !(port >= 1 && port <= 65535)) throw new Refusal(400);
  return { host, port };
}

const REALM = "Ncat";
/** The oldest challenge is forgotten beyond this many, and its client is challenged again. */
const MAX_NONCES = 4096;

/** Checks a proxy's clients against its one set of credentials, by Basic or Digest. */
export class ProxyAuthenticator {
  /** The highest count that each nonce has been used with. */
  private readonly nonces = new Map<string, number>();

  constructor(private readonly credentials: string) {}

  /** Throws a challenge unless the request may pass. */
  check(request: ProxyRequest): void {
    const [authorization = ""] = request.authorizations;
    const basic = /^basic(?: +|$)(\S*)$/i.exec(authorization)?.[1];
    if (
      basic !== undefined
        ? same(Buffer.from(basic, "base64"), this.credentials)
        : this.digestPasses(authorization, request)
    )
      return;
    const nonce = randomUUID();
    this.nonces.set(nonce, 0);
    if (this.nonces.size > MAX_NONCES) this.nonces.delete(this.nonces.keys().next().value ?? "");
    throw new Refusal(407, [
      ["Proxy-Authenticate", `Basic realm="${REALM}"`],
      ["Proxy-Authenticate", `Digest realm="${REALM}", nonce="${nonce}", qop="auth"`],
    ]);
  }

  private digestPasses(authorization: string, { method, uri, path }: ProxyRequest): boolean {
    const [digest] = parseSchemes(authorization);
    if (digest?.scheme !== "digest") return false;
    const field = (name: string): string => digest.parameters.get(name) ?? "";
    const expected = digestResponse(this.credentials, method, digest.parameters);
    // Without qop the count is not signed, so such a nonce is good for one use.
    const count = digest.parameters.has("qop") ? Number.parseInt(field("nc"), 16) : Infinity;
    const fresh = count > (this.nonces.get(field("nonce")) ?? Infinity);
    const proofs = [
      same(field("username"), splitCredentials(this.credentials).user),
      same(field("response"), expected ?? ""),
    ];
    if (
      !expected ||
      !fresh ||
      proofs.includes(false) ||
      field("realm") !== REALM ||
      ![uri, path].includes(field("uri"))
    )
      return false;
    this.nonces.set(field("nonce"), count);
    return true;
  }
}

/** Comparing digests takes the same time whatever the lengths. */
function same(a: Buffer | string, b: string): boolean {
  return timingSafeEqual(createHash("sha256").update(a).digest(), createHash("sha256").update(b).digest());
}
