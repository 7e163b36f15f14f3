// From a file to a transcript that is ready to be merged.
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import type { Span } from "./block-parser.ts";
import { Scanner } from "./block-parser.ts";
import type { Stretch } from "./blocks.ts";
import { blocksOf, blocksOfFile, blocksOfPipe, isPlain, WHOLE } from "./blocks.ts";
import { MAGIC_BYTES } from "./compression.ts";
import type { Reading } from "./cursor.ts";
import { Cursor } from "./cursor.ts";
import type { NamedFile } from "./file-names.ts";
import type { Log, Opening } from "./followed-log.ts";
import type { Entry, Time } from "./record.ts";
import { parseRecord } from "./record.ts";
import { MARGIN_MICROSECONDS, PlainFile } from "./seek.ts";

export interface Wanted extends Reading {
  span: Span;
  tail?: number;
  chosen(entry: Entry): boolean;
}

/** A transcript that is opened only when the merge reaches its time, so that few are open at once. */
export interface Source {
  /** Of its first event. A pipe cannot be asked. */
  first: Time | undefined;
  /** No event is later than this. It is known only of a compressed file. */
  last?: number;
  /** The files of one transcript have the same. */
  family?: string;
  open: () => Cursor;
}

export function pipeSource(path: string, wanted: Wanted): Source {
  return { first: undefined, open: () => new Cursor(path === "-" ? "stdin" : path, blocksOfPipe(path), 0, wanted) };
}

/** Checks that the file is a transcript. With a `log`, it is read through that. Undefined if none of it is wanted. */
export async function fileSource(
  { path, date }: NamedFile,
  { bytes, compressed }: Opening,
  wanted: Wanted,
  log?: Log,
): Promise<Source | undefined> {
  const first = parseRecord(`${bytes}`) ?? (await firstTime(path));
  const { since, until } = wanted.span;
  const [named, modified] = compressed && first ? [endOfDate(date, first), 1000 * statSync(path).mtimeMs] : [];
  const last = first && modified ? Math.min(named ?? Infinity, modified < first.at ? Infinity : modified) : Infinity;
  if (last < since - MARGIN_MICROSECONDS || (named && first && first.at > until + MARGIN_MICROSECONDS))
    return undefined;
  const open = (): Cursor => {
    const stretch = compressed || log?.offset ? WHOLE : stretchOf(path, wanted);
    if (!log) return new Cursor(path, blocksOfFile(path, stretch), stretch.start, wanted);
    log.offset ||= stretch.start;
    return new Cursor(path, blocksOf(log.chunks(), log.offset), log.offset, wanted);
  };
  return { first: first && { at: first.at, offset: first.offset }, last, open };
}

/** Groups that do not overlap in time, oldest first. */
export function inTurn(sources: Source[]): Source[][] {
  const groups: Source[][] = [];
  let last = -Infinity;
  const startOf = ({ first }: Source): number => first?.at ?? -Number.MAX_VALUE;
  for (const source of sources.toSorted((a, b) => startOf(a) - startOf(b))) {
    if (last < startOf(source)) groups.push([]);
    groups.at(-1)?.push(source);
    last = Math.max(last, source.last ?? Infinity);
  }
  return groups;
}

/** The writer names a file by each event's day. So if the first event is of the day in the name, all are. */
function endOfDate({ Y, m, d, H }: NamedFile["date"], { at, offset }: Time): number | undefined {
  const start = 1000 * Date.UTC(Number(Y), Number(m) - 1, Number(d), Number(H ?? 0), -offset);
  const end = start + (H ? 3600e6 : 86_400e6);
  return start <= at && at < end ? end - 1 : undefined;
}

async function firstTime(path: string): Promise<Time | undefined> {
  const cursor = new Cursor(path, blocksOfFile(path, WHOLE), 0, { warn: () => {}, fail: () => {} });
  while (!cursor.head && (await cursor.refill()));
  await cursor.close();
  return cursor.head;
}

function stretchOf(path: string, { span, tail, needles, joining, chosen }: Wanted): Stretch {
  const timed = span.since > -Infinity || span.until < Infinity;
  if (!timed && tail === undefined) return WHOLE;
  const fd = openSync(path, "r");
  try {
    const file = new PlainFile(fd, fstatSync(fd).size);
    if (!isPlain(file.read(0, MAGIC_BYTES))) return WHOLE;
    const stretch = timed ? file.stretchFor(span) : WHOLE;
    return tail === undefined
      ? stretch
      : // One more is read, as the first may be the rest of something.
        file.lastOf(stretch, tail + 1, () => new Scanner({ needles, span, joining }, () => {}), chosen);
  } finally {
    closeSync(fd);
  }
}
