import type { Codec } from "../text/encoding.ts";
import type { Eol, Splitter } from "../text/lines.ts";
import { splitterFor } from "../text/lines.ts";
import type { LineRun } from "../text/run.ts";
import { CUT, countNewlines, runOf } from "../text/run.ts";
import type { Chunk, Incoming, Lines, TextMessages } from "./incoming.ts";
import { payloadsOf } from "./incoming.ts";

export interface FramerOptions {
  eol: Eol;
  /** A longer line is cut. */
  limit: number;
  codec: Codec;
  /** A binary message is read as lines too, as all of a raw stream is. */
  readsBinary?: boolean;
}

/** Turns one direction of a connection into lines, waiting text and messages. */
export class Framer {
  private readonly splitter: Splitter;
  private afterCut = false;

  constructor(private readonly options: FramerOptions) {
    this.splitter = splitterFor(options.eol, options.limit, options.codec);
  }

  get midLine(): boolean {
    return this.splitter.pendingBytes > 0;
  }

  /** `whole` says that the bytes end a line even without a newline, as a datagram does. */
  push(chunk: Chunk, whole: boolean): Incoming[] {
    const { splitter } = this;
    const { message, texts } = chunk;
    if (texts) return this.texts(texts);
    if (message?.binary && !this.options.readsBinary)
      return [{ kind: "message", payload: message.payload, lines: undefined }];
    if (message) return [this.text(message.payload)];
    const run = splitter.push(chunk);
    const found = this.linesIn(whole ? splitter.flush(run) : run);
    if (whole) this.afterCut = false;
    if (this.midLine)
      found.push({
        kind: "waiting",
        text: (maxBytes) => splitter.peek(maxBytes),
        bytes: (maxBytes) => splitter.peekBytes(maxBytes),
        startsMidLine: this.afterCut,
      });
    return found;
  }

  /** The stream has ended, so text that was waiting is its last line. */
  flush(): Incoming[] {
    return this.linesIn(this.splitter.flush());
  }

  /** Messages of one line each stay one run, so that a flood of them makes no objects. */
  private texts(texts: TextMessages): Incoming[] {
    const { lines, ends, added } = texts;
    const { limit } = this.options;
    const allFit = lines.length <= limit || ends.every((end, index) => end - (ends[index - 1] ?? 0) <= limit);
    if (!allFit || countNewlines(lines) !== ends.length) return payloadsOf(texts).map((payload) => this.text(payload));
    const marked = Buffer.from(lines);
    for (const at of added) marked[at] = CUT;
    return this.linesIn({ parts: [marked], count: ends.length });
  }

  private text(payload: Buffer): Incoming {
    const run = payload.length > 0 ? this.splitter.flush(this.splitter.push(payload)) : runOf([""]);
    // The end of the message is no cut.
    run.cuts?.delete(run.count - 1);
    const lines: Lines = { kind: "lines", run, startsMidLine: false };
    return run.count > 1 ? { kind: "message", payload, lines } : lines;
  }

  private linesIn(run: LineRun): Incoming[] {
    if (run.count === 0) return [];
    const startsMidLine = this.afterCut;
    this.afterCut = run.cuts?.has(run.count - 1) === true;
    return [{ kind: "lines", run, startsMidLine }];
  }
}
