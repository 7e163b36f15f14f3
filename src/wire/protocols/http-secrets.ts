// Finds the secrets in URLs and in the heads of HTTP requests. HTTP has no one place for a password, so a header or a
// query parameter is judged by its name. Bodies are never masked.

import { percentDecode } from "../../base/target.ts";
import {
  maskSpans,
  passwordsIn,
  readRest,
  restOf,
  type SecretReader,
  type SecretSpan,
  type SentLine,
} from "../secrets/spans.ts";

/** A name is secret if one of its words is among these. */
const SECRET_WORD =
  /\b(?:o?auth(?:orization|entication)?|cookie|pass(?:word|wd|phrase|code)?|pwd|jwt|sig(?:nature)?|credentials?|session(?:id)?|(?:api|access|app|auth)?key)\b|token|secret|password/;
/** Common names that have such a word, and yet hold no secret. */
const HARMLESS_WORDS =
  /\b(?:web ?socket|idempotency|sort|order|group|partition|primary|foreign|cache|routing|public) key\b|\ballow credentials\b|\b(?:max|min|num|total|prompt|completion|input|output)(?: \w+)? tokens\b|\btoken (?:type|count|limit)\b|\btokenizer\b/g;

/** Whether the value of a header or a query parameter with this name is a secret. */
export function isSecretName(name: string): boolean {
  // X-Api-Key, api_key and apiKey all become words with spaces between them.
  const spaced = name
    .replace(/%[\da-f]{2}|[^a-z\d]/gi, " ")
    .replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, " ");
  return SECRET_WORD.test(spaced.toLowerCase().replace(HARMLESS_WORDS, ""));
}

/** The password in "scheme://user:password@". Its bounds keep the search quick on a very long line. */
const URL_PASSWORD = /(?<=:\/\/[^\s/:@]{0,256}:)[^\s/]{1,1024}(?=@)/;
const QUERY_PARAMETER = /[?&]([\w.%[\]-]+)=([^\s&#]+)/g;

/** Finds a URL's password, and the secret parameters of its query. */
export function secretsInUrl(text: string): SecretSpan[] {
  const spanOf = (value: string, end: number): SecretSpan => ({
    start: end - value.length,
    end,
    passwords: [value, percentDecode(value).toString()],
  });
  const spans: SecretSpan[] = [];
  const password = text.includes("@") ? URL_PASSWORD.exec(text) : null;
  if (password) spans.push(spanOf(password[0], password.index + password[0].length));
  for (const { 0: whole, 1: name = "", 2: value = "", index } of text.matchAll(QUERY_PARAMETER)) {
    if (isSecretName(name)) spans.push(spanOf(value, index + whole.length));
  }
  return spans;
}

export function maskUrl(text: string): string {
  return maskSpans(text, secretsInUrl(text));
}

/** Follows each request through its head and its body, so that a line of a body is never taken for a header. */
export class HttpSecrets implements SecretReader {
  private inSecretHeader = false;
  /** What the head has said so far about the body. */
  private bodyLength = 0;
  private chunked = false;
  /** The next line, unless it is empty, gives the size of a chunk. */
  private expectsChunk = false;
  /** How many bytes of a body or a chunk are still to come. */
  private bytesLeft = 0;

  sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    if (this.bytesLeft > 0) {
      // A body can end in the middle of a line, and then the rest of that line begins the next request.
      const rest = bytes - this.bytesLeft;
      this.bytesLeft = Math.max(0, this.bytesLeft - bytes - endingBytes);
      return rest > 0 ? readRest(this, line, rest) : [];
    }
    if (!this.expectsChunk) return this.readHeadLine(text);
    if (text === "") return [];

    // A chunk of size 0 is the last, and headers may follow it.
    this.bytesLeft = Number.parseInt(/^[\da-f]+(?=;|\s*$)/i.exec(text)?.[0] ?? "0", 16);
    this.expectsChunk = this.bytesLeft > 0;
    return this.expectsChunk ? [] : this.readHeadLine(text);
  }

  private readHeadLine(text: string): SecretSpan[] {
    // An indented line goes on with the header before it.
    if (this.inSecretHeader && /^\s+\S/.test(text)) return restOf(text, 1);

    const [nameAndColon = "", name = ""] = /^\s*([\w!#-'*+.^`|~-]+)\s*:\s*/.exec(text) ?? [];
    const value = text.slice(nameAndColon.length);
    this.inSecretHeader = isSecretName(name);
    if (/^content-length$/i.test(name)) this.bodyLength = Number.parseInt(value, 10) || 0;
    if (/^transfer-encoding$/i.test(name)) this.chunked = /chunked/i.test(value);
    if (text === "") this.beginBody();
    if (!this.inSecretHeader || !value) return secretsInUrl(text);

    // The whole header is masked. Of its cookies, those with a digit are masked in later lines too. One without is more
    // likely a setting, such as "dark", than a session.
    const cookies = /cookie/i.test(name) ? (value.match(/(?<==)[^;\s]+/g) ?? []) : [];
    const sessions = cookies.filter((cookie) => /\d/.test(cookie));
    return restOf(text, nameAndColon.length, [...passwordsIn(value), ...sessions]);
  }

  private beginBody(): void {
    this.expectsChunk = this.chunked;
    this.bytesLeft = this.chunked ? 0 : this.bodyLength;
    this.chunked = false;
    this.bodyLength = 0;
  }
}
