// Lets a protocol read one direction of a connection as straight-line code, however the bytes were split into packets.
//
// The protocol's reader is a generator. It yields what it wants next, such as "a line" or "12 bytes", and is resumed with
// that once it has come. `ReaderDriver` does the buffering, and keeps no more than the two ends of one line.

/** What a reader wants next. A line comes without its ending, as Latin-1, and without its middle if it is long. */
export type Want =
  /** The first line of a request. While a reader wants this, no request is half sent. */
  | "request"
  /** Any other line. */
  | "line"
  /** A line that the server waits for as long as it takes, such as the DONE that ends IMAP's IDLE. */
  | "idle"
  /** Skips to the end of a text that ends with a line of one dot. */
  | "dotted"
  /** Skips to the end of the stream. */
  | "close"
  /** Skips this many bytes. */
  | number
  /** Gives this many bytes, which must be at least one. */
  | { take: number }
  /** The last request has been sent whole. The protocol allows no other before its reply, so this waits for that. */
  | "turn"
  /** The last request may have more to it, as DATA has a text. This waits for the reply that says whether to go on. */
  | "answer";

export type Reader<Result = void> = Generator<Want, Result, string>;

/** A reader looks only at the start of a line, for the command, and at its end, for a size such as IMAP's {123}. */
const HEAD_LENGTH = 512;
const TAIL_LENGTH = 64;

/** Gives one reader what it wants of a stream. */
export class ReaderDriver<Result> {
  /** Undefined once the reader has returned. */
  want: Want | undefined;
  /** What the reader returned. */
  result: Result | undefined;
  /** The part of a line, or of the bytes to take, that has come so far. */
  private partial = "";

  constructor(private readonly reader: Reader<Result>) {
    this.give("");
  }

  get midLine(): boolean {
    return this.partial !== "";
  }

  /** Whether the reader can take no bytes until the server has replied. */
  get awaitsReply(): boolean {
    return this.want === "turn" || this.want === "answer";
  }

  /**
   * Feeds the reader, and returns how many of the bytes it took. It stops early when the reader returns or awaits a
   * reply, and after any line that it is given if `stopsHere` then says so.
   */
  push(bytes: Buffer, stopsHere?: () => boolean): number {
    // Made once, and only if the reader wants text: a large value is skipped without it.
    let text: string | undefined;
    let at = 0;
    while (at < bytes.length) {
      const { want } = this;
      if (want === undefined || want === "turn" || want === "answer") break;
      if (want === "close") return bytes.length;

      if (typeof want === "number") {
        at += this.skip(want, bytes.length - at);
      } else {
        text ??= bytes.toString("latin1");
        at = typeof want === "object" ? this.take(want.take, text, at) : this.readLine(want === "dotted", text, at);
      }
      if (stopsHere && bytes[at - 1] === 0x0a && stopsHere()) break;
    }
    return at;
  }

  /** Gives the reader the reply that it awaits, if it awaits one. */
  resume(reply: string): void {
    if (this.awaitsReply) this.give(reply);
  }

  /** The stream has ended. */
  end(): void {
    if (this.want === "close") this.give("");
  }

  /** Stops the reader from outside, as if it had returned this. */
  stop(result: Result): void {
    if (this.want === undefined) return;
    this.want = undefined;
    this.result = result;
  }

  /** Returns how many bytes it skipped. */
  private skip(wanted: number, available: number): number {
    if (available < wanted) {
      this.want = wanted - available;
      return available;
    }
    this.give("");
    return wanted;
  }

  /** Returns the position after the bytes that it took. */
  private take(wanted: number, text: string, at: number): number {
    const fresh = text.slice(at, at + wanted - this.partial.length);
    const taken = this.partial + fresh;
    const isWhole = taken.length === wanted;
    this.partial = isWhole ? "" : taken;
    if (isWhole) this.give(taken);
    return at + fresh.length;
  }

  /** Returns the position after the line, or the end of the text if the line goes on. */
  private readLine(inDottedText: boolean, text: string, from: number): number {
    let at = from;
    // Only a line that begins with a dot can end a dotted text, so all others are passed over in one search.
    if (inDottedText && !this.partial && text[at] !== ".") {
      const nextDot = text.indexOf("\n.", at);
      at = nextDot >= 0 ? nextDot + 1 : Math.max(at, text.lastIndexOf("\n") + 1);
    }

    const newline = text.indexOf("\n", at);
    if (newline < 0) {
      this.partial = clipped(this.partial + text.slice(at));
      return text.length;
    }
    const line = clipped(this.partial + text.slice(at, newline));
    this.partial = "";
    const content = line.endsWith("\r") ? line.slice(0, -1) : line;
    if (!inDottedText || content === ".") this.give(content);
    return newline + 1;
  }

  private give(text: string): void {
    const step = this.reader.next(text);
    if (step.done) {
      this.want = undefined;
      this.result = step.value;
      return;
    }
    this.want = step.value;
    // No byte will ever come for a skip of none.
    if (step.value === 0) this.give("");
  }
}

function clipped(line: string): string {
  return line.length > HEAD_LENGTH + TAIL_LENGTH ? line.slice(0, HEAD_LENGTH) + line.slice(-TAIL_LENGTH) : line;
}
