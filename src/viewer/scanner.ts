import { isUtf8 } from "node:buffer";
import type { Mark } from "../output/render.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { finder, type Needle } from "../text/needles.ts";
import { LF, runOf } from "../text/run.ts";
import { escapedNeedles, OwnRecords } from "./own-records.ts";
import { type Fields, Narrator, numberIn, parseRecord, type Time } from "./record.ts";

/** An event that was read back. Its bytes are valid until its scanner gets the next block. */
export interface Entry extends Time {
  conn: number;
  mark: Mark;
  /** What it shows lies in this run, from `from` to `to`. Some events show nothing. */
  run: Buffer;
  from: number;
  to: number;
  /** Its record lies in this block, from `start` to `end`. */
  block: Buffer;
  start: number;
  end: number;
  /** A plain recv or send of ours has none. */
  fields: Fields | undefined;
}

/** A line that is not as it should be. `line` counts from where the reading began, and `start` lies in the block. */
export type OnFlaw = (flaw: "damaged" | "not UTF-8", line: number, start: number, text: string) => void;

/** Microseconds since the epoch. `since` is inside the span, and `until` is not. */
export interface Span {
  since: number;
  until: number;
}

/** Sent and received lines may be left out if they have none of the needles, or lie outside the span. */
export interface Sought {
  needles?: Needle[];
  span?: Span;
}

/** Reads one file's entries from blocks of whole lines. */
export class Scanner {
  /** How many whole records it has met. */
  records = 0;
  private readonly own = new OwnRecords();
  private readonly narrator = new Narrator();
  private readonly run = new ByteSink();
  private readonly needles: Needle[] | undefined;
  private readonly span: Span | undefined;
  private block: Buffer = Buffer.alloc(0);
  private position = 0;
  private line = 0;
  private fast = false;
  private find: ((from: number) => number) | undefined;

  constructor(
    { needles, span }: Sought,
    private readonly onFlaw: OnFlaw,
  ) {
    this.span = span;
    this.needles = needles && escapedNeedles(needles);
  }

  load(block: Buffer): void {
    this.block = block;
    this.position = this.run.length = 0;
    this.run.reserve(block.length + 4);
    this.fast = isUtf8(block);
    this.own.load(block);
    this.find = this.fast && this.needles ? finder(block, this.needles) : undefined;
  }

  /** Undefined at the end of the block. */
  next(): Entry | undefined {
    const { block, own, run, span } = this;
    while (this.position < block.length) {
      if (this.find) this.skipTo(this.find(this.position));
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

  private parse(start: number): Entry | undefined {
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

  private entry({ at, offset }: Time, mark: Mark, from: number, start: number, fields: Fields | undefined): Entry {
    const { run, block, position: end } = this;
    const conn = numberIn(fields?.conn) ?? 0;
    this.records++;
    return { at, offset, conn, mark, run: run.bytes, from, to: run.length, block, start, end, fields };
  }
}

/** A record that is not UTF-8 was most likely saved by an editor on Windows. */
export function recordText(block: Buffer, start: number, end: number): string {
  const text = block.toString("utf8", start, end);
  if (!text.includes("\ufffd") || isUtf8(block.subarray(start, end))) return text;
  return new TextDecoder("windows-1252").decode(block.subarray(start, end));
}
