// A run is how lines travel between actors: valid UTF-8, each line ending in LF or, when it had no
// newline, in CUT. Nothing on the way has to make a string or an object per line.

import { kernelFor } from "./kernel/flood.ts";

export const LF = 0x0a;
export const CR = 0x0d;
/** Never a byte of UTF-8. */
export const CUT = 0xff;
export const CUT_MARK: Buffer = Buffer.of(CUT);
/** Stands for an LF inside a line, as there can be under --eol cr. It is never a byte of UTF-8 either. */
export const INNER_LF = 0xfe;

export interface Originals {
  get(index: number): Buffer | undefined;
}

/** A run in pieces, so that a socket read need not be copied to join it to the one before. */
export interface LineRun {
  parts: Buffer[];
  count: number;
  /** The bytes that came, for each line whose text is not those bytes, by its place in the run. */
  originals?: Originals;
  /** The places of the lines that were cut at the limit, so that the next line is their rest. */
  cuts?: Set<number>;
}

/** Packs lines, each with its own newline if it has one. */
export function runOf(lines: string[]): LineRun {
  const parts = lines.flatMap((line) => {
    const bytes = Buffer.from(line);
    for (let at = bytes.indexOf(LF); at >= 0 && at < bytes.length - 1; at = bytes.indexOf(LF, at)) bytes[at] = INNER_LF;
    return line.endsWith("\n") ? [bytes] : [bytes, CUT_MARK];
  });
  return { parts, count: lines.length };
}

/** The line between these bounds, with its newline if it has one. */
export function lineAt(bytes: Buffer, start: number, end: number): string {
  const stop = bytes[end - 1] === CUT ? end - 1 : end;
  const line = bytes.toString("utf8", start, stop);
  if (!line.includes("\ufffd")) return line;
  return Buffer.from(bytes.subarray(start, stop).map((byte) => (byte === INNER_LF ? LF : byte))).toString();
}

/** The text of the line between these bounds, without its ending. */
export function textAt(bytes: Buffer, start: number, end: number): string {
  return chomp(lineAt(bytes, start, end));
}

export function linesOf(run: LineRun): string[] {
  const bytes = Buffer.concat(run.parts);
  const lines: string[] = [];
  for (let start = 0, cut = -1, newline = -1; start < bytes.length; ) {
    if (cut < start) cut = bytes.indexOf(CUT, start) >>> 0;
    if (newline < start) newline = bytes.indexOf(LF, start) >>> 0;
    const end = Math.min(cut, newline, bytes.length - 1) + 1;
    lines.push(lineAt(bytes, start, end));
    start = end;
  }
  return lines;
}

/** A run of several lines, as all but the last, and the last. */
export function splitOffLast({ parts, count, cuts, originals }: LineRun): [LineRun, LineRun] {
  const bytes = Buffer.concat(parts);
  const start = Math.max(bytes.lastIndexOf(LF, -2), bytes.lastIndexOf(CUT, -2)) + 1;
  const original = originals?.get(count - 1);
  return [
    { parts: [bytes.subarray(0, start)], count: count - 1, cuts, originals },
    { parts: [bytes.subarray(start)], count: 1, originals: original && new Map([[0, original]]) },
  ];
}

export function startsLine(run: Buffer, at: number): boolean {
  return at === 0 || run[at - 1] === LF || run[at - 1] === CUT;
}

/** Drops one trailing LF and then one trailing CR. */
export function chomp(line: string): string {
  const end = line.endsWith("\n") ? line.length - 1 : line.length;
  return line.slice(0, line[end - 1] === "\r" ? end - 1 : end);
}

export function countNewlines(bytes: Buffer, newline: number = LF): number {
  const kernel = kernelFor(bytes.length);
  if (kernel) return kernel.count(bytes, newline);
  let count = 0;
  for (let at = bytes.indexOf(newline); at >= 0; at = bytes.indexOf(newline, at + 1)) count++;
  return count;
}
