import type { Codec } from "./encoding.ts";
import { LineSplitter } from "./lines.ts";
import { CR, LF, type Run } from "./run.ts";

export type Eol = "lf" | "cr" | "any";
export type Splitter = Pick<LineSplitter, "pendingBytes" | "push" | "flush" | "peek" | "peekBytes">;

export function splitterFor(eol: Eol, limit: number, codec: Codec): Splitter {
  return eol === "any" ? new AnySplitter(limit, codec) : new LineSplitter(limit, codec, eol === "cr" ? CR : LF);
}

/** CR, LF, CR LF, LF CR and CR NUL each end one line. The line keeps the ending, unless its second byte comes late. */
class AnySplitter extends LineSplitter {
  /** The bytes that would only complete the last ending. */
  private seconds = "";

  override push(chunk: Buffer): Run {
    const run: Run = { parts: [], count: 0 };
    const text = chunk.toString("latin1");
    let start = text && this.seconds.includes(text.charAt(0)) ? 1 : 0;
    const endings = /\r[\n\0]?|\n\r?/g;
    endings.lastIndex = start;
    if (text) this.seconds = "";
    for (const { 0: ending, index } of text.matchAll(endings)) {
      if (index === text.length - 1) this.seconds = ending === "\r" ? "\n\0" : "\r";
      // Lines with these endings are taken together, as under lf.
      if (ending === "\n" || ending === "\r\n") continue;
      super.push(chunk.subarray(start, index + 1), run);
      this.flush(run);
      start = index + ending.length;
    }
    return super.push(chunk.subarray(start), run);
  }
}
