// A transcript can be gigabytes long, while --since, --until and --tail want only a small part of it. This file finds
// that part of an uncompressed file without reading the rest. The part may hold more than is wanted, as each event is
// checked again when it is read.
import { LF } from "../text/run.ts";
import type { BlockParser } from "./block-parser.ts";
import { type ByteRange, readAt, WHOLE_FILE } from "./blocks.ts";
import { parseRecord, type RecordedEvent, type TimeRange } from "./record.ts";

/** A smaller file is read whole, since sampling it would save next to nothing. */
const MIN_SAMPLED_FILE_BYTES = 1 << 18;
/**
 * Samples lie this far apart, as long as their number stays between the two limits below. More samples narrow the part
 * to read, and are likelier to reveal times that are out of order, but each sample costs a read.
 */
const PREFERRED_SAMPLE_GAP_BYTES = 1 << 19;
const MIN_SAMPLES = 16;
const MAX_SAMPLES = 256;
/**
 * Events can be a little out of order, as when two programs share a file. So at least this much more is read on each
 * side of the part that the samples point to.
 */
const MARGIN_BYTES = 1 << 20;
/**
 * A file is skipped only if it seems to lie more than this, a day, outside the time range. That allows for bad clocks.
 */
export const MARGIN_MICROSECONDS = 86_400e6;

/** A sample reads enough for a few usual records, and then more if it finds none. It gives up at the second size. */
const FIRST_PROBE_BYTES = 1 << 10;
const MAX_PROBE_BYTES = 1 << 20;
/**
 * Reading backwards starts with a small step, which suits a short tail. Steps double up to a size that bounds memory.
 */
const FIRST_BACK_STEP_BYTES = 1 << 12;
const MAX_BACK_STEP_BYTES = 1 << 20;

/** The time of one record, and where that record begins in the file. */
interface TimeSample {
  at: number;
  start: number;
}

/** An open transcript that is neither compressed nor UTF-16, and so can be read from any line on. */
export class SeekableFile {
  constructor(
    private readonly fd: number,
    private readonly size: number,
  ) {}

  /**
   * The part of the file that holds the events of a time range. A binary search would be misled if the writer's clock
   * had stepped back. Evenly spread samples show such a step, and then the whole file is read.
   */
  rangeOfTimes({ since, until }: TimeRange): ByteRange {
    if (this.size < MIN_SAMPLED_FILE_BYTES) return WHOLE_FILE;

    const gap = this.sampleGap();
    const samples = this.sampleEvery(gap);
    const last = this.lastSample();
    if (!last) return WHOLE_FILE;
    samples.push(last);
    if (!areInOrder(samples)) return WHOLE_FILE;

    const first = samples[0] ?? last;
    const isFarOutside = last.at < since - MARGIN_MICROSECONDS || first.at > until + MARGIN_MICROSECONDS;
    // The file may grow, so even then the range is not empty. It begins at the last record.
    if (isFarOutside) return { start: last.start, end: Infinity };

    const margin = Math.max(gap, MARGIN_BYTES);
    const sampleBefore = samples.findLast(({ at }) => at < since);
    const sampleAfter = samples.find(({ at }) => at >= until);
    const start = (sampleBefore?.start ?? 0) - margin;
    const end = (sampleAfter?.start ?? Infinity) + margin;
    return { start: this.startOfLineAt(start), end: end < this.size ? this.startOfLineAt(end) : Infinity };
  }

  /** The end of `range` that holds at least `count` events for which `isWanted` is true, or else all of `range`. */
  rangeOfLast(
    range: ByteRange,
    count: number,
    newParser: () => BlockParser,
    isWanted: (event: RecordedEvent) => boolean,
  ): ByteRange {
    let start = Math.min(range.end, this.size);
    let step = FIRST_BACK_STEP_BYTES;
    let found = 0;
    // The first step is always taken, because an unfinished last line must be read from its start.
    do {
      const end = start;
      start = Math.max(range.start, this.startOfLineAt(end - step));
      step = Math.min(2 * step, MAX_BACK_STEP_BYTES);

      const parser = newParser();
      parser.load(readAt(this.fd, start, end - start));
      for (let event = parser.next(); event; event = parser.next()) {
        if (isWanted(event)) found++;
      }
    } while (found < count && start > range.start);
    return { start, end: range.end };
  }

  private sampleGap(): number {
    const widest = this.size / MIN_SAMPLES;
    const narrowest = this.size / MAX_SAMPLES;
    return Math.ceil(Math.max(narrowest, Math.min(PREFERRED_SAMPLE_GAP_BYTES, widest)));
  }

  private sampleEvery(gap: number): TimeSample[] {
    const samples: TimeSample[] = [];
    for (let position = 0; position < this.size; position += gap) {
      const sample = this.sampleAfter(position);
      if (sample) samples.push(sample);
    }
    return samples;
  }

  /** The first valid record after the line in which `position` lies. At position 0, the first line counts too. */
  private sampleAfter(position: number): TimeSample | undefined {
    for (let length = FIRST_PROBE_BYTES; length <= MAX_PROBE_BYTES; length *= 4) {
      const bytes = readAt(this.fd, position, length);
      let start = position === 0 ? 0 : endOfLine(bytes, 0);
      while (start < bytes.length) {
        const end = endOfLine(bytes, start);
        const record = parseRecord(bytes.toString("utf8", start, end));
        if (record) return { at: record.at, start: position + start };
        start = end;
      }

      const reachedEndOfFile = bytes.length < length;
      if (reachedEndOfFile) break;
    }
    return undefined;
  }

  /** The last line may be torn, and then the line before it serves. */
  private lastSample(): TimeSample | undefined {
    const sampleFromLine = (lineStart: number): TimeSample | undefined => this.sampleAfter(Math.max(0, lineStart - 1));
    const lastLineStart = this.startOfLineAt(this.size - 1);
    return sampleFromLine(lastLineStart) ?? sampleFromLine(this.startOfLineAt(lastLineStart - 1));
  }

  /** Where the line begins in which `position` lies. A position before the start of the file gives 0. */
  private startOfLineAt(position: number): number {
    for (let end = position; end > 0; end -= FIRST_BACK_STEP_BYTES) {
      const start = Math.max(0, end - FIRST_BACK_STEP_BYTES);
      const newline = readAt(this.fd, start, end - start).lastIndexOf(LF);
      if (newline >= 0) return start + newline + 1;
    }
    return 0;
  }
}

function areInOrder(samples: TimeSample[]): boolean {
  return samples.every(({ at }, index) => at >= (samples[index - 1]?.at ?? -Infinity));
}

/** The place after the next newline, or the end of the bytes if they have no more newlines. */
function endOfLine(bytes: Buffer, start: number): number {
  const newline = bytes.indexOf(LF, start);
  return newline < 0 ? bytes.length : newline + 1;
}
