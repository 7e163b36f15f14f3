import { ByteSink } from "./byte-sink.ts";
import { type Codec, decodeLine, readsAsIs } from "./encoding.ts";
import { CR, CUT_MARK, countNewlines, LF, type LineRun, type Originals } from "./run.ts";

/**
 * Splits bytes into decoded lines of at most `limit` bytes, newline included. The lines never depend
 * on how the bytes were chunked. Between calls it holds less than `limit` bytes, or one character.
 */
export class LineSplitter {
  private readonly pending = new ByteSink();

  constructor(
    private readonly limit: number,
    private readonly codec: Codec,
    private readonly ending = LF,
  ) {}

  get pendingBytes(): number {
    return this.pending.length;
  }

  /** The run may point into `chunk`. */
  push(chunk: Buffer, run: LineRun = { parts: [], count: 0 }): LineRun {
    let rest = chunk;
    if (this.pending.length > 0) {
      const newline = chunk.indexOf(this.ending);
      const headLength = newline < 0 ? chunk.length : newline + 1;
      this.pending.append(chunk.subarray(0, headLength));
      if (newline < 0 && this.pending.length < this.limit) return run;
      this.split(this.pending.release(), run);
      rest = chunk.subarray(headLength);
    }
    this.split(rest, run);
    return run;
  }

  /** Adds the unterminated last line, if there is one. */
  flush(run: LineRun = { parts: [], count: 0 }): LineRun {
    if (this.pending.length > 0) this.addCut(this.pending.release(), run);
    return run;
  }

  /** The start of the unterminated line, without a half-received character. */
  peek(maxBytes: number): string {
    const bytes = this.peekBytes(maxBytes);
    return decodeLine(this.codec, this.codec.utf8 ? bytes.subarray(0, characterBoundary(bytes)) : bytes);
  }

  peekBytes(maxBytes: number): Buffer {
    return this.pending.contents().subarray(0, maxBytes);
  }

  private split(bytes: Buffer, run: LineRun): void {
    let wholeFrom = 0;
    let at = 0;
    while (at < bytes.length) {
      // Every line up to the window's last newline is within the limit, so hop there.
      const window = bytes.subarray(at, at + this.limit);
      const newline = window.lastIndexOf(this.ending);
      if (newline >= 0) {
        at += newline + 1;
        continue;
      }
      if (window.length < this.limit) break;
      const cut = this.codec.utf8 ? characterBoundary(window) || characterLength(bytes, at) : this.limit;
      if (cut === 0) break;
      this.addWhole(bytes.subarray(wholeFrom, at), run);
      run.cuts = (run.cuts ?? new Set()).add(run.count);
      this.addCut(bytes.subarray(at, at + cut), run);
      at += cut;
      wholeFrom = at;
    }
    this.addWhole(bytes.subarray(wholeFrom, at), run);
    this.pending.append(bytes.subarray(at));
  }

  private addWhole(lines: Buffer, run: LineRun): void {
    if (lines.length === 0) return;
    run.parts.push(this.decoded(lines, run));
    run.count += countNewlines(lines, this.ending);
  }

  private addCut(line: Buffer, run: LineRun): void {
    const text = this.decoded(line, run);
    run.count++;
    // Only where CR ends the lines can a cut one end in LF.
    if (line.at(-1) === LF) run.parts.push(text.subarray(0, -1), Buffer.of(LF));
    else run.parts.push(text, CUT_MARK);
  }

  /** The next lines of the run, in the form that a run has them. */
  private decoded(lines: Buffer, run: LineRun): Buffer {
    const { codec, ending } = this;
    let bytes = lines;
    if (!readsAsIs(codec, lines)) {
      const kept = run.originals instanceof KeptBytes ? run.originals : new KeptBytes(codec, ending);
      kept.add(run.count, lines);
      run.originals = kept;
      // With a fallback each line decides for itself, and a shift must not reach the next line.
      const end = String.fromCharCode(ending);
      const apart = (): string =>
        splitBytes(lines, ending)
          .map((line) => decodeLine(codec, line))
          .join(end) + (lines.at(-1) === ending ? end : "");
      bytes = Buffer.from(codec.legacy && (codec.utf8 || codec.shifts) ? apart() : decodeLine(codec, lines));
    }
    if (ending === LF) return bytes;
    return Buffer.from(bytes.toString("latin1").replaceAll("\n", "\xfe").replaceAll("\r", "\r\xff"), "latin1");
  }
}

function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

function sequenceLength(lead: number): number {
  if (lead < 0xc2 || lead > 0xf4) return 1;
  return lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
}

/** The length of `bytes` without a UTF-8 sequence that is unfinished at its end. */
export function characterBoundary(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes.readUInt8(bytes.length - back);
    if (!isContinuation(byte)) return sequenceLength(byte) > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

/** The length of the sequence at `at`, or 0 while more of it may come. */
function characterLength(bytes: Buffer, at: number): number {
  const expected = sequenceLength(bytes.readUInt8(at));
  for (let length = 1; length < expected; length++) {
    if (at + length === bytes.length) return 0;
    if (!isContinuation(bytes.readUInt8(at + length))) return length;
  }
  return expected;
}

interface Stretch {
  /** The place of its first line in the run. */
  first: number;
  bytes: Buffer;
  /** It is cut into lines only if somebody asks. */
  lines?: Buffer[];
}

/** The bytes of lines that had to be decoded. */
export class KeptBytes implements Originals {
  private readonly stretches: Stretch[] = [];

  constructor(
    private readonly codec: Codec,
    private readonly ending: number,
  ) {}

  /** They are copied, as they may lie in the buffer that will hold the next line. */
  add(first: number, bytes: Buffer): void {
    this.stretches.push({ first, bytes: Buffer.from(bytes) });
  }

  get(index: number): Buffer | undefined {
    const stretch = this.stretches.findLast(({ first }) => first <= index);
    if (!stretch) return undefined;
    stretch.lines ??= splitBytes(stretch.bytes, this.ending);
    const line = stretch.lines[index - stretch.first];
    return line && !readsAsIs(this.codec, line) ? line : undefined;
  }
}

/** Without their endings. */
export function splitBytes(bytes: Buffer, ending: number): Buffer[] {
  const lines: Buffer[] = [];
  for (let start = 0; start < bytes.length; ) {
    const end = Math.min(bytes.indexOf(ending, start) >>> 0, bytes.length);
    lines.push(bytes.subarray(start, end));
    start = end + 1;
  }
  return lines;
}

export type Eol = "lf" | "cr" | "any";
export type Splitter = Pick<LineSplitter, "pendingBytes" | "push" | "flush" | "peek" | "peekBytes">;

export function splitterFor(eol: Eol, limit: number, codec: Codec): Splitter {
  return eol === "any" ? new AnySplitter(limit, codec) : new LineSplitter(limit, codec, eol === "cr" ? CR : LF);
}

/** CR, LF, CR LF, LF CR and CR NUL each end one line. The line keeps the ending, unless its second byte comes late. */
class AnySplitter extends LineSplitter {
  /** The bytes that would only complete the last ending. */
  private seconds = "";

  override push(chunk: Buffer): LineRun {
    const run: LineRun = { parts: [], count: 0 };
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
