// A run is how lines travel between actors: valid UTF-8, each line ending in LF or, when it had no
// newline, in CUT. Nothing on the way has to make a string or an object per line.
import { viewOf } from "./byte-sink.ts";

export const LF = 0x0a;
export const CR = 0x0d;
/** Never a byte of UTF-8. */
export const CUT = 0xff;
export const CUT_MARK: Buffer = Buffer.of(CUT);

/** A run in pieces, so that a socket read need not be copied to join it to the one before. */
export interface Run {
  parts: Buffer[];
  count: number;
}

/** Packs lines, each with its own newline if it has one. */
export function runOf(lines: string[]): Run {
  const parts = lines.flatMap((line) => (line.endsWith("\n") ? [Buffer.from(line)] : [Buffer.from(line), CUT_MARK]));
  return { parts, count: lines.length };
}

export function linesOf(run: Run): string[] {
  const bytes = Buffer.concat(run.parts);
  const lines: string[] = [];
  for (let start = 0; start < bytes.length; ) {
    const cut = bytes.indexOf(CUT, start);
    const end = cut < 0 ? bytes.length : cut;
    const whole = bytes.toString("utf8", start, end).split("\n");
    const unterminated = whole.pop() ?? "";
    for (const line of whole) lines.push(`${line}\n`);
    if (cut >= 0) lines.push(unterminated);
    start = end + 1;
  }
  return lines;
}

/** Drops one trailing LF and then one trailing CR. */
export function chomp(line: string): string {
  const end = line.endsWith("\n") ? line.length - 1 : line.length;
  return line.slice(0, line[end - 1] === "\r" ? end - 1 : end);
}

/** Counts four bytes at a time; this is the network worker's only pass over every byte in JavaScript. */
export function countNewlines(bytes: Uint8Array): number {
  const view = viewOf(bytes);
  const length = bytes.length;
  let count = 0;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const word = view.getInt32(at, true) ^ 0x0a0a0a0a;
    const zeroBytes = ~(((word & 0x7f7f7f7f) + 0x7f7f7f7f) | word) & 0x80808080;
    count = (count + (Math.imul(zeroBytes >>> 7, 0x01010101) >>> 24)) | 0;
  }
  for (; at < length; at++) if (bytes[at] === LF) count++;
  return count;
}
