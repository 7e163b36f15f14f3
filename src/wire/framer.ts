import { describeBinary } from "../base/units.ts";
import type { Splitter } from "../text/other-endings.ts";
import type { Run } from "../text/run.ts";
import { CUT } from "../text/run.ts";
import type { Chunk, Incoming } from "./incoming.ts";

/** Turns one direction of a connection into lines, waiting text and messages. */
export class Framer {
  private afterCut = false;

  constructor(private readonly splitter: Splitter) {}

  get midLine(): boolean {
    return this.splitter.pendingBytes > 0;
  }

  /** `whole` says that the bytes end a line even without a newline, as a datagram does. */
  push(chunk: Chunk, whole: boolean): Incoming[] {
    const { splitter } = this;
    if (chunk.binary) return [{ kind: "message", payload: chunk.binary, line: describeBinary(chunk.binary) }];
    const bytes = chunk.added ? Buffer.from(chunk) : chunk;
    const run = splitter.push(bytes);
    // Whole lines of UTF-8 are not copied, so this marks in the run which lines had no newline of their own.
    for (const at of chunk.added ?? []) bytes[at] = CUT;
    const found = this.linesIn(whole ? splitter.flush(run) : run);
    if (whole) this.afterCut = false;
    if (this.midLine)
      found.push({ kind: "waiting", text: (maxBytes) => splitter.peek(maxBytes), startsMidLine: this.afterCut });
    return found;
  }

  /** The stream has ended, so text that was waiting is its last line. */
  flush(): Incoming[] {
    return this.linesIn(this.splitter.flush());
  }

  private linesIn(run: Run): Incoming[] {
    if (run.count === 0) return [];
    const startsMidLine = this.afterCut;
    this.afterCut = run.cuts?.has(run.count - 1) === true;
    return [{ kind: "lines", run, startsMidLine }];
  }
}
