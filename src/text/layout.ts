// Formats a run of lines (many lines in one buffer, see run.ts) for the screen or for the transcript. There are two
// ways to do it, which write the same bytes: plain code, and a WebAssembly kernel that takes over in heavy traffic.

import type { ByteSink } from "./byte-sink.ts";
import { kernelFor } from "./kernel/flood.ts";
import type { KernelLayout } from "./kernel/kernel.ts";
import { eachLineWith } from "./needles.ts";
import { lineAt } from "./run.ts";

/** How each line of a run is written: `opening`, then the escaped line, then `closing`. */
export interface Layout extends KernelLayout {
  /** Escapes a line, which is given with its ending. The result must equal what the kernel writes for `format`. */
  escape(line: string): string;
}

/** Formats the lines of `run` from byte `from` until `sink` holds `budget` bytes, and returns where it stopped. */
export function layOut(layout: Layout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  const kernel = kernelFor(run.length - from);
  if (kernel) return kernel.layOut(layout, run, from, sink, budget);
  return layOutPlainly(layout, run, from, sink, budget);
}

/** Does what `layOut` does, and never uses the kernel. It always stops at the end of a line. */
export function layOutPlainly(layout: Layout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  const rest = run.subarray(from);
  let done = 0;
  eachLineWith(rest, undefined, (start, end) => {
    const escaped = layout.escape(lineAt(rest, start, end));
    sink.text(layout.opening + escaped + layout.closing);
    done = end;
    return sink.length >= budget;
  });
  return from + done;
}
