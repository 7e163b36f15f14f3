// Merges the events of several transcripts into one stream, in order of time. A file is opened only when the merge
// reaches its first event, so only files whose times overlap are open together.
import type { TranscriptCursor } from "./cursor.ts";
import type { RecordedEvent } from "./record.ts";
import type { TranscriptSource } from "./sources.ts";

/** A stage of the viewer that takes merged events, such as the selection or the printer. */
export interface EventSink {
  /** The event's bytes are valid until the next `flush` has finished. */
  write(event: RecordedEvent): void;
  /**
   * Is called before each read, which overwrites the bytes of the events so far and may wait for long. The sink must
   * print or copy what it holds. Returns false if no more events are wanted, as when stdout has been closed.
   */
  flush(): Promise<boolean>;
}

/**
 * Writes every event that there is for now to the sink, the earliest first. The events of one file keep their order,
 * whatever their times. Returns the cursors of the files under --follow that are waiting for more.
 */
export async function merge(sources: TranscriptSource[], sink: EventSink): Promise<TranscriptCursor[]> {
  // The next source to open is the last of this list.
  const unopened = sources.toSorted(byStartTime).reverse();
  const chains = new FileChains(sources);
  const active: TranscriptCursor[] = [];
  const waiting: TranscriptCursor[] = [];

  while (active.length + unopened.length > 0) {
    // Find the cursor with the earliest event, and the time of the earliest event among the other cursors.
    let cursor: TranscriptCursor | undefined;
    let cursorTime = Infinity;
    let runnerUpTime = Infinity;
    for (const candidate of active) {
      // A cursor whose block is used up goes first, because its next event is unknown and could be the earliest.
      const time = candidate.current?.at ?? -Infinity;
      if (time < cursorTime) {
        runnerUpTime = cursorTime;
        cursor = candidate;
        cursorTime = time;
      } else if (time < runnerUpTime) {
        runnerUpTime = time;
      }
    }
    const nextSource = unopened.at(-1);
    const nextSourceTime = nextSource ? startTimeOf(nextSource) : Infinity;

    if (!cursor || nextSourceTime < cursorTime) {
      const source = unopened.pop() as TranscriptSource;
      active.push(chains.open(source, active));
      continue;
    }

    if (cursor.current) {
      writeEventsUpTo(Math.min(runnerUpTime, nextSourceTime), cursor, sink);
      continue;
    }

    const wantsMore = await sink.flush();
    if (!wantsMore) return [];
    const hasMore = await cursor.refill(chains.hasSuccessor(cursor));
    if (!hasMore) {
      active.splice(active.indexOf(cursor), 1);
      if (!cursor.ended) waiting.push(cursor);
    }
  }

  const wantsMore = await sink.flush();
  return wantsMore ? waiting : [];
}

/** Writes a cursor's events until its block is used up, or it is another file's turn. */
function writeEventsUpTo(time: number, cursor: TranscriptCursor, sink: EventSink): void {
  while (cursor.current && cursor.current.at <= time) {
    sink.write(cursor.current);
    cursor.advance();
  }
}

/** A source whose first time is unknown, such as a pipe, must be opened at once. */
function startTimeOf({ firstTime }: TranscriptSource): number {
  return firstTime?.at ?? -Infinity;
}

function byStartTime(a: TranscriptSource, b: TranscriptSource): number {
  // Subtracting two unknown times would give NaN.
  if (startTimeOf(a) === startTimeOf(b)) return 0;
  return startTimeOf(a) - startTimeOf(b);
}

/**
 * Links each file to the previous file of its family, which is all the days and rotations of one transcript. Midnight
 * or a rotation can come between a prompt and the rest of its line, and the link lets the later file finish that line.
 */
class FileChains {
  /** How many files of each family have yet to be opened. */
  private readonly unopenedCounts = new Map<string | undefined, number>();
  /** The cursor that was opened last in each family. */
  private readonly latestCursors = new Map<string | undefined, TranscriptCursor>();

  constructor(sources: TranscriptSource[]) {
    const families = Map.groupBy(sources, ({ family }) => family);
    for (const [family, members] of families) this.unopenedCounts.set(family, members.length);
  }

  /** Opens a source. `active` has the cursors that are still being read. */
  open(source: TranscriptSource, active: TranscriptCursor[]): TranscriptCursor {
    const { family } = source;
    const cursor = source.open();
    if (family === undefined) return cursor;
    cursor.family = family;

    // If the previous file is still being read, the two overlap in time. Then two programs wrote them,
    // and neither file finishes a line of the other.
    const previous = this.latestCursors.get(family);
    if (previous && !active.includes(previous)) cursor.continueFrom(previous);

    this.latestCursors.set(family, cursor);
    this.unopenedCounts.set(family, (this.unopenedCounts.get(family) ?? 1) - 1);
    return cursor;
  }

  /** Whether a file that has yet to be opened will continue from this cursor. */
  hasSuccessor(cursor: TranscriptCursor): boolean {
    return this.latestCursors.get(cursor.family) === cursor && this.unopenedCounts.get(cursor.family) !== 0;
  }
}
