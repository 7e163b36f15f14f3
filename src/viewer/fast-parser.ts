// The fast path: the recv and send records that confab itself writes, read from their bytes with no JSON parser.
// {"timestamp":"2026-12-21T14:24:54.310295+00:00","event":"recv","data":"..."}
import { type ByteSink, viewOf } from "../text/byte-sink.ts";
import type { Needle } from "../text/needles.ts";
import { CUT, INNER_LF, LF } from "../text/run.ts";
import { timeOf } from "./record.ts";

const HEAD = /^\{"timestamp":"(.{17})\d\d\.\d{6}(.{6})","event":"(recv|send)","data":"$/;
const HEAD_BYTES = 71;
/** Where the seconds begin, and where their fraction ends. The rest of a head is mostly that of the one before. */
const SECONDS = 31;
const AFTER_SECONDS = 40;
/** Eight bytes from each of these places cover a head, but for its seconds. */
const HEAD_WORDS = [0, 8, 16, SECONDS - 8, AFTER_SECONDS, 48, 56, HEAD_BYTES - 8];
const [QUOTE, BACKSLASH, DOT, BRACE] = [0x22, 0x5c, 0x2e, 0x7d];
const UNESCAPED = new Uint8Array(256);
for (const [letter, byte] of Object.entries({ n: INNER_LF, r: 13, t: 9, '"': QUOTE, "\\": BACKSLASH }))
  UNESCAPED[letter.charCodeAt(0)] = byte;

/** A record whose text has one of these needles has one of the results in its bytes, however it is escaped. */
export function escapedNeedles(needles: Needle[]): Needle[] {
  const escaped = needles.map((needle) => ({ ...needle, text: JSON.stringify(needle.text).slice(1, -1) }));
  const otherwise = needles.some(({ text }) => text.includes("/")) ? ["\\u", "\\/"] : ["\\u"];
  return [
    ...escaped.filter(({ text }) => !text.includes("\\u")),
    ...otherwise.map((text) => ({ text, anyCase: false })),
  ];
}

export class FastParser {
  /** These describe the last head that was read. */
  at = 0;
  offset = 0;
  mark: "<" | ">" = "<";
  private minute = 0;
  private readonly known = viewOf(Buffer.alloc(HEAD_BYTES, 0xff));
  private block: Buffer = Buffer.alloc(0);
  private view = viewOf(this.block);

  /** The block must be valid UTF-8. */
  load(block: Buffer): void {
    this.block = block;
    this.view = viewOf(block);
  }

  /** Whether a record of ours begins here. */
  readHead(start: number): boolean {
    const { block } = this;
    if (!this.hasHead(start)) return false;
    let microseconds = 0;
    for (let at = start + SECONDS; at < start + AFTER_SECONDS; at++) {
      const digit = (block[at] as number) - 0x30;
      if (at === start + SECONDS + 2 ? block[at] !== DOT : digit >>> 0 > 9) return false;
      if (digit >= 0) microseconds = 10 * microseconds + digit;
    }
    this.at = this.minute + microseconds;
    return true;
  }

  /** Where the record ends, if it looks like a whole one of ours. Otherwise -1. */
  skip(start: number): number {
    return this.hasHead(start) ? this.endOf(start) : -1;
  }

  /** Like `skip`, for a record whose head has been read. */
  endOf(start: number): number {
    const { block } = this;
    const newline = block.indexOf(LF, start + HEAD_BYTES);
    return block[newline - 1] === BRACE && block[newline - 2] === QUOTE ? newline + 1 : -1;
  }

  /** Adds the record's text to a run, in a sink that has room, and returns where the record ends. -1 if it is unusual. */
  readData(start: number, run: ByteSink): number {
    const { block, view } = this;
    const { bytes } = run;
    let out = run.length;
    for (let at = start + HEAD_BYTES; at < block.length; ) {
      const plain = copyPlain(view, at, block.length, run.view, out);
      at += plain;
      out += plain;
      let byte = block[at++] ?? 0;
      if (byte === QUOTE) {
        if (block[at] !== BRACE || block[at + 1] !== LF) return -1;
        if (out > run.length && bytes[out - 1] === INNER_LF) bytes[out - 1] = LF;
        else bytes[out++] = CUT;
        run.length = out;
        return at + 2;
      }
      if (byte === BACKSLASH) byte = UNESCAPED[block[at++] ?? 0] as number;
      else if (byte < 0x20) return -1;
      if (byte === 0) return -1;
      bytes[out++] = byte;
      while ((block[at] ?? 0) >= 0x80) bytes[out++] = block[at++] as number;
    }
    return -1;
  }

  private hasHead(start: number): boolean {
    return start + HEAD_BYTES + 3 <= this.block.length && (this.repeatsHead(start) || this.learnHead(start));
  }

  /** Compares eight bytes at a time. As numbers, two equal ones have equal bytes, since no head holds a zero. */
  private repeatsHead(start: number): boolean {
    const { view, known } = this;
    for (let word = 0; word < HEAD_WORDS.length; word++) {
      const at = HEAD_WORDS[word] as number;
      if (view.getFloat64(start + at, true) !== known.getFloat64(at, true)) return false;
    }
    return true;
  }

  private learnHead(start: number): boolean {
    const [, minute, offset, event] = HEAD.exec(this.block.toString("latin1", start, start + HEAD_BYTES)) ?? [];
    const time = minute && timeOf(`${minute}00${offset}`);
    if (!time) return false;
    this.block.copy(new Uint8Array(this.known.buffer, this.known.byteOffset), 0, start, start + HEAD_BYTES);
    this.minute = time.at;
    this.offset = time.offset;
    this.mark = event === "recv" ? "<" : ">";
    return true;
  }
}

/**
 * Copies printable ASCII other than " and \, four bytes
 * at a time, and returns how much. It may stop up to three bytes short of `end`, and write three past its count.
 */
function copyPlain(source: DataView, from: number, end: number, target: DataView, to: number): number {
  let count = 0;
  for (const last = end - from - 4; count <= last; count += 4) {
    const word = source.getInt32(from + count, true);
    target.setInt32(to + count, word, true);
    const controlOrHigh = (word - 0x20202020) | (word + 0x01010101) | word;
    const quoting = ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    const special = (controlOrHigh | quoting) & 0x80808080;
    if (special !== 0) return count + ((31 - Math.clz32(special & -special)) >> 3);
  }
  return count;
}
