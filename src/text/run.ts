// A run is many lines in one buffer, usually all the whole lines of one read from a socket. Lines travel between
// confab's threads in this form, so that nothing on the way has to make a string or an object for each line.
//
// A run is valid UTF-8, apart from two marker bytes that UTF-8 never uses. Every line ends in LF, or in the marker CUT
// if it has no LF of its own. The lines "one\r\n", "two" and "three\n" are stored as:
//
//     o n e CR LF t w o CUT t h r e e LF

import { kernelFor } from "./kernel/flood.ts";

/** Line feed, "\n". */
export const LF = 0x0a;
/** Carriage return, "\r". */
export const CR = 0x0d;
/** Marks the end of a line that does not end in LF. The marker is not part of the line. */
export const CUT = 0xff;
/** CUT as a buffer, to be added to the parts of a run. */
export const CUT_MARK: Buffer = Buffer.of(CUT);
/** Stands for an LF in the middle of a line. Under --eol cr, for example, only CR ends a line, and LF is text. */
export const INNER_LF = 0xfe;

/** The bytes of a run's lines as they were received, before they were decoded into UTF-8. */
export interface Originals {
  /** The bytes of the line with this index, or undefined if decoding did not change them. */
  get(index: number): Buffer | undefined;
}

/** A run, and what is known about its lines. */
export interface LineRun {
  /** The run is these buffers joined. They are kept apart so that a read need not be copied to join the one before. */
  parts: Buffer[];
  /** The number of lines. */
  count: number;
  /** Present if decoding changed any line. */
  originals?: Originals;
  /** The indexes of the lines that were cut at the length limit. The line after such a line is its continuation. */
  cuts?: Set<number>;
}

/** Packs lines into a run. Each line is given with its own ending, if it has one. */
export function runOf(lines: string[]): LineRun {
  const parts = lines.flatMap((line) => {
    const bytes = Buffer.from(line);
    markInnerNewlines(bytes);
    return line.endsWith("\n") ? [bytes] : [bytes, CUT_MARK];
  });
  return { parts, count: lines.length };
}

/** Overwrites each LF with INNER_LF, unless the LF is the line's last byte. */
function markInnerNewlines(line: Buffer): void {
  let at = line.indexOf(LF);
  while (at >= 0 && at < line.length - 1) {
    line[at] = INNER_LF;
    at = line.indexOf(LF, at);
  }
}

/** Decodes the line of a run that lies from `start` to `end`. The result keeps the line's ending, if it has one. */
export function lineAt(bytes: Buffer, start: number, end: number): string {
  const stop = bytes[end - 1] === CUT ? end - 1 : end;
  const line = bytes.toString("utf8", start, stop);
  // INNER_LF is not UTF-8, and decodes as U+FFFD. So a line without that character needs no second look.
  if (!line.includes("\ufffd")) return line;

  const restored = bytes.subarray(start, stop).map((byte) => (byte === INNER_LF ? LF : byte));
  return Buffer.from(restored).toString();
}

/** Decodes the line of a run that lies from `start` to `end`, without its ending. */
export function textAt(bytes: Buffer, start: number, end: number): string {
  return chomp(lineAt(bytes, start, end));
}

/** Decodes all the lines of a run. Each keeps its ending, if it has one. */
export function linesOf(run: LineRun): string[] {
  const bytes = Buffer.concat(run.parts);
  const lines: string[] = [];
  // Both places are remembered, so that a run with no CUT is not searched to its end again for every line.
  let nextCut = -1;
  let nextNewline = -1;
  let start = 0;

  while (start < bytes.length) {
    if (nextCut < start) nextCut = indexOrEnd(bytes, CUT, start);
    if (nextNewline < start) nextNewline = indexOrEnd(bytes, LF, start);
    const end = Math.min(nextCut, nextNewline, bytes.length - 1) + 1;
    lines.push(lineAt(bytes, start, end));
    start = end;
  }
  return lines;
}

/** The place of the first `byte` at or after `from`, or the length of `bytes` if there is none. */
export function indexOrEnd(bytes: Buffer, byte: number, from: number): number {
  const index = bytes.indexOf(byte, from);
  return index < 0 ? bytes.length : index;
}

/** Divides a run of several lines into two runs: all the lines but the last, and the last line. */
export function splitOffLast({ parts, count, cuts, originals }: LineRun): [LineRun, LineRun] {
  const bytes = Buffer.concat(parts);
  // The searches begin at -2 to pass over the last byte, which ends the last line.
  const lastStart = Math.max(bytes.lastIndexOf(LF, -2), bytes.lastIndexOf(CUT, -2)) + 1;
  const lastOriginal = originals?.get(count - 1);
  return [
    { parts: [bytes.subarray(0, lastStart)], count: count - 1, cuts, originals },
    { parts: [bytes.subarray(lastStart)], count: 1, originals: lastOriginal && new Map([[0, lastOriginal]]) },
  ];
}

/** Neighbouring lines of a run, of which either all were cut at the length limit or none was. */
export interface Stretch {
  run: LineRun;
  isCut: boolean;
}

/** Divides a run wherever a line that was cut meets one that was not. */
export function splitAtCuts(run: LineRun): Stretch[] {
  const { count, cuts, originals } = run;
  if (!cuts?.size) return [{ run, isCut: false }];

  const bytes = Buffer.concat(run.parts);
  const stretches: Stretch[] = [];
  let first = { index: 0, start: 0 };
  let end = 0;
  // Both places are remembered, as in `linesOf`.
  let nextCut = -1;
  let nextNewline = -1;
  for (let index = 0; index < count; index++) {
    if (nextCut < end) nextCut = indexOrEnd(bytes, CUT, end);
    if (nextNewline < end) nextNewline = indexOrEnd(bytes, LF, end);
    end = Math.min(nextCut, nextNewline) + 1;
    const isCut = cuts.has(index);
    if (index + 1 < count && cuts.has(index + 1) === isCut) continue;

    const firstIndex = first.index;
    const stretch: LineRun = { parts: [bytes.subarray(first.start, end)], count: index + 1 - firstIndex };
    if (isCut) stretch.cuts = new Set(Array(stretch.count).keys());
    if (originals) stretch.originals = { get: (line) => originals.get(firstIndex + line) };
    stretches.push({ run: stretch, isCut });
    first = { index: index + 1, start: end };
  }
  return stretches;
}

/** Whether a line of the run begins at byte `at`. */
export function startsLine(run: Buffer, at: number): boolean {
  return at === 0 || run[at - 1] === LF || run[at - 1] === CUT;
}

/** Drops one trailing LF and then one trailing CR. */
export function chomp(line: string): string {
  const end = line.endsWith("\n") ? line.length - 1 : line.length;
  return line.slice(0, line[end - 1] === "\r" ? end - 1 : end);
}

/** How many times the byte `newline` occurs in `bytes`. In heavy traffic a WebAssembly kernel does the counting. */
export function countNewlines(bytes: Buffer, newline: number = LF): number {
  const kernel = kernelFor(bytes.length);
  if (kernel) return kernel.count(bytes, newline);

  let count = 0;
  for (let at = bytes.indexOf(newline); at >= 0; at = bytes.indexOf(newline, at + 1)) count++;
  return count;
}
