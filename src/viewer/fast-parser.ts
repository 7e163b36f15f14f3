// Nearly every line of a transcript is a sent or received line that confab itself wrote, always in this form:
//
//   {"timestamp":"2026-12-21T14:24:54.310295+00:00","event":"recv","data":"PING :a\r\n"}
//   |<------------------------------ the head --------------------------->|
//
// This file reads such records straight from their bytes, which is several times faster than JSON.parse. It declines
// any record that differs in the least, and the caller then gives that record to JSON.parse. The one addition that it
// knows is the number and address of a listener's client.
import { type ByteSink, viewOf } from "../text/byte-sink.ts";
import type { Needle } from "../text/needles.ts";
import { CR, CUT, INNER_LF, LF } from "../text/run.ts";
import { ClientTails } from "./client-tails.ts";
import { parseTimestamp, type RecordFields } from "./record.ts";

/** Captures the timestamp up to its seconds, the offset from UTC, and the event. */
const HEAD = /^\{"timestamp":"(.{17})\d\d\.\d{6}(.{6})","event":"(recv|send)","data":"$/;
/** Every head has this length, as "recv" and "send" are equally long. */
const HEAD_BYTES = 71;
/** A record with empty data has a quote, a brace and a newline after its head. */
const MIN_RECORD_BYTES = HEAD_BYTES + 3;

/** Where the seconds lie in a head, with their six decimals. The rest of a head seldom changes between records. */
const SECONDS_START = 31;
const SECONDS_POINT = 33;
const SECONDS_END = 40;
/** Words of eight bytes at these places cover all of a head but its seconds. Some of the words overlap. */
const HEAD_WORDS = [0, 8, 16, SECONDS_START - 8, SECONDS_END, 48, 56, HEAD_BYTES - 8];

const TAB = 0x09;
const SPACE = 0x20;
const QUOTE = 0x22;
const DOT = 0x2e;
const DIGIT_ZERO = 0x30;
const BACKSLASH = 0x5c;
const CLOSING_BRACE = 0x7d;
const FIRST_NON_ASCII = 0x80;

/**
 * For the character after a backslash, the byte that the escape stands for. The rarer escapes have 0, and are declined.
 */
const UNESCAPED = new Uint8Array(256);
for (const [letter, byte] of Object.entries({ n: INNER_LF, r: CR, t: TAB, '"': QUOTE, "\\": BACKSLASH }))
  UNESCAPED[letter.charCodeAt(0)] = byte;

/** How many bytes more than the text the output must have room for, because the text is copied four bytes at a time. */
export const COPY_SLACK_BYTES = 4;

/**
 * A needle is a piece of text that every line which matches a search must contain. This turns needles for a line's text
 * into needles for its record, so that a search can skip records without unescaping them.
 *
 * JSON lets a writer spell any character as \uXXXX, and a slash as \/. So those escapes become needles too, and a
 * record that has one of them always gets a closer look.
 */
export function escapedNeedles(needles: Needle[]): Needle[] {
  const escaped = needles.map((needle) => ({ ...needle, text: JSON.stringify(needle.text).slice(1, -1) }));
  const otherSpellings = needles.some(({ text }) => text.includes("/")) ? ["\\u", "\\/"] : ["\\u"];
  return [
    ...escaped.filter(({ text }) => !text.includes("\\u")),
    ...otherSpellings.map((text) => ({ text, anyCase: false })),
  ];
}

/** Reads records in confab's own form from a block of whole lines. Each `start` is where a line begins in the block. */
export class FastParser {
  /** The time of the record that `readHead` last accepted, in microseconds since the epoch. */
  at = 0;
  /** That record's offset from UTC, in minutes. */
  utcOffset = 0;
  /** Whether that record is of a received or a sent line. */
  mark: "<" | ">" = "<";
  /** The fields that name the client, if the record that `readData` last accepted has any. */
  clientFields: RecordFields | undefined;

  private readonly tails = new ClientTails();
  /** The last head that was parsed in full. At first it holds bytes that no head has. */
  private readonly knownHead = viewOf(Buffer.alloc(HEAD_BYTES, 0xff));
  /** When the minute of the known head began, in microseconds since the epoch. */
  private minuteStart = 0;
  private block: Buffer = Buffer.alloc(0);
  private view = viewOf(this.block);

  /** Text is copied unchecked, so `readData` may be used only if this block is valid UTF-8. */
  load(block: Buffer): void {
    this.block = block;
    this.view = viewOf(block);
    this.tails.load(block);
  }

  /** Returns whether a head in confab's form begins here, and if so sets `at`, `utcOffset` and `mark`. */
  readHead(start: number): boolean {
    const { block } = this;
    if (!this.hasHead(start)) return false;

    // Without their point, the digits of "54.310295" are the microseconds since the start of the minute.
    if (block[start + SECONDS_POINT] !== DOT) return false;
    let microseconds = 0;
    for (let index = SECONDS_START; index < SECONDS_END; index++) {
      if (index === SECONDS_POINT) continue;
      const digit = (block[start + index] as number) - DIGIT_ZERO;
      if (digit < 0 || digit > 9) return false;
      microseconds = 10 * microseconds + digit;
    }
    this.at = this.minuteStart + microseconds;
    return true;
  }

  /** Where the record ends, if it begins and ends as confab's records do, and otherwise -1. Its text is not read. */
  findEnd(start: number): number {
    return this.hasHead(start) ? this.findEndAfterHead(start) : -1;
  }

  /** Like `findEnd`, for a record whose head `readHead` has accepted. */
  findEndAfterHead(start: number): number {
    const { block } = this;
    const newline = block.indexOf(LF, start + HEAD_BYTES);
    if (block[newline - 1] !== CLOSING_BRACE) return -1;
    const isOrdinary = block[newline - 2] === QUOTE || this.tails.endsRecord(start + HEAD_BYTES, newline + 1);
    return isOrdinary ? newline + 1 : -1;
  }

  /**
   * Unescapes the record's data, and appends it to a run of lines. That is a buffer in which each line ends in LF, or
   * in CUT if it had no newline, and in which INNER_LF stands for a newline inside a line. The run must have room.
   *
   * Returns where the record ends. If the record is unusual in any way, it returns -1 and appends nothing.
   */
  readData(start: number, run: ByteSink): number {
    const { block, view } = this;
    const { bytes } = run;
    let read = start + HEAD_BYTES;
    let write = run.length;
    while (read < block.length) {
      const copied = copyPlainAscii(view, read, block.length, run.view, write);
      read += copied;
      write += copied;

      let byte = block[read++] ?? 0;
      if (byte === QUOTE) {
        const end = this.readTail(read);
        if (end < 0) return -1;
        const endsInNewline = write > run.length && bytes[write - 1] === INNER_LF;
        if (endsInNewline) bytes[write - 1] = LF;
        else bytes[write++] = CUT;
        run.length = write;
        return end;
      }

      if (byte === BACKSLASH) {
        byte = UNESCAPED[block[read++] ?? 0] as number;
        if (byte === 0) return -1;
      } else if (byte < SPACE) {
        // JSON allows no control character in a string, so the record is torn or damaged.
        return -1;
      }
      bytes[write++] = byte;
      while ((block[read] ?? 0) >= FIRST_NON_ASCII) bytes[write++] = block[read++] as number;
    }
    return -1;
  }

  /** Reads what follows the data, and returns where the record ends. Returns -1 if it has any unusual field. */
  private readTail(start: number): number {
    const { block } = this;
    if (block[start] === CLOSING_BRACE && block[start + 1] === LF) {
      this.clientFields = undefined;
      return start + 2;
    }
    const tail = this.tails.startingAt(start);
    this.clientFields = tail?.fields;
    return tail ? start + tail.length : -1;
  }

  private hasHead(start: number): boolean {
    if (start + MIN_RECORD_BYTES > this.block.length) return false;
    if (this.repeatsKnownHead(start)) return true;
    return this.learnHead(start);
  }

  /**
   * Compares eight bytes at a time by reading them as floats, which unlike BigInts need no allocation. The only equal
   * floats with different bytes are 0 and -0, and no head has the zero bytes that those are made of.
   */
  private repeatsKnownHead(start: number): boolean {
    const { view, knownHead } = this;
    for (let word = 0; word < HEAD_WORDS.length; word++) {
      const index = HEAD_WORDS[word] as number;
      if (view.getFloat64(start + index, true) !== knownHead.getFloat64(index, true)) return false;
    }
    return true;
  }

  /** Parses a head in full, and makes it the known head. Returns false if there is no head in confab's form here. */
  private learnHead(start: number): boolean {
    const { block, knownHead } = this;
    const match = HEAD.exec(block.toString("latin1", start, start + HEAD_BYTES));
    if (!match) return false;
    const [, upToSeconds, offset, event] = match;
    const minute = parseTimestamp(`${upToSeconds}00${offset}`);
    if (!minute) return false;

    block.copy(new Uint8Array(knownHead.buffer, knownHead.byteOffset), 0, start, start + HEAD_BYTES);
    this.minuteStart = minute.at;
    this.utcOffset = minute.utcOffset;
    this.mark = event === "recv" ? "<" : ">";
    return true;
  }
}

/**
 * Copies printable ASCII up to the first quote, backslash or other byte, and returns how many bytes that was. It works
 * on four bytes at a time, so it may stop up to three bytes short of `end`, and may write four bytes past its count.
 */
function copyPlainAscii(source: DataView, from: number, end: number, target: DataView, to: number): number {
  const lastWordStart = end - from - 4;
  let count = 0;
  for (; count <= lastWordStart; count += 4) {
    const word = source.getInt32(from + count, true);
    target.setInt32(to + count, word, true);

    // Each term sets the top bit of the bytes that it looks for. The first three find a byte below 0x20, the byte 0x7f
    // and a byte above it. In the other two, XOR turns a quote or a backslash into 0, and subtracting 1 gives 0xff.
    const unprintable = (word - 0x20202020) | (word + 0x01010101) | word;
    const quoteOrBackslash = ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    const topBits = (unprintable | quoteOrBackslash) & 0x80808080;
    if (topBits !== 0) {
      // A borrow or a carry can flag later bytes by mistake, but the lowest bit is always right.
      const lowestBit = 31 - Math.clz32(topBits & -topBits);
      return count + (lowestBit >> 3);
    }
  }
  return count;
}
