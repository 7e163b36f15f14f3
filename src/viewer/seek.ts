// Finds the part of a plain file that --since, --until and --tail need, without reading the rest.
import { readSync } from "node:fs";
import { LF } from "../text/run.ts";
import type { BlockParser, TimeRange } from "./block-parser.ts";
import type { ByteRange } from "./blocks.ts";
import type { RecordedEvent } from "./record.ts";
import { parseRecord } from "./record.ts";

/** A smaller file is read whole. */
const MIN_SAMPLED_BYTES = 1 << 18;
const MIN_SAMPLES = 16;
const MAX_SAMPLES = 256;
const MIN_SAMPLE_GAP_BYTES = 1 << 19;
/** An event may lie this far from its place in time, or as far as the next sample if that is further. */
const MARGIN_BYTES = 1 << 20;
/** A file whose samples all lie this far outside the span is not read at all. */
export const MARGIN_MICROSECONDS = 86_400e6;
const MAX_PROBE_BYTES = 1 << 20;
const MAX_BACK_STEP_BYTES = 1 << 20;

export class PlainFile {
  constructor(
    private readonly fd: number,
    private readonly size: number,
  ) {}

  /** A binary search would be misled by a clock that stepped back. Evenly spread samples show that it did. */
  stretchFor({ since, until }: TimeRange): ByteRange {
    if (this.size < MIN_SAMPLED_BYTES) return { start: 0, end: Infinity };
    const gap = Math.ceil(Math.max(Math.min(MIN_SAMPLE_GAP_BYTES, this.size / MIN_SAMPLES), this.size / MAX_SAMPLES));
    const places = Array.from({ length: Math.ceil(this.size / gap) }, (_, index) => index * gap);
    const samples = places.flatMap((place) => this.sampleAt(place) ?? []);
    const last = this.lastSample();
    if (last) samples.push(last);
    if (!last || samples.some(({ at }, index) => at < (samples[index - 1]?.at ?? at)))
      return { start: 0, end: Infinity };
    if (last.at < since - MARGIN_MICROSECONDS || (samples[0]?.at ?? 0) > until + MARGIN_MICROSECONDS)
      return { start: last.start, end: Infinity };
    const margin = Math.max(gap, MARGIN_BYTES);
    const before = samples.findLast(({ at }) => at < since)?.start ?? 0;
    const after = samples.find(({ at }) => at >= until)?.start ?? Infinity;
    return {
      start: this.lineStartBefore(before - margin),
      end: after + margin < this.size ? this.lineStartBefore(after + margin) : Infinity,
    };
  }

  /** Shortens the stretch from its start, as far as leaves it `count` entries that are `chosen`. */
  lastOf(
    stretch: ByteRange,
    count: number,
    newScanner: () => BlockParser,
    chosen: (entry: RecordedEvent) => boolean,
  ): ByteRange {
    let start = Math.min(stretch.end, this.size);
    // An unfinished last line must be read again from its start, even if no entry is wanted.
    for (let found = 0, step = 1 << 12; step === 1 << 12 || (found < count && start > stretch.start); step *= 2) {
      const end = start;
      start = Math.max(stretch.start, this.lineStartBefore(end - Math.min(step, MAX_BACK_STEP_BYTES)));
      const scanner = newScanner();
      scanner.load(this.read(start, end - start));
      for (let entry = scanner.next(); entry; entry = scanner.next()) found += Number(chosen(entry));
    }
    return { start, end: stretch.end };
  }

  /** The first whole record from this place on. */
  private sampleAt(place: number): { at: number; start: number } | undefined {
    for (let length = 1 << 10; length <= MAX_PROBE_BYTES; length *= 4) {
      const bytes = this.read(place, length);
      for (let start = place === 0 ? 0 : bytes.indexOf(LF) + 1 || Infinity; start < bytes.length; ) {
        const end = bytes.indexOf(LF, start) + 1 || bytes.length;
        const record = parseRecord(bytes.toString("utf8", start, end));
        if (record) return { at: record.at, start: place + start };
        start = end;
      }
      if (bytes.length < length) break;
    }
    return undefined;
  }

  /** The last line may be torn, and then the one before it serves. */
  private lastSample(): { at: number; start: number } | undefined {
    const last = this.lineStartBefore(this.size - 1);
    const from = (start: number): number => Math.max(0, start - 1);
    return this.sampleAt(from(last)) ?? this.sampleAt(from(this.lineStartBefore(last - 1)));
  }

  private lineStartBefore(place: number): number {
    for (let end = place; end > 0; end -= 1 << 12) {
      const start = Math.max(0, end - (1 << 12));
      const newline = this.read(start, end - start).lastIndexOf(LF);
      if (newline >= 0) return start + newline + 1;
    }
    return 0;
  }

  read(start: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(this.fd, bytes, 0, length, start));
  }
}
