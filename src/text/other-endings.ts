import type { Codec } from "./encoding.ts";
import { LineSplitter } from "./lines.ts";
import { CR, LF, linesOf, type Run, runOf } from "./run.ts";

export type Eol = "lf" | "cr" | "any";
export type Splitter = Pick<LineSplitter, "pendingBytes" | "push" | "flush" | "peek" | "peekBytes">;

export function splitterFor(eol: Eol, limit: number, codec: Codec): Splitter {
  return new (eol === "lf" ? LineSplitter : eol === "cr" ? CrSplitter : AnySplitter)(limit, codec);
}

const swapText = (text: string): string => text.replace(/[\r\n]/g, (each) => (each === "\r" ? "\n" : "\r"));

/** Only CR ends a line. It changes places with LF on the way in, and again on the way out. */
class CrSplitter extends LineSplitter {
  override push(chunk: Buffer): Run {
    return swapped(super.push(Buffer.from(chunk.map((byte) => (byte === CR ? LF : byte === LF ? CR : byte)))));
  }

  override flush(run: Run = { parts: [], count: 0 }): Run {
    return append(run, swapped(super.flush()));
  }

  override peek(maxBytes: number): string {
    return swapText(super.peek(maxBytes));
  }
}

function swapped(run: Run): Run {
  return { ...run, ...runOf(linesOf(run).map(swapText)) };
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
      append(run, super.push(chunk.subarray(start, index + (ending === "\r\n" ? 2 : 1))));
      this.flush(run);
      start = index + ending.length;
      if (index === text.length - 1) this.seconds = ending === "\r" ? "\n\0" : "\r";
    }
    return append(run, super.push(chunk.subarray(start)));
  }
}

function append(run: Run, { parts, count, originals = new Map(), cuts = new Set() }: Run): Run {
  for (const [index, bytes] of originals) run.originals = (run.originals ?? new Map()).set(run.count + index, bytes);
  for (const index of cuts) run.cuts = (run.cuts ?? new Set()).add(run.count + index);
  for (const part of parts) run.parts.push(part);
  run.count += count;
  return run;
}
