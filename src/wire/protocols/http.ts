import { percentDecode } from "../../base/target.ts";
import type { SecretReader, SecretSpan, SentLine } from "../secrets/spans.ts";
import { maskSpans, passwordsIn, readRest, restOf } from "../secrets/spans.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader, Unanswered } from "./reply-counter.ts";

/** A header or a query parameter is secret if one of the words of its name is. */
const SECRET_WORD =
  /\b(?:o?auth(?:orization|entication)?|cookie|pass(?:word|wd|phrase|code)?|pwd|jwt|sig(?:nature)?|credentials?|session(?:id)?|(?:api|access|app|auth)?key)\b|token|secret|password/;
const HARMLESS_WORDS =
  /\b(?:web ?socket|idempotency|sort|order|group|partition|primary|foreign|cache|routing|public) key\b|\ballow credentials\b|\b(?:max|min|num|total|prompt|completion|input|output)(?: \w+)? tokens\b|\btoken (?:type|count|limit)\b|\btokenizer\b/g;

export function isSecretName(name: string): boolean {
  const spaced = name
    .replace(/%[\da-f]{2}|[^a-z\d]/gi, " ")
    .replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, " ");
  return SECRET_WORD.test(spaced.toLowerCase().replace(HARMLESS_WORDS, ""));
}

/** A URL's password, and the secret parameters of its query. */
export function secretsInUrl(text: string): SecretSpan[] {
  const password = /(?<=:\/\/[^\s/:@]{0,256}:)[^\s/]{1,1024}(?=@)/.exec(text.includes("@") ? text : "");
  const parameters = [...text.matchAll(/[?&]([\w.%[\]-]+)=([^\s&#]+)/g)].filter(([, name = ""]) => isSecretName(name));
  return [...(password ? [password] : []), ...parameters].map(({ 0: whole, 2: value = whole, index }) => ({
    start: index + whole.length - value.length,
    end: index + whole.length,
    passwords: [value, percentDecode(value).toString()],
  }));
}

export function maskUrl(text: string): string {
  return maskSpans(text, secretsInUrl(text));
}

/** Follows each request through its head and its body, whether that is counted or chunked. */
class HttpSecrets implements SecretReader {
  private inSecretHeader = false;
  private bodyLength = 0;
  private chunked = false;
  private expectsChunk = false;
  /** The bytes that are still to come of a body or a chunk. */
  private left = 0;

  sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    if (this.left > 0) {
      // A body can end in the middle of a line, and then the rest begins the next request.
      const rest = bytes - this.left;
      this.left = Math.max(0, this.left - bytes - endingBytes);
      return rest > 0 ? readRest(this, line, rest) : [];
    }
    if (this.expectsChunk && text === "") return [];
    if (this.expectsChunk) this.left = Number.parseInt(/^[\da-f]+(?=;|\s*$)/i.exec(text)?.[0] ?? "0", 16);
    this.expectsChunk = this.left > 0;
    return this.expectsChunk ? [] : this.headLine(text);
  }

  private headLine(text: string): SecretSpan[] {
    const [lead = "", name = ""] = /^\s*([\w!#-'*+.^`|~-]+)\s*:\s*/.exec(text) ?? [];
    const value = text.slice(lead.length);
    // An indented line goes on with the header before it.
    if (this.inSecretHeader && /^\s+\S/.test(text)) return restOf(text, 1);
    this.inSecretHeader = isSecretName(name);
    if (/^content-length$/i.test(name)) this.bodyLength = Number.parseInt(value, 10) || 0;
    if (/^transfer-encoding$/i.test(name)) this.chunked = /chunked/i.test(value);
    if (text === "") {
      [this.expectsChunk, this.left] = [this.chunked, this.chunked ? 0 : this.bodyLength];
      [this.chunked, this.bodyLength] = [false, 0];
    }
    if (!this.inSecretHeader || !value) return secretsInUrl(text);
    // Of a cookie's values, one with no digit is more likely a setting than a session.
    const cookies = /cookie/i.test(name) ? (value.match(/(?<==)[^;\s]+/g) ?? []).filter((each) => /\d/.test(each)) : [];
    return restOf(text, lead.length, [...passwordsIn(value), ...cookies]);
  }
}

interface BodyLength {
  length?: number;
  chunked?: boolean;
  /** It asks for another protocol. */
  upgrade?: boolean;
}

function* headers(): Reader<BodyLength> {
  const found: BodyLength = {};
  for (let line = yield "line"; line !== ""; line = yield "line") {
    if (/^content-length:/i.test(line)) found.length = Number(/:\s*(\d+)\s*$/.exec(line)?.[1]);
    if (/^transfer-encoding:/i.test(line)) found.chunked = /chunked\s*$/i.test(line);
    if (/^upgrade:/i.test(line)) found.upgrade = true;
  }
  return found;
}

/** Returns whether the body was well formed. */
function* body({ length = 0, chunked }: BodyLength): Reader<boolean> {
  if (!chunked) {
    if (length > 0) yield length;
    return length >= 0;
  }
  for (;;) {
    const size = Number.parseInt(/^[\da-f]+(?=\s*(?:;|$))/i.exec(yield "line")?.[0] ?? "", 16);
    if (size === 0) return Boolean(yield* headers());
    if (Number.isNaN(size)) return false;
    yield size;
    if ((yield "line") !== "") return false;
  }
}

/** A request's kind is its method. */
function* requests(unanswered: Unanswered): Reader {
  for (;;) {
    const line = yield "start";
    if (line === "") continue;
    const method = /^(\S+) .* HTTP\/1\.\d\s*$/.exec(line)?.[1];
    if (!method) return;
    unanswered.expect(method);
    const head = yield* headers();
    if (!(yield* body(head))) return void unanswered.retract();
    if (head.upgrade || method === "CONNECT") return;
  }
}

function* replies(unanswered: Unanswered): Reader {
  for (;;) {
    const line = yield "line";
    if (line === "") continue;
    const status = Number(/^HTTP\/1\.\d (\d{3})\b/.exec(line)?.[1]);
    if (!status) return;
    const head = yield* headers();
    const method = unanswered.oldest;
    if (status === 101 || (method === "CONNECT" && status >= 200 && status < 300)) return;
    if (status < 200) continue;
    if (method !== "HEAD" && status !== 204 && status !== 304) {
      if (!(head.chunked ?? head.length !== undefined)) yield "close";
      else if (!(yield* body(head))) return;
    }
    unanswered.answer("");
  }
}

export const http: Protocol = {
  ...REQUEST_REPLY,
  port: 80,
  tlsPort: 443,
  verbs: words(`CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT Accept: Authorization: Connection: Content-Length:
    Content-Type: Host: User-Agent:`),
  counting: { requests, replies },
  secrets: () => new HttpSecrets(),
};
