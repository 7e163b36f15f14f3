/** Always the same length, so that it says nothing about the secret. */
export const MASK = "********";

/** A secret stretch of a text. */
export interface SecretSpan {
  start: number;
  end: number;
  /** The passwords in it, which are also masked if the peer repeats them. */
  passwords?: string[];
}

/** A client's line without its ending, and the sizes of both on the wire. */
export interface SentLine {
  text: string;
  bytes: number;
  endingBytes: number;
}

/** Follows one connection's framing, so that it knows a command from a payload. A shallow copy of it must be a snapshot. */
export interface SecretReader {
  /** Finds the secrets in a client's line. */
  sent(line: SentLine): SecretSpan[];
  /** Whether these whole lines hold no secret, and need not be given to `sent`. */
  ignores?(lines: string): boolean;
  /** Says that its protocol is only a guess, and gives the commands of all that it may be. */
  guessed?(verbs: string[]): void;
  /** Takes a line of the server's. */
  received?(text: string): void;
  /** The server has accepted a text, such as a mail. Where the protocol is a guess, that settles it for those lines. */
  readonly inPayload?: boolean;
  /** Whether `received` has any use for lines now. */
  readonly listening?: boolean;
}

export function shifted(spans: SecretSpan[], by: number): SecretSpan[] {
  return by === 0 ? spans : spans.map((span) => ({ ...span, start: span.start + by, end: span.end + by }));
}

/** Reads the last `bytes` of a line as a line, because a payload has ended before them. */
export function readRest(reader: SecretReader, line: SentLine, bytes: number): SecretSpan[] {
  const text = line.text.slice(-bytes);
  return shifted(reader.sent({ ...line, text, bytes }), line.text.length - text.length);
}

/** Puts one mask in the place of each stretch that any span covers, so that no mask can break another. */
export function maskSpans(text: string, spans: SecretSpan[]): string {
  let [masked, copied] = ["", 0];
  for (const { start, end } of spans.length > 1 ? spans.toSorted((a, b) => a.start - b.start) : spans) {
    if (end <= Math.max(start, copied) || start >= text.length) continue;
    if (start > copied || copied === 0) masked += text.slice(copied, Math.max(0, start)) + MASK;
    copied = end;
  }
  return masked + text.slice(copied);
}

/** All that follows the first lead that matches. Its last argument is taken for the password. */
export function spanAfter(text: string, leads: RegExp[]): SecretSpan[] {
  for (const pattern of leads) {
    const start = pattern.exec(text)?.[0].length;
    if (start !== undefined && start < text.length) return restOf(text, start);
  }
  return [];
}

export function restOf(text: string, start = 0, passwords = passwordsIn(text.slice(start))): SecretSpan[] {
  return start < text.length ? [{ start, end: text.length, passwords }] : [];
}

/** The arguments together, the last of them without its quotes, and what it holds if it is a login in base64. */
export function passwordsIn(argumentText: string): string[] {
  const text = argumentText.trim();
  // An IMAP literal's size says that the password is yet to come.
  if (text.length > 4096 || /\{\d+\+?\}$/.test(text)) return [];
  const word = text.match(/"(?:[^"\\]|\\.)*"|\S+/g)?.at(-1) ?? "";
  const last = /^".*"$/.test(word) ? word.slice(1, -1).replace(/\\(.)/g, "$1") : word.replace(/^:/, "");
  const decoded = /^[A-Za-z\d+/]{8,}=*$/.test(last) ? Buffer.from(last, "base64").toString() : "";
  // SASL's PLAIN, HTTP's Basic, and OAuth's bearer token.
  const inner = /^(?:[^\0]*\0[^\0]+\0|[!-9;-~]+:|.*\x01auth=Bearer )([^\0-\x1f\ufffd]+)\x01*$/s.exec(decoded)?.[1];
  return [...new Set([text, last, inner ?? last])];
}
