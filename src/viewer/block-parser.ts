import { isUtf8 } from "node:buffer";
import type { Mark } from "../output/render.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { finder, type Needle } from "../text/needles.ts";
import { LF, runOf } from "../text/run.ts";
import { escapedNeedles, FastParser } from "./fast-parser.ts";
import type { JoinOptions } from "./joiner.ts";
import { Joiner } from "./joiner.ts";
import type { RecordedEvent } from "./record.ts";
import { numberIn, parseRecord, RecordDescriber, type RecordFields, type RecordTime, recordText } from "./record.ts";

/** A line that is not as it should be. `line` counts from where the reading began, and `start` lies in the block. */
export type OnFlaw = (flaw: "damaged" | "not UTF-8", line: number, start: number, text: string) => void;

/** Microseconds since the epoch. `since` is inside the span, and `until` is not. */
export interface TimeRange {
  since: number;
  until: number;
}

/** Sent and received lines may be left out if they have none of the needles, or lie outside the span. */
export interface ParseOptions {
  needles?: () => Needle[] | undefined;
  span?: TimeRange;
  joining?: JoinOptions;
}

/** Reads one file's entries from blocks of whole lines. */
export class BlockParser {
  /** How many whole records it has met. */
  records = 0;
  readonly joiner: Joiner;
  private readonly own = new FastParser();
  private readonly narrator = new RecordDescriber();
  private readonly run = new ByteSink();
  private readonly needles: ParseOptions["needles"];
  private readonly span: TimeRange | undefined;
  private block: Buffer = Buffer.alloc(0);
  private position = 0;
  private line = 0;
  private fast = false;
  private find: ((from: number) => number) | undefined;

  constructor(
    { needles, span, joining = {} }: ParseOptions,
    private readonly onFlaw: OnFlaw,
  ) {
    this.span = span;
    this.joiner = new Joiner(joining);
    this.needles = needles;
  }

  load(block: Buffer): void {
    this.block = block;
    this.position = this.run.length = 0;
    this.run.reserve(block.length + 4);
    this.fast = isUtf8(block);
    this.own.load(block);
    const needles = this.fast ? this.needles?.() : undefined;
    this.find = needles && finder(block, escapedNeedles(needles));
  }

  /** Undefined at the end of the block. */
  next(): RecordedEvent | undefined {
    const { joiner } = this;
    for (;;) {
      const whole = joiner.next();
      if (whole) return whole;
      const entry = this.nextRecord();
      if (!entry || !joiner.concerns(entry)) return entry;
      // The start of a line is in the span even if its rest is not.
      if (entry.at >= (this.span?.until ?? Infinity)) joiner.flush();
      else joiner.add(entry);
    }
  }

  /** The file has no more for now, so the start of a line is given out without its rest. */
  flush(ended: boolean): void {
    if (ended) this.joiner.flush();
    else this.joiner.pause();
  }

  private nextRecord(): RecordedEvent | undefined {
    const { block, own, run } = this;
    const skips = !this.joiner.open;
    const span = skips ? this.span : undefined;
    while (this.position < block.length) {
      if (this.find && skips) this.skipTo(this.find(this.position));
      const start = this.position;
      if (start === block.length) break;
      const from = run.length;
      const ours = this.fast && own.readHead(start);
      if (ours && span && (own.at < span.since || own.at >= span.until) && this.pass(own.endOf(start))) continue;
      const end = ours ? own.readData(start, run) : -1;
      this.line++;
      this.position = end < 0 ? block.indexOf(LF, start) + 1 || block.length : end;
      const entry = end < 0 ? this.parse(start) : this.entry(own, own.mark, from, start, undefined);
      if (entry) return entry;
    }
    return undefined;
  }

  private skipTo(needle: number): void {
    let end = this.own.skip(this.position);
    while (end <= needle && this.pass(end)) end = this.own.skip(end);
  }

  /** Moves over one record, unless its end is -1. */
  private pass(end: number): boolean {
    if (end < 0) return false;
    this.position = end;
    this.line++;
    this.records++;
    return true;
  }

  private parse(start: number): RecordedEvent | undefined {
    const { run, block } = this;
    const legacy = !this.fast && !isUtf8(block.subarray(start, this.position));
    const text = recordText(block, start, this.position);
    const record = parseRecord(text);
    if (record ? legacy : text.trim() !== "") this.onFlaw(record ? "not UTF-8" : "damaged", this.line, start, text);
    if (!record) return undefined;
    const { mark, lines } = this.narrator.tell(record.fields);
    const from = run.length;
    for (const part of runOf(lines).parts) run.append(part);
    run.reserve(block.length - this.position + 4);
    return this.entry(record, mark, from, start, record.fields);
  }

  private entry(
    { at, offset }: RecordTime,
    mark: Mark,
    from: number,
    start: number,
    fields: RecordFields | undefined,
  ): RecordedEvent {
    const { run, block, position: end } = this;
    const conn = numberIn(fields?.conn) ?? 0;
    this.records++;
    return { at, offset, conn, mark, run: run.bytes, from, to: run.length, block, start, end, fields };
  }
}
