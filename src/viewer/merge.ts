import type { TranscriptCursor } from "./cursor.ts";
import type { RecordedEvent } from "./record.ts";
import type { TranscriptSource } from "./sources.ts";

/** Where the merged entries go. */
export interface EventSink {
  take(entry: RecordedEvent): void;
  /** The entries so far are about to be spoilt, and the wait for more may be long. Returns whether more are wanted. */
  flush(): Promise<boolean>;
}

/**
 * Gives the outlet every entry that there is for now, the earliest first. One file's entries keep their order.
 * Returns the cursors that have yet to end.
 */
export async function merge(sources: TranscriptSource[], outlet: EventSink): Promise<TranscriptCursor[]> {
  const startOf = (source: TranscriptSource | undefined): number =>
    source ? (source.first?.at ?? -Infinity) : Infinity;
  const unopened = sources
    .toSorted((a, b) => Number(startOf(a) > startOf(b)) - Number(startOf(a) < startOf(b)))
    .reverse();
  const successions = new FileChains(sources);
  const open: TranscriptCursor[] = [];
  const resting: TranscriptCursor[] = [];
  const timeOf = (cursor: TranscriptCursor | undefined): number => (cursor ? (cursor.head?.at ?? -Infinity) : Infinity);
  while (open.length + unopened.length > 0) {
    let [cursor, runnerUp] = [open[0], undefined as TranscriptCursor | undefined];
    for (const each of open) {
      if (timeOf(each) < timeOf(cursor)) [cursor, runnerUp] = [each, cursor];
      else if (each !== cursor && timeOf(each) < timeOf(runnerUp)) runnerUp = each;
    }
    if (!cursor || startOf(unopened.at(-1)) < timeOf(cursor))
      open.push(successions.open(unopened.pop() as TranscriptSource, open));
    else if (cursor.head) {
      const limit = Math.min(timeOf(runnerUp), startOf(unopened.at(-1)));
      for (; cursor.head && cursor.head.at <= limit; cursor.advance()) outlet.take(cursor.head);
    } else if (!(await outlet.flush())) return [];
    else if (!(await cursor.refill(successions.hasSuccessor(cursor)))) {
      open.splice(open.indexOf(cursor), 1);
      if (!cursor.ended) resting.push(cursor);
    }
  }
  return (await outlet.flush()) ? resting : [];
}

/** Knows which file goes on from which, as a rotation or midnight can come between a prompt and the rest of its line. */
export class FileChains {
  private readonly unopened = new Map<string | undefined, number>();
  private readonly latest = new Map<string | undefined, TranscriptCursor>();

  constructor(sources: TranscriptSource[]) {
    for (const [family, { length }] of Map.groupBy(sources, ({ family }) => family)) this.unopened.set(family, length);
  }

  /** A file goes on from its family's last, unless that is still `busy`: then they are the files of two writers. */
  open({ family, open }: TranscriptSource, busy: TranscriptCursor[]): TranscriptCursor {
    const [cursor, earlier] = [open(), this.latest.get(family)];
    if (family === undefined) return cursor;
    cursor.family = family;
    if (earlier && !busy.includes(earlier)) cursor.goOnFrom(earlier);
    this.unopened.set(family, (this.unopened.get(family) ?? 1) - 1);
    this.latest.set(family, cursor);
    return cursor;
  }

  hasSuccessor(cursor: TranscriptCursor): boolean {
    return this.latest.get(cursor.family) === cursor && this.unopened.get(cursor.family) !== 0;
  }
}
