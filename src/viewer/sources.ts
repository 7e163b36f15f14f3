// From a file to a transcript that is ready to be merged.
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import type { TimeRange } from "./block-parser.ts";
import { BlockParser } from "./block-parser.ts";
import type { ByteRange } from "./blocks.ts";
import { blocksOf, blocksOfFile, blocksOfPipe, isSeekable, WHOLE_FILE } from "./blocks.ts";
import { MAGIC_BYTES } from "./compression.ts";
import type { CursorOptions } from "./cursor.ts";
import { TranscriptCursor } from "./cursor.ts";
import type { NamedFile } from "./file-names.ts";
import type { FirstLine, FollowedLog } from "./followed-log.ts";
import type { RecordedEvent, RecordTime } from "./record.ts";
import { parseRecord } from "./record.ts";
import { MARGIN_MICROSECONDS, PlainFile } from "./seek.ts";

export interface SourceOptions extends CursorOptions {
  span: TimeRange;
  tail?: number;
  chosen(entry: RecordedEvent): boolean;
}

/** A transcript that is opened only when the merge reaches its time, so that few are open at once. */
export interface TranscriptSource {
  /** Of its first event. A pipe cannot be asked. */
  first: RecordTime | undefined;
  /** No event is later than this. It is known only of a compressed file. */
  last?: number;
  /** The files of one transcript have the same. */
  family?: string;
  open: () => TranscriptCursor;
}

export function pipeSource(path: string, wanted: SourceOptions): TranscriptSource {
  return {
    first: undefined,
    open: () => new TranscriptCursor(path === "-" ? "stdin" : path, blocksOfPipe(path), 0, wanted),
  };
}

/** Checks that the file is a transcript. With a `log`, it is read through that. Undefined if none of it is wanted. */
export async function fileSource(
  { path, date }: NamedFile,
  { bytes, compressed }: FirstLine,
  wanted: SourceOptions,
  log?: FollowedLog,
): Promise<TranscriptSource | undefined> {
  const first = parseRecord(`${bytes}`) ?? (await firstTime(path));
  const { since, until } = wanted.span;
  const [named, modified] = compressed && first ? [endOfDate(date, first), 1000 * statSync(path).mtimeMs] : [];
  const last = first && modified ? Math.min(named ?? Infinity, modified < first.at ? Infinity : modified) : Infinity;
  if (last < since - MARGIN_MICROSECONDS || (named && first && first.at > until + MARGIN_MICROSECONDS))
    return undefined;
  const open = (): TranscriptCursor => {
    const stretch = compressed || log?.offset ? WHOLE_FILE : stretchOf(path, wanted);
    if (!log) return new TranscriptCursor(path, blocksOfFile(path, stretch), stretch.start, wanted);
    log.offset ||= stretch.start;
    return new TranscriptCursor(path, blocksOf(log.chunks(), log.offset), log.offset, wanted);
  };
  return { first: first && { at: first.at, offset: first.offset }, last, open };
}

/** Groups that do not overlap in time, oldest first. */
export function inTurn(sources: TranscriptSource[]): TranscriptSource[][] {
  const groups: TranscriptSource[][] = [];
  let last = -Infinity;
  const startOf = ({ first }: TranscriptSource): number => first?.at ?? -Number.MAX_VALUE;
  for (const source of sources.toSorted((a, b) => startOf(a) - startOf(b))) {
    if (last < startOf(source)) groups.push([]);
    groups.at(-1)?.push(source);
    last = Math.max(last, source.last ?? Infinity);
  }
  return groups;
}

/** The writer names a file by each event's day. So if the first event is of the day in the name, all are. */
function endOfDate({ Y, m, d, H }: NamedFile["date"], { at, offset }: RecordTime): number | undefined {
  const start = 1000 * Date.UTC(Number(Y), Number(m) - 1, Number(d), Number(H ?? 0), -offset);
  const end = start + (H ? 3600e6 : 86_400e6);
  return start <= at && at < end ? end - 1 : undefined;
}

async function firstTime(path: string): Promise<RecordTime | undefined> {
  const cursor = new TranscriptCursor(path, blocksOfFile(path, WHOLE_FILE), 0, { warn: () => {}, fail: () => {} });
  while (!cursor.head && (await cursor.refill()));
  await cursor.close();
  return cursor.head;
}

function stretchOf(path: string, { span, tail, needles, joining, chosen }: SourceOptions): ByteRange {
  const timed = span.since > -Infinity || span.until < Infinity;
  if (!timed && tail === undefined) return WHOLE_FILE;
  const fd = openSync(path, "r");
  try {
    const file = new PlainFile(fd, fstatSync(fd).size);
    if (!isSeekable(file.read(0, MAGIC_BYTES))) return WHOLE_FILE;
    const stretch = timed ? file.stretchFor(span) : WHOLE_FILE;
    return tail === undefined
      ? stretch
      : // One more is read, as the first may be the rest of something.
        file.lastOf(stretch, tail + 1, () => new BlockParser({ needles, span, joining }, () => {}), chosen);
  } finally {
    closeSync(fd);
  }
}
