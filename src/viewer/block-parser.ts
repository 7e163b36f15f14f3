// Turns the blocks of one transcript (buffers of whole lines, each line a JSON record) into events. Each record takes
// the cheapest way that is open to it: it is skipped if it cannot be wanted, read by the fast parser if it has confab's
// own form, and otherwise given to JSON.parse.
import { isUtf8 } from "node:buffer";
import type { LineMark } from "../output/render.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { type Needle, needleFinder } from "../text/needles.ts";
import { LF, runOf } from "../text/run.ts";
import { COPY_SLACK_BYTES, escapedNeedles, FastParser } from "./fast-parser.ts";
import { Joiner, type JoinOptions } from "./joiner.ts";
import { type PlacedRecord, recordsAmongNuls } from "./nul-runs.ts";
import {
  asNumber,
  parseRecord,
  RecordDescriber,
  type RecordedEvent,
  type RecordFields,
  type RecordTime,
  recordText,
  type TimeRange,
} from "./record.ts";

/** A line of a transcript that is not as it should be. */
export interface BadLine {
  /**
   * A damaged line is skipped. A line that is not UTF-8 is read as Windows-1252. A line with "NUL bytes" has whole
   * records too, which are read.
   */
  problem: "damaged" | "not UTF-8" | "NUL bytes";
  /** Counted from 1, at the first line that the parser was given. */
  lineNumber: number;
  /** Where the line begins in the current block. */
  start: number;
  text: string;
}

/** `needles` and `timeRange` only let the parser skip work. It may still return events that they rule out. */
export interface ParseOptions {
  /** Gives pieces of text of which a sent or received line must contain one to be wanted, if any such are known. */
  needles?: () => Needle[] | undefined;
  timeRange?: TimeRange;
  /** Sent lines, and the lines before the time range, are not skipped. They can tell what our own nick was. */
  keepsBackground?: boolean;
  join?: JoinOptions;
}

/** Parses one file: `load` a block, call `next` until it returns undefined, and load the next block. */
export class BlockParser {
  /** How many valid records have been read or skipped. */
  recordCount = 0;
  /** Holds the lines that were recorded in parts, until their last part has been read. */
  readonly joiner: Joiner;

  private readonly fastParser = new FastParser();
  private readonly describer = new RecordDescriber();
  /** The text of this block's events, one line after another. */
  private readonly run = new ByteSink();
  private readonly needles: ParseOptions["needles"];
  private readonly timeRange: TimeRange | undefined;
  private readonly keepsBackground: boolean;

  private block: Buffer = Buffer.alloc(0);
  private blockIsUtf8 = false;
  /** A line with NULs can hold a second record, so no line of such a block is skipped for what its first one says. */
  private blockHasNul = false;
  /** The records of such a line that have yet to be returned, the last first. */
  private salvaged: PlacedRecord[] = [];
  /** Where the next record begins in the block. */
  private position = 0;
  private lineNumber = 0;
  /** Gives the place of the next needle in the block, or the block's length if there is none. */
  private findNeedle: ((from: number) => number) | undefined;

  constructor(
    { needles, timeRange, keepsBackground = false, join = {} }: ParseOptions,
    private readonly onBadLine: (line: BadLine) => void,
  ) {
    this.needles = needles;
    this.timeRange = timeRange && keepsBackground ? { ...timeRange, since: -Infinity } : timeRange;
    this.keepsBackground = keepsBackground;
    this.joiner = new Joiner(join);
  }

  /** Starts on a new block. The text of the events from earlier blocks is overwritten. */
  load(block: Buffer): void {
    this.block = block;
    this.blockIsUtf8 = isUtf8(block);
    this.blockHasNul = block.includes(0);
    this.salvaged = [];
    this.position = 0;
    this.run.length = 0;
    this.reserveRoomForRestOfBlock();
    this.fastParser.load(block);

    const needles = this.blockIsUtf8 ? this.needles?.() : undefined;
    this.findNeedle = needles && needleFinder(block, escapedNeedles(needles));
  }

  /** The next event, or undefined at the end of the block. */
  next(): RecordedEvent | undefined {
    const { joiner } = this;
    for (;;) {
      const joined = joiner.next();
      if (joined) return joined;

      const event = this.nextRecord();
      if (!event || !joiner.needsToSee(event)) return event;

      // A joined line takes the time of its last part. If that part came after --until, the earlier parts are still
      // wanted, so they are handed out without it.
      if (event.at >= (this.timeRange?.until ?? Infinity)) joiner.flush();
      else joiner.add(event);
    }
  }

  private nextRecord(): RecordedEvent | undefined {
    if (this.salvaged.length > 0) return this.nextSalvaged();

    const { block, fastParser } = this;
    // While a line is unfinished, any record may be the rest of that line.
    const maySkip = !this.joiner.hasUnfinished && !this.blockHasNul;

    while (this.position < block.length) {
      if (maySkip && this.findNeedle) this.skipRecordsBefore(this.findNeedle(this.position));
      const start = this.position;
      if (start === block.length) break;

      const hasOwnHead = this.blockIsUtf8 && fastParser.readHead(start);
      if (hasOwnHead && maySkip && this.isOutsideTimeRange(fastParser.at)) {
        const end = fastParser.findEndAfterHead(start);
        if (end >= 0) {
          this.skipRecord(end);
          continue;
        }
      }

      this.lineNumber++;
      const fastEvent = hasOwnHead ? this.parseFast(start) : undefined;
      const event = fastEvent ?? this.parseJson(start);
      if (event) return event;
    }
    return undefined;
  }

  private isOutsideTimeRange(at: number): boolean {
    const { timeRange } = this;
    return timeRange !== undefined && (at < timeRange.since || at >= timeRange.until);
  }

  /**
   * Stops early at a record that is not an ordinary sent or received line, since that may be a status or be damaged.
   */
  private skipRecordsBefore(needlePosition: number): void {
    let end = this.fastParser.findEnd(this.position);
    while (end >= 0 && end <= needlePosition) {
      if (this.keepsBackground && this.fastParser.mark === ">") return;
      this.skipRecord(end);
      end = this.fastParser.findEnd(end);
    }
  }

  private skipRecord(end: number): void {
    this.position = end;
    this.lineNumber++;
    this.recordCount++;
  }

  /**
   * Reads a record whose head the fast parser has accepted. If it declines the rest, the position stays where it is.
   */
  private parseFast(start: number): RecordedEvent | undefined {
    const { fastParser, run } = this;
    const textStart = run.length;
    const end = fastParser.readData(start, run);
    if (end < 0) return undefined;

    this.position = end;
    return this.finishEvent(fastParser, fastParser.mark, textStart, start, end, fastParser.clientFields);
  }

  /** Reads any line, and moves past it. Returns undefined if the line is blank or damaged. */
  private parseJson(start: number): RecordedEvent | undefined {
    const { block, lineNumber } = this;
    const newline = block.indexOf(LF, start);
    const end = newline < 0 ? block.length : newline + 1;
    this.position = end;

    const text = recordText(block, start, end);
    const record = parseRecord(text);
    if (!record) {
      if (this.blockHasNul) this.salvaged = recordsAmongNuls(block, start, end).reverse();
      const problem = this.salvaged.length > 0 ? "NUL bytes" : "damaged";
      if (text.trim() !== "") this.onBadLine({ problem, lineNumber, start, text });
      return this.nextSalvaged();
    }
    const lineIsUtf8 = this.blockIsUtf8 || isUtf8(block.subarray(start, end));
    if (!lineIsUtf8) this.onBadLine({ problem: "not UTF-8", lineNumber, start, text });
    return this.eventOf({ record, start, end });
  }

  private nextSalvaged(): RecordedEvent | undefined {
    const placed = this.salvaged.pop();
    return placed && this.eventOf(placed);
  }

  private eventOf({ record, start, end }: PlacedRecord): RecordedEvent {
    const { run } = this;
    const { mark, lines } = this.describer.describe(record.fields);
    const textStart = run.length;
    for (const part of runOf(lines).parts) run.append(part);
    this.reserveRoomForRestOfBlock();
    return this.finishEvent(record, mark, textStart, start, end, record.fields);
  }

  /** The fast parser writes without checking for room. The text that it writes is never longer than its record. */
  private reserveRoomForRestOfBlock(): void {
    this.run.reserve(this.block.length - this.position + COPY_SLACK_BYTES);
  }

  /** Counts the record that has just been read, whose text is the last in the run, and makes its event. */
  private finishEvent(
    { at, utcOffset }: RecordTime,
    mark: LineMark,
    textStart: number,
    recordStart: number,
    recordEnd: number,
    fields: RecordFields | undefined,
  ): RecordedEvent {
    this.recordCount++;
    return {
      at,
      utcOffset,
      conn: asNumber(fields?.conn) ?? 0,
      mark,
      run: this.run.bytes,
      textStart,
      textEnd: this.run.length,
      block: this.block,
      recordStart,
      recordEnd,
      fields,
    };
  }
}
