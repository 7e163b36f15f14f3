import type { ByteSink } from "./byte-sink.ts";
import { kernelFor } from "./kernel/flood.ts";
import { eachLineWith } from "./needles.ts";
import { lineAt } from "./run.ts";

/** How each line of a run is written, on the screen or in the transcript. */
export interface Layout {
  opening: string;
  closing: string;
  /** What goes between them, for a line with its ending. */
  escape(line: string): string;
  /** The kernel's name for the same. "colours" is "screen", but each ESC passes, and a line with one ends reset. */
  format: "json" | "screen" | "colours";
  /** What surrounds stand-ins on the screen. */
  before?: string;
  after?: string;
  /** A very long line may be written in pieces. */
  divisible?: boolean;
}

/** Writes a run from byte `from` until the sink holds `budget` bytes, and returns where it stopped. */
export function layOut(layout: Layout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  return (kernelFor(run.length - from)?.layOut ?? layOutPlainly)(layout, run, from, sink, budget);
}

export function layOutPlainly(layout: Layout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  const rest = run.subarray(from);
  let done = 0;
  eachLineWith(rest, undefined, (start, end) => {
    sink.text(layout.opening + layout.escape(lineAt(rest, start, end)) + layout.closing);
    done = end;
    return sink.length >= budget;
  });
  return from + done;
}
