// The kernel is a small WebAssembly module that counts and formats lines sixteen bytes at a time, with SIMD
// instructions. This file starts the module, and copies bytes into and out of its memory. Importing the file compiles
// the module, so other code reaches it through flood.ts, which loads it only when there is much to do.
//
// The kernel's input is a run of lines: UTF-8 in which every line ends in LF or in the byte CUT (see ../run.ts).

import type { ByteSink } from "../byte-sink.ts";
import { UNPRINTABLE } from "../escapes.ts";
import { BINARY } from "./binary.ts";

/** How the kernel writes each line: `opening`, then the line with its special characters escaped, then `closing`. */
export interface KernelLayout {
  opening: string;
  closing: string;
  /**
   * How the line is escaped.
   * - "json": as the inside of a JSON string, with the line's ending.
   * - "screen": without its ending, and with a stand-in such as ^[ for each unprintable character.
   * - "colours": as "screen", except that ESC passes, and a line that has an ESC ends with a reset of the colours.
   */
  format: "json" | "screen" | "colours";
  /** Written before each sequence of stand-ins, for example to turn on reverse video. */
  before?: string;
  /** Written after each sequence of stand-ins. */
  after?: string;
  /** Whether a call may stop in the middle of a very long line, so that the line is written in pieces. */
  divisible?: boolean;
}

/** A number that the module exports. */
interface ExportedNumber {
  value: number;
}

/** Formats `length` bytes of the input region into the output region, and returns how many bytes it took. */
type FormatFunction = (length: number, startsLine: boolean, budget: number) => number;

/** What assembly.ts exports. Each member is described there. */
interface KernelExports extends Record<KernelLayout["format"], FormatFunction> {
  memory: WebAssembly.Memory;
  TEXTS: ExportedNumber;
  TEXT_BYTES: ExportedNumber;
  INPUT: ExportedNumber;
  INPUT_BYTES: ExportedNumber;
  OUTPUT: ExportedNumber;
  outputEnd: ExportedNumber;
  count(length: number, byte: number): number;
}

// The two bytes that end a line. They are repeated from run.ts, which uses the kernel and so cannot be imported here.
const LF = 0x0a;
const CUT = 0xff;

/**
 * A character may cross the end of the kernel's input, and the kernel also looks at the character after that one. So
 * two more characters, of up to four bytes each, are copied in.
 */
const LOOKAHEAD_BYTES = 8;
/** A divisible line is interrupted this far past the budget. A larger value divides fewer lines, and holds more. */
const PIECE_BYTES = 1 << 20;
/** The kernel takes its budget as a 32-bit integer, in which Infinity would become 0. */
const MAX_BUDGET = 1 << 30;
/** In the kernel's memory, each text of a layout follows its length, which is a 32-bit integer. */
const LENGTH_BYTES = 4;

const isPrintable = (code: number): boolean => !UNPRINTABLE.test(String.fromCodePoint(code));
const module = new WebAssembly.Module(Uint8Array.fromBase64(BINARY));
const kernel = new WebAssembly.Instance(module, { assembly: { isPrintable } }).exports as unknown as KernelExports;
const memory = Buffer.from(kernel.memory.buffer);
const INPUT = kernel.INPUT.value;
const INPUT_BYTES = kernel.INPUT_BYTES.value;
const OUTPUT = kernel.OUTPUT.value;

/** The texts that are in the kernel's memory now, by slot. */
const storedTexts: string[] = [];

/** How many times `byte` occurs in `bytes`. */
export function count(bytes: Buffer, byte: number): number {
  let total = 0;
  for (let at = 0; at < bytes.length; at += INPUT_BYTES) {
    const copied = bytes.copy(memory, INPUT, at, Math.min(at + INPUT_BYTES, bytes.length));
    total += kernel.count(copied, byte);
  }
  return total;
}

/** Formats the lines of `run` from byte `from` until `sink` holds `budget` bytes, and returns where it stopped. */
export function layOut(layout: KernelLayout, run: Buffer, from: number, sink: ByteSink, budget: number): number {
  storeText(0, layout.opening);
  storeText(1, layout.closing);
  storeText(2, layout.before ?? "");
  storeText(3, layout.after ?? "");

  const midLineBudget = layout.divisible ? budget + PIECE_BYTES : Infinity;
  // A huge line has to fit in the sink whole. If the sink grew step by step, each smaller buffer would be left behind.
  if (!layout.divisible) sink.reserve(run.length - from);

  let at = from;
  do {
    const length = Math.min(INPUT_BYTES, run.length - at);
    const room = Math.max(0, Math.min(budget - sink.length, MAX_BUDGET));
    run.copy(memory, INPUT, at, Math.min(at + INPUT_BYTES + LOOKAHEAD_BYTES, run.length));
    at += kernel[layout.format](length, startsLine(run, at), room);
    sink.append(memory.subarray(OUTPUT, kernel.outputEnd.value));
  } while (at < run.length && sink.length < (startsLine(run, at) ? budget : midLineBudget));
  return at;
}

function startsLine(run: Buffer, at: number): boolean {
  return at === 0 || run[at - 1] === LF || run[at - 1] === CUT;
}

/** Puts a text of the layout in its slot of the kernel's memory. A text that is too long for the slot is cut. */
function storeText(slot: number, text: string): void {
  if (storedTexts[slot] === text) return;
  storedTexts[slot] = text;

  const slotBytes = kernel.TEXT_BYTES.value;
  const at = kernel.TEXTS.value + slot * slotBytes;
  const length = memory.write(text, at + LENGTH_BYTES, slotBytes - LENGTH_BYTES);
  memory.writeUInt32LE(length, at);
}
