// A connection delivers bytes in reads of any size, and the rest of confab wants lines. The framer stands between
// them. It hands on the whole lines of each read as one "run": bytes in a buffer, with no string made for each line.
import type { Codec } from "../text/encoding.ts";
import type { Eol, Splitter } from "../text/lines.ts";
import { characterBoundary, splitterFor } from "../text/lines.ts";
import type { LineRun } from "../text/run.ts";
import { CUT, countNewlines, runOf } from "../text/run.ts";
import type { Chunk, Incoming, Lines, PartialLine, TextMessages } from "./incoming.ts";
import { payloadsOf } from "./incoming.ts";

/** How a `Framer` finds lines. */
export interface FramerOptions {
  /** What ends a line. */
  eol: Eol;
  /** A line of more bytes than this is cut, and its rest becomes the next line. */
  limit: number;
  /** The encoding that the bytes are in. */
  codec: Codec;
  /** Whether a binary WebSocket message is split into lines like a text one, as it is in a raw stream. */
  readsBinary?: boolean;
}

/** Turns one direction of a connection into lines, text that waits for its line ending, and WebSocket messages. */
export class Framer {
  private readonly splitter: Splitter;
  /** The last line was cut at the limit, so what comes next is its rest, and not a line that the peer began. */
  private afterCut = false;
  /** The first bytes of a character, with which the last message of a raw stream ended. */
  private cutCharacter: Buffer = Buffer.alloc(0);

  constructor(private readonly options: FramerOptions) {
    this.splitter = splitterFor(options.eol, options.limit, options.codec);
  }

  /** Some of a line has come, but not its ending. */
  get midLine(): boolean {
    return this.splitter.pendingBytes > 0;
  }

  /** Returns what one read holds. With `endsLine`, the read ends a line even with no newline, as a datagram does. */
  push(chunk: Chunk, endsLine: boolean): Incoming[] {
    const { message, texts } = chunk;
    if (texts) return this.frameTextMessages(texts);
    if (message?.binary && !this.options.readsBinary) {
      return [{ kind: "message", payload: message.payload, lines: undefined }];
    }
    if (message && this.options.readsBinary) return this.frameRawMessage(message.payload);
    if (message) return [this.frameMessage(message.payload)];

    const run = this.splitter.push(chunk);
    if (endsLine) {
      this.splitter.flush(run);
      // The last line ends with the read, so it has no rest to come, even if it reached the limit.
      run.cuts?.delete(run.count - 1);
    }
    const found = this.handOn(run);
    if (endsLine) this.afterCut = false;
    if (this.midLine) found.push(this.partialLine());
    return found;
  }

  /** The stream has ended, so text that was waiting for a line ending is its last line. */
  flush(): Incoming[] {
    const { cutCharacter } = this;
    this.cutCharacter = Buffer.alloc(0);
    return cutCharacter.length > 0 ? [this.frameMessage(cutCharacter)] : this.handOn(this.splitter.flush());
  }

  /** The text is decoded only if a consumer asks for it, as most reads of a flood end in the middle of a line. */
  private partialLine(): PartialLine {
    const { splitter } = this;
    return {
      kind: "waiting",
      text: (maxBytes) => splitter.peek(maxBytes),
      bytes: (maxBytes) => splitter.peekBytes(maxBytes),
      startsMidLine: this.afterCut,
    };
  }

  /** If every message is one line within the limit, all become one run, so that a flood makes no object for each. */
  private frameTextMessages(texts: TextMessages): Incoming[] {
    const { lines, ends, added } = texts;
    const { limit } = this.options;
    const allFit = lines.length <= limit || ends.every((end, index) => end - (ends[index - 1] ?? 0) <= limit);
    const eachIsOneLine = allFit && countNewlines(lines) === ends.length;
    if (!eachIsOneLine) return payloadsOf(texts).map((payload) => this.frameMessage(payload));

    // In a run, a line that came with no newline ends in the byte CUT, which here replaces each LF that was added.
    const runBytes = Buffer.from(lines);
    for (const at of added) runBytes[at] = CUT;
    return this.handOn({ parts: [runBytes], count: ends.length });
  }

  /**
   * A raw stream is cut into messages wherever a read happened to end, which can be inside a character. Neither half
   * could be shown as text, so the first half is logged with the next message.
   */
  private frameRawMessage(payload: Buffer): Incoming[] {
    const bytes = this.cutCharacter.length > 0 ? Buffer.concat([this.cutCharacter, payload]) : payload;
    const whole = bytes.subarray(0, characterBoundary(bytes));
    this.cutCharacter = Buffer.from(bytes.subarray(whole.length));
    return whole.length === 0 && bytes.length > 0 ? [] : [this.frameMessage(whole)];
  }

  /** A message of one line is handed on as that line. An empty message is an empty line. */
  private frameMessage(payload: Buffer): Incoming {
    const run = payload.length > 0 ? this.splitter.flush(this.splitter.push(payload)) : runOf([""]);
    // The last line ends with the message, so it has no rest to come, even if it reached the limit.
    run.cuts?.delete(run.count - 1);

    const lines: Lines = { kind: "lines", run, startsMidLine: false };
    return run.count > 1 ? { kind: "message", payload, lines } : lines;
  }

  /** Wraps a run for the consumer, and remembers whether its last line was cut. */
  private handOn(run: LineRun): Incoming[] {
    if (run.count === 0) return [];
    const startsMidLine = this.afterCut;
    this.afterCut = run.cuts?.has(run.count - 1) === true;
    return [{ kind: "lines", run, startsMidLine }];
  }
}
