import type { Cursor } from "./cursor.ts";
import type { Source } from "./sources.ts";

/** Knows which file goes on from which, as a rotation or midnight can come between a prompt and the rest of its line. */
export class Successions {
  private readonly unopened = new Map<string | undefined, number>();
  private readonly latest = new Map<string | undefined, Cursor>();

  constructor(sources: Source[]) {
    for (const [family, { length }] of Map.groupBy(sources, ({ family }) => family)) this.unopened.set(family, length);
  }

  /** A file goes on from its family's last, unless that is still `busy`: then they are the files of two writers. */
  open({ family, open }: Source, busy: Cursor[]): Cursor {
    const [cursor, earlier] = [open(), this.latest.get(family)];
    if (family === undefined) return cursor;
    cursor.family = family;
    if (earlier && !busy.includes(earlier)) cursor.goOnFrom(earlier);
    this.unopened.set(family, (this.unopened.get(family) ?? 1) - 1);
    this.latest.set(family, cursor);
    return cursor;
  }

  hasSuccessor(cursor: Cursor): boolean {
    return this.latest.get(cursor.family) === cursor && this.unopened.get(cursor.family) !== 0;
  }
}
