// From the names that the user gave to transcripts that are ready to be merged.
import { closeSync, existsSync, fstatSync, openSync, readdirSync, statSync } from "node:fs";
import { join, parse } from "node:path";
import { datedPattern } from "../base/dated-path.ts";
import { Failure } from "../base/failure.ts";
import { blocksOfFile, blocksOfPipe, isPlain, type Stretch, WHOLE } from "./blocks.ts";
import { Cursor, type Reading, unreadable } from "./cursor.ts";
import type { Entry, Time } from "./record.ts";
import { Scanner, type Span } from "./scanner.ts";
import { MARGIN_MICROSECONDS, PlainFile } from "./seek.ts";

export const COMPRESSED = /\.(?:gz|zst)$/;

export interface Wanted extends Reading {
  span: Span;
  tail?: number;
  chosen(entry: Entry): boolean;
}

/** A transcript that is opened only when the merge reaches its time, so that few are open at once. */
export interface Source {
  /** Of its first event. A pipe cannot be asked. */
  first: Time | undefined;
  open(): Cursor;
}

export function isDated(name: string): boolean {
  return /%[YmdH]/.test(name) && !existsSync(name);
}

/** The files that a dated pattern names, oldest first. Those that were compressed since count too. */
export function filesNamed(pattern: string): string[] {
  const { root } = parse(pattern);
  const pieces = pattern.slice(root.length).split(process.platform === "win32" ? /[\\/]/ : "/");
  let found = [{ path: root, date: {} as Record<string, string> }];
  for (const [index, piece] of pieces.entries()) {
    const dateIn = datedPattern(piece);
    const last = index === pieces.length - 1;
    found = found.flatMap(({ path, date }) => {
      if (!last && !piece.includes("%")) return { path: join(path, piece), date };
      const names = new Set(
        statSync(path || ".", { throwIfNoEntry: false })?.isDirectory() ? readdirSync(path || ".") : [],
      );
      return [...names].flatMap((name) => {
        const stem = last ? name.replace(COMPRESSED, "") : name;
        const fields = dateIn(name) ?? (names.has(stem) ? undefined : dateIn(stem));
        return fields ? { path: join(path, name), date: { ...date, ...fields } } : [];
      });
    });
  }
  const key = ({ Y, m, d, H }: Record<string, string>): number => Number([Y, m, d, H].join(""));
  return found.sort((a, b) => key(a.date) - key(b.date)).map(({ path }) => path);
}

/** A missing file is no pipe: a rotation leaves the path empty for a while. */
export function isPipe(path: string): boolean {
  return path === "-" || statSync(path, { throwIfNoEntry: false })?.isFile() === false;
}

/** Checks that the file is a transcript. With `follows`, it is waited at its end for as long as that says. */
export async function sourceAt(path: string, wanted: Wanted, follows?: () => boolean): Promise<Source | undefined> {
  try {
    if (isPipe(path))
      return { first: undefined, open: () => new Cursor(path === "-" ? "stdin" : path, blocksOfPipe(path), 0, wanted) };
    const first = await firstTime(path, follows !== undefined);
    if (first && first.at > wanted.span.until + MARGIN_MICROSECONDS) return undefined;
    const open = (): Cursor => {
      const stretch = stretchOf(path, wanted);
      return new Cursor(path, blocksOfFile(path, stretch, follows), stretch.start, wanted);
    };
    return { first, open };
  } catch (error) {
    throw error instanceof Failure ? error : unreadable(path, error);
  }
}

async function firstTime(path: string, growing: boolean): Promise<Time | undefined> {
  const cursor = new Cursor(path, blocksOfFile(path, WHOLE, growing ? () => true : undefined), 0, { warn: () => {} });
  while (!cursor.head && (await cursor.refill()));
  await cursor.close();
  return cursor.head && { at: cursor.head.at, offset: cursor.head.offset };
}

function stretchOf(path: string, { span, tail, needles, joining, chosen }: Wanted): Stretch {
  const timed = span.since > -Infinity || span.until < Infinity;
  if (!timed && tail === undefined) return WHOLE;
  const fd = openSync(path, "r");
  try {
    const file = new PlainFile(fd, fstatSync(fd).size);
    if (!isPlain(file.read(0, 4))) return WHOLE;
    const stretch = timed ? file.stretchFor(span) : WHOLE;
    return tail === undefined
      ? stretch
      : // One more is read, as the first may be the rest of something.
        file.lastOf(stretch, tail + 1, () => new Scanner({ needles, span, joining }, () => {}), chosen);
  } finally {
    closeSync(fd);
  }
}
