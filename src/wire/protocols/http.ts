// HTTP/1.1 (RFC 9112). A client may send several requests at once, and the server answers them in order.

import { HttpSecrets } from "./http-secrets.ts";
import type { PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

/** What the headers of a message say about the bytes that follow them. */
interface BodyFraming {
  /** NaN if the header is malformed. */
  length?: number;
  chunked?: boolean;
  /** The message asks for another protocol. */
  upgrade?: boolean;
}

/** A status of 400 or more, as curl's --fail has it. */
const REFUSAL = /^HTTP\/1\.\d [45]\d\d\b/;

function* readHeaders(): Reader<BodyFraming> {
  const framing: BodyFraming = {};
  for (let line = yield "line"; line !== ""; line = yield "line") {
    if (/^content-length:/i.test(line)) framing.length = Number(/:\s*(\d+)\s*$/.exec(line)?.[1]);
    if (/^transfer-encoding:/i.test(line)) framing.chunked = /chunked\s*$/i.test(line);
    if (/^upgrade:/i.test(line)) framing.upgrade = true;
  }
  return framing;
}

/** Skips a body, and returns whether it was well formed. */
function* skipBody({ length = 0, chunked }: BodyFraming): Reader<boolean> {
  if (!chunked) {
    if (length > 0) yield length;
    return !Number.isNaN(length);
  }
  for (;;) {
    const size = Number.parseInt(/^[\da-f]+(?=\s*(?:;|$))/i.exec(yield "line")?.[0] ?? "", 16);
    if (Number.isNaN(size)) return false;
    if (size === 0) break;
    yield size;
    const afterChunk = yield "line";
    if (afterChunk !== "") return false;
  }
  // The last chunk may be followed by trailers.
  yield* readHeaders();
  return true;
}

/** A client never has to wait. A request's kind is its method, as that decides whether the reply has a body. */
function* readRequests(pending: PendingRequests): Reader<GivingUp> {
  for (;;) {
    const line = yield "request";
    // A server ignores empty lines before a request (section 2.2).
    if (line === "") continue;
    const method = /^(\S+) .* HTTP\/1\.\d\s*$/.exec(line)?.[1];
    if (!method) return "uncountable";
    pending.expect(method);

    const framing = yield* readHeaders();
    const isWellFormed = yield* skipBody(framing);
    if (!isWellFormed) return "malformed";
    if (framing.upgrade || method === "CONNECT") return "other protocol";
  }
}

function* readReplies(pending: PendingRequests): Reader {
  for (;;) {
    const statusLine = yield "line";
    if (statusLine === "") continue;
    const status = Number(/^HTTP\/1\.\d (\d{3})\b/.exec(statusLine)?.[1]);
    if (!status) return;
    const framing = yield* readHeaders();
    const method = pending.oldestKind;

    const beginsOtherProtocol = status === 101 || (method === "CONNECT" && status >= 200 && status < 300);
    if (beginsOtherProtocol) {
      pending.answer(statusLine);
      yield "close";
    }
    // A status below 200, such as "100 Continue", is followed by the real reply.
    if (status < 200 || beginsOtherProtocol) continue;

    // Section 6.3 says which replies have a body, and that one of unknown length ends with the connection.
    const hasBody = method !== "HEAD" && status !== 204 && status !== 304;
    const hasKnownLength = framing.chunked ?? framing.length !== undefined;
    if (hasBody && !hasKnownLength) yield "close";
    else if (hasBody && !(yield* skipBody(framing))) return;

    if (REFUSAL.test(statusLine)) pending.refuse(statusLine);
    else pending.answer(statusLine);
  }
}

export const http: Protocol = {
  ...REQUEST_REPLY,
  port: 80,
  tlsPort: 443,
  verbs: words(`CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT Accept: Authorization: Connection: Content-Length:
    Content-Type: Host: User-Agent:`),
  counting: { requests: readRequests, replies: readReplies, refusal: REFUSAL },
  secrets: () => new HttpSecrets(),
};
