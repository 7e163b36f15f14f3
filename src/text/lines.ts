// Splits the bytes that a peer sends into lines, limits their length, and decodes them. The result is a run: many lines
// of UTF-8 in a few buffers, with no string or object for each line (see run.ts).

import { ByteSink } from "./byte-sink.ts";
import { type Codec, decodeLine, readsAsIs } from "./encoding.ts";
import { CR, CUT_MARK, countNewlines, indexOrEnd, LF, type LineRun, type Originals } from "./run.ts";

/** What ends a received line, as --eol names it. */
export type Eol = "lf" | "cr" | "any";
/** What every kind of line splitter can do. */
export type Splitter = Pick<LineSplitter, "pendingBytes" | "push" | "flush" | "peek" | "peekBytes">;

/** A splitter for this kind of line ending, and for lines of at most `limit` bytes. */
export function splitterFor(eol: Eol, limit: number, codec: Codec): Splitter {
  if (eol === "any") return new AnyEndingSplitter(limit, codec);
  return new LineSplitter(limit, codec, eol === "cr" ? CR : LF);
}

/**
 * Splits a stream into decoded lines. The lines never depend on how the stream was divided into chunks. Between calls
 * the splitter holds less than `limit` bytes, or a part of one character.
 */
export class LineSplitter {
  /** The start of a line whose ending has not come yet. */
  private readonly pending = new ByteSink();

  constructor(
    /** The most bytes in a line, with its ending. A longer line is cut into several. */
    private readonly limit: number,
    private readonly codec: Codec,
    /** The byte that ends a line: LF or CR. */
    private readonly ending = LF,
  ) {}

  /** The length of the unfinished line. */
  get pendingBytes(): number {
    return this.pending.length;
  }

  /** Adds to `run` the lines that this chunk completes, and returns `run`. The run may share the chunk's memory. */
  push(chunk: Buffer, run: LineRun = emptyRun()): LineRun {
    let rest = chunk;
    if (this.pending.length > 0) {
      // Only the bytes that belong to the unfinished line are copied. The rest of the chunk is split where it lies.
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

  /** Adds the unfinished line to `run`, if there is one, and returns `run`. */
  flush(run: LineRun = emptyRun()): LineRun {
    if (this.pending.length > 0) this.addUnterminated(this.pending.release(), run);
    return run;
  }

  /** The text at the start of the unfinished line, such as a prompt. A half-received UTF-8 character is left out. */
  peek(maxBytes: number): string {
    const bytes = this.peekBytes(maxBytes);
    const whole = this.codec.utf8 ? bytes.subarray(0, characterBoundary(bytes)) : bytes;
    return decodeLine(this.codec, whole);
  }

  /** The bytes at the start of the unfinished line. They are valid until the next `push`. */
  peekBytes(maxBytes: number): Buffer {
    return this.pending.contents().subarray(0, maxBytes);
  }

  /** Adds the lines in `bytes`, which begin at the start of a line, to the run. What is left over becomes pending. */
  private split(bytes: Buffer, run: LineRun): void {
    // The bytes from `wholeFrom` to `at` are whole lines within the limit, which have yet to be added.
    let wholeFrom = 0;
    let at = 0;

    while (at < bytes.length) {
      // Every line that ends within the next `limit` bytes is short enough, so one search passes over all of them.
      const window = bytes.subarray(at, at + this.limit);
      const lastNewline = window.lastIndexOf(this.ending);
      if (lastNewline >= 0) {
        at += lastNewline + 1;
        continue;
      }

      const cutLength = this.cutLength(bytes, at, window);
      if (cutLength === 0) break;

      this.addWhole(bytes.subarray(wholeFrom, at), run);
      run.cuts ??= new Set();
      run.cuts.add(run.count);
      this.addUnterminated(bytes.subarray(at, at + cutLength), run);
      at += cutLength;
      wholeFrom = at;
    }

    this.addWhole(bytes.subarray(wholeFrom, at), run);
    this.pending.append(bytes.subarray(at));
  }

  /**
   * The line at `at` has no ending in `window`, which holds its bytes up to the limit. Returns how many bytes to cut
   * off as a line of their own, or 0 to wait for more.
   */
  private cutLength(bytes: Buffer, at: number, window: Buffer): number {
    if (window.length < this.limit) return 0;
    if (!this.codec.utf8) return this.limit;

    // UTF-8 is cut between characters. If the limit is too small for even one character, that character stays whole.
    const boundary = characterBoundary(window);
    return boundary > 0 ? boundary : characterLength(bytes, at);
  }

  /** Adds any number of lines that all have their endings. */
  private addWhole(lines: Buffer, run: LineRun): void {
    if (lines.length === 0) return;
    run.parts.push(this.toRunForm(lines, run));
    run.count += countNewlines(lines, this.ending);
  }

  /** Adds one line that lacks its ending. */
  private addUnterminated(line: Buffer, run: LineRun): void {
    const text = this.toRunForm(line, run);
    run.count++;

    // Where CR ends lines, this line's last byte may be an LF, which `toRunForm` has turned into INNER_LF. In a run, an
    // LF in that place is simply the end of the line, so the LF is put back.
    if (line.at(-1) === LF) run.parts.push(text.subarray(0, -1), Buffer.of(LF));
    else run.parts.push(text, CUT_MARK);
  }

  /** Converts the run's next lines to the form that a run has. If they need decoding, the run keeps their bytes too. */
  private toRunForm(lines: Buffer, run: LineRun): Buffer {
    let utf8 = lines;
    if (!readsAsIs(this.codec, lines)) {
      this.keepOriginals(lines, run);
      utf8 = Buffer.from(this.decode(lines));
    }
    if (this.ending === LF) return utf8;

    // CR ends the lines here. So each LF becomes INNER_LF (0xfe), and a CUT (0xff) follows each CR.
    const marked = utf8.toString("latin1").replaceAll("\n", "\xfe").replaceAll("\r", "\r\xff");
    return Buffer.from(marked, "latin1");
  }

  private keepOriginals(lines: Buffer, run: LineRun): void {
    const kept = run.originals instanceof KeptBytes ? run.originals : new KeptBytes(this.codec, this.ending);
    kept.add(run.count, lines);
    run.originals = kept;
  }

  /**
   * Decodes lines, in one call where that is possible. Two kinds of codec need a call for each line. Under utf8-NAME,
   * each line may be in either encoding. Under ISO-2022-JP, a shift of character set must not reach the next line.
   */
  private decode(lines: Buffer): string {
    const { codec, ending } = this;
    const lineByLine = codec.legacy && (codec.utf8 || codec.shifts);
    if (!lineByLine) return decodeLine(codec, lines);

    const texts = splitBytes(lines, ending).map((line) => decodeLine(codec, line));
    const separator = String.fromCharCode(ending);
    const lastEnding = lines.at(-1) === ending ? separator : "";
    return texts.join(separator) + lastEnding;
  }
}

/**
 * The splitter for --eol any, under which CR, LF, CR LF, LF CR and CR NUL each end one line. A line keeps the first
 * byte of its ending. The second byte is kept only for a CR LF that comes in one chunk.
 */
class AnyEndingSplitter extends LineSplitter {
  /** If the last chunk ended with an ending of one byte, these are the bytes that would make it an ending of two. */
  private secondBytes = "";

  override push(chunk: Buffer): LineRun {
    const run = emptyRun();
    const text = chunk.toString("latin1");
    const completesEnding = text !== "" && this.secondBytes.includes(text.charAt(0));
    if (text !== "") this.secondBytes = "";

    let start = completesEnding ? 1 : 0;
    const endings = /\r[\n\0]?|\n\r?/g;
    endings.lastIndex = start;
    for (const { 0: ending, index } of text.matchAll(endings)) {
      if (index === text.length - 1) this.secondBytes = ending === "\r" ? "\n\0" : "\r";
      // The base class knows these two endings, and takes many such lines in one call.
      if (ending === "\n" || ending === "\r\n") continue;

      super.push(chunk.subarray(start, index + 1), run);
      this.flush(run);
      start = index + ending.length;
    }
    return super.push(chunk.subarray(start), run);
  }
}

function emptyRun(): LineRun {
  return { parts: [], count: 0 };
}

/** Neighbouring lines of a run, as they were received. */
interface KeptLines {
  /** The index in the run of the first of these lines. */
  firstIndex: number;
  bytes: Buffer;
  /** The bytes split into lines. Most are never asked for, so the splitting waits for the first request. */
  lines?: Buffer[];
}

/** Keeps the received bytes of the lines that had to be decoded, for code that needs exactly what the peer sent. */
class KeptBytes implements Originals {
  private readonly groups: KeptLines[] = [];

  constructor(
    private readonly codec: Codec,
    private readonly ending: number,
  ) {}

  /** The bytes are copied, because they may lie in a buffer that will be reused for the next line. */
  add(firstIndex: number, bytes: Buffer): void {
    this.groups.push({ firstIndex, bytes: Buffer.from(bytes) });
  }

  get(index: number): Buffer | undefined {
    const group = this.groups.findLast(({ firstIndex }) => firstIndex <= index);
    if (!group) return undefined;

    group.lines ??= splitBytes(group.bytes, this.ending);
    const line = group.lines[index - group.firstIndex];
    return line && !readsAsIs(this.codec, line) ? line : undefined;
  }
}

/** Splits bytes into lines at each `ending` byte, which is left out. The lines share the memory of `bytes`. */
export function splitBytes(bytes: Buffer, ending: number): Buffer[] {
  const lines: Buffer[] = [];
  let start = 0;
  while (start < bytes.length) {
    const end = indexOrEnd(bytes, ending, start);
    lines.push(bytes.subarray(start, end));
    start = end + 1;
  }
  return lines;
}

// In UTF-8, a character is a lead byte and up to three continuation bytes (RFC 3629, section 4).

/** The length of `bytes`, less a UTF-8 character that is unfinished at their end. */
export function characterBoundary(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes.readUInt8(bytes.length - back);
    if (isContinuation(byte)) continue;

    const isUnfinished = sequenceLength(byte) > back;
    return isUnfinished ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

/** The length of the character at `at`, or 0 while more of it may come. A broken character ends where it breaks. */
function characterLength(bytes: Buffer, at: number): number {
  const expected = sequenceLength(bytes.readUInt8(at));
  for (let length = 1; length < expected; length++) {
    if (at + length === bytes.length) return 0;
    if (!isContinuation(bytes.readUInt8(at + length))) return length;
  }
  return expected;
}

function isContinuation(byte: number): boolean {
  return (byte & 0xc0) === 0x80;
}

/** The length of the character that `lead` begins. A byte that cannot begin a character stands alone, as ASCII does. */
function sequenceLength(lead: number): number {
  if (lead < 0xc2 || lead > 0xf4) return 1;
  if (lead < 0xe0) return 2;
  return lead < 0xf0 ? 3 : 4;
}
