// Code that finds a secret does not mask it. It reports a span, which says where the secret lies, and all the spans of
// a text are then masked together. If each finder masked for itself, one mask could hide a part of the secret that the
// next finder is looking for, and the rest of that secret would show.
//
// This file holds spans, the masking, and what a protocol needs in order to find the secrets in its commands.

/** What is shown in the place of a secret. Its length is fixed, so that it says nothing about the secret. */
export const MASK = "********";

/** Longer arguments are masked, but are not split into passwords to look for in later lines, which would be slow. */
const MAX_ARGUMENTS_LENGTH = 4096;

/** Where a secret lies in a text: from `start` up to, but not including, `end`. */
export interface SecretSpan {
  start: number;
  end: number;
  /** The passwords within the span, which are also masked if the peer repeats them later. */
  passwords?: string[];
}

/** A line that a client has sent. The sizes are for protocols that announce the length of a payload in bytes. */
export interface SentLine {
  /** The line without its ending. */
  text: string;
  /** The size of `text` on the wire. */
  bytes: number;
  /** The size of the line ending: 2 for CR LF, or 0 if the line has none. */
  endingBytes: number;
}

/**
 * Finds secrets by their position in one protocol's commands, such as the argument of PASS. A reader follows a single
 * connection, so that it can tell a command from a payload that only looks like one.
 *
 * A line that has yet to end is tried on a shallow copy of the reader. So a reader must replace any object in its
 * fields when its state changes, and never change that object in place.
 */
export interface SecretReader {
  /** Takes the client's next line, and returns the secrets in it. */
  sent(line: SentLine): SecretSpan[];
  /** A shortcut for floods: whether these whole lines hold no secret, and need not be given to `sent`. */
  ignores?(lines: string): boolean;
  /** The same shortcut, for a reader that can tell without decoding the lines. */
  ignoresBytes?(lines: Buffer): boolean;
  /** Tells the reader that its protocol is only one of several guesses. `verbs` are the commands of all of them. */
  markAsGuess?(verbs: string[]): void;
  /** Takes the server's next line, which may be a challenge that makes the client's next line secret. */
  received?(text: string): void;
  /**
   * The server has agreed to take a payload, such as a mail, and the client is sending it. Where the protocol is a
   * guess, the readers of the other protocols are not given these lines.
   */
  readonly inPayload?: boolean;
  /** Whether the server's lines matter now. `received` is called only while they do. */
  readonly listening?: boolean;
}

/** Moves spans to the right by `distance`, or to the left if that is negative. */
export function shifted(spans: SecretSpan[], distance: number): SecretSpan[] {
  if (distance === 0) return spans;
  return spans.map((span) => ({ ...span, start: span.start + distance, end: span.end + distance }));
}

/**
 * A payload of a given size can end in the middle of a line, and then the rest of that line is a command. This gives
 * the reader the last `bytes` of the line as a line of their own, and returns spans that refer to the whole line.
 */
export function readRest(reader: SecretReader, line: SentLine, bytes: number): SecretSpan[] {
  const text = line.text.slice(-bytes);
  const spans = reader.sent({ ...line, text, bytes });
  return shifted(spans, line.text.length - text.length);
}

/**
 * Replaces all that the spans cover with masks. Spans that overlap or touch share one mask. The spans may come in any
 * order, and may reach outside the text.
 */
export function maskSpans(text: string, spans: SecretSpan[]): string {
  const inOrder = spans.length > 1 ? spans.toSorted((a, b) => a.start - b.start) : spans;
  let masked = "";
  // All of the text before this position has been copied or masked.
  let position = 0;

  for (const { start, end } of inOrder) {
    const coversNothingNew = end <= Math.max(start, position) || start >= text.length;
    if (coversNothingNew) continue;

    const extendsLastMask = position > 0 && start <= position;
    if (!extendsLastMask) masked += text.slice(position, Math.max(0, start)) + MASK;
    position = end;
  }
  return masked + text.slice(position);
}

/**
 * The span of a command's secret arguments. Each of the `leads` matches the start of a command, such as "PASS ". The
 * first that matches with text left over decides, and all of that text is secret.
 */
export function spanAfter(text: string, leads: RegExp[]): SecretSpan[] {
  for (const lead of leads) {
    const start = lead.exec(text)?.[0].length;
    if (start !== undefined && start < text.length) return restOf(text, start);
  }
  return [];
}

/** One span from `start` to the end of the text, or no span if there is nothing there. */
export function restOf(text: string, start = 0, passwords = passwordsIn(text.slice(start))): SecretSpan[] {
  return start < text.length ? [{ start, end: text.length, passwords }] : [];
}

/**
 * The texts that may be the password, given a command's secret arguments: all of the arguments together, the last
 * argument alone, and the password inside that argument if it is a login in base64. An earlier argument is usually the
 * user's name, which should stay readable in other lines.
 */
export function passwordsIn(argumentText: string): string[] {
  const text = argumentText.trim();
  // IMAP can end a line with the size of a literal, such as {7}. The password then comes on the next line.
  if (text.length > MAX_ARGUMENTS_LENGTH || /\{\d+\+?\}$/.test(text)) return [];

  const last = lastArgument(text);
  return [...new Set([text, last, passwordInBase64(last) ?? last])];
}

/** The last word or quoted string, without its quotes and escapes, or the ":" that IRC puts before it. */
function lastArgument(text: string): string {
  const word = text.match(/"(?:[^"\\]|\\.)*"|\S+/g)?.at(-1) ?? "";
  const isQuoted = /^".*"$/.test(word);
  return isQuoted ? word.slice(1, -1).replace(/\\(.)/g, "$1") : word.replace(/^:/, "");
}

/**
 * Three forms of login, each of which ends with its secret: SASL's PLAIN ("role NUL user NUL password"), HTTP's Basic
 * ("user:password"), and SASL's OAuth mechanisms ("... ^A auth=Bearer token ^A ^A").
 */
const DECODED_LOGIN = /^(?:[^\0]*\0[^\0]+\0|[!-9;-~]+:|.*\x01auth=Bearer )([^\0-\x1f\ufffd]+)\x01*$/s;

function passwordInBase64(word: string): string | undefined {
  if (!/^[A-Za-z\d+/]{8,}=*$/.test(word)) return undefined;
  const decoded = Buffer.from(word, "base64").toString();
  return DECODED_LOGIN.exec(decoded)?.[1];
}
