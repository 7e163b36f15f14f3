import type { ByteSink } from "../byte-sink.ts";
import { UNPRINTABLE } from "../escapes.ts";
import type { Layout } from "../layout.ts";
import { startsLine } from "../run.ts";
import { BINARY } from "./binary.ts";

type Format = (length: number, startsLine: boolean, budget: number) => number;
type Places = Record<"TEXTS" | "TEXT_BYTES" | "INPUT" | "INPUT_BYTES" | "OUTPUT" | "outputEnd", { value: number }>;
interface Exports extends Places, Record<Layout["format"], Format> {
  memory: WebAssembly.Memory;
  count(length: number, byte: number): number;
}

/** The kernel looks at the character after the one that crosses the end of its input. */
const LOOKAHEAD_BYTES = 8;
/** A line that may be divided is cut after this much. */
const PIECE_BYTES = 1 << 20;

const isPrintable = (code: number): boolean => !UNPRINTABLE.test(String.fromCodePoint(code));
const module = new WebAssembly.Module(Uint8Array.fromBase64(BINARY));
const kernel = new WebAssembly.Instance(module, { assembly: { isPrintable } }).exports as unknown as Exports;
const memory = Buffer.from(kernel.memory.buffer);
const [INPUT, INPUT_BYTES, OUTPUT] = [kernel.INPUT.value, kernel.INPUT_BYTES.value, kernel.OUTPUT.value];
const texts: string[] = [];

export function count(bytes: Buffer, byte: number): number {
  let total = 0;
  for (let at = 0; at < bytes.length; at += INPUT_BYTES)
    total += kernel.count(bytes.copy(memory, INPUT, at, Math.min(at + INPUT_BYTES, bytes.length)), byte);
  return total;
}

export function layOut(layout: Layout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  [layout.opening, layout.closing, layout.before ?? "", layout.after ?? ""].forEach(setText);
  const longest = layout.divisible ? budget + PIECE_BYTES : Infinity;
  // Growing step by step would leave each smaller buffer behind.
  if (!layout.divisible) sink.reserve(run.length - from);
  let at = from;
  do {
    run.copy(memory, INPUT, at, Math.min(at + INPUT_BYTES + LOOKAHEAD_BYTES, run.length));
    const room = Math.max(0, Math.min(budget - sink.length, 1 << 30));
    at += kernel[layout.format](Math.min(INPUT_BYTES, run.length - at), startsLine(run, at), room);
    sink.append(memory.subarray(OUTPUT, kernel.outputEnd.value));
  } while (at < run.length && sink.length < (startsLine(run, at) ? budget : longest));
  return at;
}

function setText(text: string, index: number): void {
  if (texts[index] === text) return;
  texts[index] = text;
  const size = kernel.TEXT_BYTES.value;
  const at = kernel.TEXTS.value + index * size;
  memory.writeUInt32LE(memory.write(text, at + 4, size - 4), at);
}
