// The viewer may be given a year of hourly files, which is more than can be open at once. So each file first becomes a
// source: a note of the times that the file covers, and a function that opens the wanted part when its turn comes.
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import type { DateFields, NamedFile } from "../system/file-names.ts";
import { BlockParser } from "./block-parser.ts";
import { type ByteRange, blocksOf, blocksOfFile, blocksOfPipe, isSeekable, readAt, WHOLE_FILE } from "./blocks.ts";
import { MAGIC_BYTES } from "./compression.ts";
import { type CursorOptions, TranscriptCursor } from "./cursor.ts";
import type { FirstLine, FollowedLog } from "./followed-log.ts";
import { isBounded, parseRecord, type RecordedEvent, type RecordTime, type TimeRange } from "./record.ts";
import { MARGIN_MICROSECONDS, SeekableFile } from "./seek.ts";

const HOUR_MICROSECONDS = 3600e6;
const DAY_MICROSECONDS = 24 * HOUR_MICROSECONDS;

/** What the user asked for, as far as that decides which files, and which parts of them, must be read. */
export interface SourceOptions extends CursorOptions {
  timeRange: TimeRange;
  /** --tail: how many of the last events are wanted. */
  tail?: number;
  /** Whether an event counts towards `tail`. */
  isSelected(event: RecordedEvent): boolean;
}

/** A transcript that is not opened until the merge reaches the time of its first event. */
export interface TranscriptSource {
  /** The time of the first event. It is undefined for a pipe, and for a file that has no events. */
  firstTime: RecordTime | undefined;
  /** No event is later than this, in microseconds since the epoch. Only a compressed file has a finite value. */
  endsBy?: number;
  /** The same for all the days and rotations of one transcript. A pipe has none. */
  family?: string;
  open: () => TranscriptCursor;
}

/** The source for a named pipe or a device, or for stdin if the path is "-". */
export function pipeSource(path: string, options: SourceOptions): TranscriptSource {
  const name = path === "-" ? "stdin" : path;
  return { firstTime: undefined, open: () => new TranscriptCursor(name, blocksOfPipe(path), 0, options) };
}

/**
 * The source for a regular file, or undefined if the file lies far outside --since and --until. Throws if the file is
 * no transcript. Under --follow, the lines are read through `log`, which keeps track of them across rotations.
 */
export async function fileSource(
  { path, date }: NamedFile,
  { bytes, compressed }: FirstLine,
  options: SourceOptions,
  log?: FollowedLog,
): Promise<TranscriptSource | undefined> {
  const first = parseRecord(bytes.toString()) ?? (await readFirstEvent(path));
  const firstTime = first && { at: first.at, utcOffset: first.utcOffset };

  // A compressed file cannot be sampled, so its name and its modification time must say whether it is worth reading.
  let endsBy = Infinity;
  if (compressed && firstTime) {
    const { since, until } = options.timeRange;
    const endByName = endOfNamedPeriod(date, firstTime);
    endsBy = endOfCompressedFile(path, firstTime, endByName);

    const isTooOld = endsBy < since - MARGIN_MICROSECONDS;
    // Without a date in its name, the file may hold older events after its first event, as when cat has joined files.
    const isTooNew = endByName !== undefined && firstTime.at > until + MARGIN_MICROSECONDS;
    if (isTooOld || isTooNew) return undefined;
  }

  const open = (): TranscriptCursor => {
    // A log that has been read before goes on from where it stopped.
    if (log && log.offset > 0) return cursorOfLog(path, log, options);

    const range = compressed ? WHOLE_FILE : rangeToRead(path, options);
    if (!log) return new TranscriptCursor(path, blocksOfFile(path, range), range.start, options);
    log.offset = range.start;
    return cursorOfLog(path, log, options);
  };
  return { firstTime, endsBy, open };
}

/** Splits sources into groups, oldest first, so that each group is known to end before the next group begins. */
export function groupByTime(sources: TranscriptSource[]): TranscriptSource[][] {
  // An unknown start sorts first. It is finite so that two unknown starts can be subtracted.
  const startOf = ({ firstTime }: TranscriptSource): number => firstTime?.at ?? -Number.MAX_VALUE;

  const groups: TranscriptSource[][] = [];
  let groupEnd = -Infinity;
  for (const source of sources.toSorted((a, b) => startOf(a) - startOf(b))) {
    if (groupEnd < startOf(source)) groups.push([]);
    groups.at(-1)?.push(source);
    groupEnd = Math.max(groupEnd, source.endsBy ?? Infinity);
  }
  return groups;
}

function cursorOfLog(path: string, log: FollowedLog, options: SourceOptions): TranscriptCursor {
  return new TranscriptCursor(path, blocksOf(log.chunks(), log.offset), log.offset, options);
}

/**
 * For a file whose first line is long, damaged or UTF-16. Problems are not reported here, but when the file is read.
 */
async function readFirstEvent(path: string): Promise<RecordedEvent | undefined> {
  const cursor = new TranscriptCursor(path, blocksOfFile(path, WHOLE_FILE), 0, { warn: () => {}, fail: () => {} });
  let hasMore = true;
  while (hasMore && !cursor.current) hasMore = await cursor.refill();
  await cursor.close();
  return cursor.current;
}

/**
 * The last microsecond of the day or the hour in a file's name. confab picks the file for each event by that event's
 * time, so if the first event lies in the named period then all events do. If it does not, the result is undefined.
 */
function endOfNamedPeriod({ Y, m, d, H }: DateFields, { at, utcOffset }: RecordTime): number | undefined {
  const start = 1000 * Date.UTC(Number(Y), Number(m) - 1, Number(d), Number(H ?? 0), -utcOffset);
  const end = start + (H ? HOUR_MICROSECONDS : DAY_MICROSECONDS);
  return start <= at && at < end ? end - 1 : undefined;
}

/** A file has no event from after its modification time, unless that time is plainly wrong. */
function endOfCompressedFile(path: string, firstTime: RecordTime, endByName = Infinity): number {
  const modifiedAt = 1000 * statSync(path).mtimeMs;
  if (modifiedAt === 0) return Infinity;
  return modifiedAt < firstTime.at ? endByName : Math.min(endByName, modifiedAt);
}

/** The part of an uncompressed file that --since, --until and --tail need. */
function rangeToRead(path: string, options: SourceOptions): ByteRange {
  const { timeRange, tail, isSelected } = options;
  if (!isBounded(timeRange) && tail === undefined) return WHOLE_FILE;

  const fd = openSync(path, "r");
  try {
    const file = new SeekableFile(fd, fstatSync(fd).size);
    if (!isSeekable(readAt(fd, 0, MAGIC_BYTES))) return WHOLE_FILE;

    const range = isBounded(timeRange) ? file.rangeOfTimes(timeRange) : WHOLE_FILE;
    if (tail === undefined) return range;

    const newSilentParser = (): BlockParser => new BlockParser(options, () => {});
    // One event more is read, because the first may be only the rest of a line that was recorded in parts.
    return file.rangeOfLast(range, tail + 1, newSilentParser, isSelected);
  } finally {
    closeSync(fd);
  }
}
