// The two stages between the merge and the printer. The first lets through the events that match a search, with the
// lines around them that -A, -B and -C ask for. The second holds events back for --tail, and keeps only the last.
import type { EventSink } from "./merge.ts";
import type { RecordedEvent } from "./record.ts";
import type { Searcher } from "./search.ts";
import type { ViewSettings } from "./settings.ts";

/** Picks the events to print, and counts the matches. */
export class Selector {
  /** How many events have matched so far. */
  matchCount = 0;

  /** The latest events that were not passed on, in case a match follows them. Undefined if no context is wanted. */
  private readonly contextBefore: LastEvents | undefined;
  private readonly contextAfterLength: number;
  /** How many more events are passed on as the context after the last match. */
  private contextAfterLeft = 0;
  /** Whether an event has been dropped for good since the last event that was passed on. */
  private hasGap = false;

  constructor(
    private readonly searcher: Searcher,
    { context, form }: ViewSettings,
  ) {
    this.contextBefore = context && new LastEvents(context.before, form);
    this.contextAfterLength = context?.after ?? 0;
  }

  /**
   * A sink that passes the selected events on to `next`. All such sinks share the count and the context, so the context
   * of a match at the end of --tail goes on into the lines that --follow brings.
   */
  into(next: EventSink): EventSink {
    return {
      write: (event) => this.select(event, next),
      flush: () => {
        this.contextBefore?.copyNewEvents();
        return next.flush();
      },
    };
  }

  private select(event: RecordedEvent, next: EventSink): void {
    const { searcher, contextBefore } = this;
    if (!searcher.isEligible(event)) return;

    const matches = searcher.matches(event);
    if (matches) this.matchCount++;

    if (matches || searcher.isAlwaysShown(event)) {
      if (contextBefore) this.writeWithContext([...contextBefore.takeAll(), event], next);
      else next.write(event);
    } else if (this.contextAfterLeft > 0) {
      this.contextAfterLeft--;
      next.write(event);
    } else if (contextBefore) {
      if (contextBefore.isFull) this.hasGap = true;
      contextBefore.write(event);
    }
  }

  /** Passes on the context before a match and then the match, and starts the context after it. */
  private writeWithContext(events: RecordedEvent[], next: EventSink): void {
    for (const event of events) {
      event.afterGap = this.hasGap;
      this.hasGap = false;
      next.write(event);
    }
    this.contextAfterLeft = this.contextAfterLength;
  }
}

/**
 * Keeps the last `capacity` events that were written to it. An event points into buffers that the next read overwrites,
 * so its bytes must be copied. That is put off until just before the read, when most events have been dropped again.
 */
export class LastEvents implements EventSink {
  /** Oldest first. The list may grow to twice the capacity, so that it need not be trimmed for each event. */
  private events: RecordedEvent[] = [];
  /** This many events at the start of the list have been copied already. */
  private copiedCount = 0;
  /** Whether the JSON records are copied as well as the text. Only --json prints them. */
  private readonly keepsRecords: boolean;

  constructor(
    private readonly capacity: number,
    form: ViewSettings["form"],
  ) {
    this.keepsRecords = form === "json";
  }

  /** Whether writing another event would drop one. */
  get isFull(): boolean {
    return this.events.length >= this.capacity;
  }

  write(event: RecordedEvent): void {
    this.events.push(event);
    if (this.events.length > 2 * this.capacity) this.trim();
  }

  async flush(): Promise<boolean> {
    this.copyNewEvents();
    return true;
  }

  /** Moves the bytes of the events that were written since the last call into one new buffer. */
  copyNewEvents(): void {
    if (this.events.length - this.copiedCount > this.capacity) this.trim();
    const newEvents = this.events.slice(this.copiedCount);

    const size = newEvents.reduce((sum, event) => sum + this.sizeOf(event), 0);
    const buffer = Buffer.allocUnsafeSlow(size);
    let position = 0;
    for (const event of newEvents) position = this.moveInto(buffer, position, event);
    this.copiedCount = this.events.length;
  }

  /** Returns the events that are kept, oldest first, and forgets them. */
  takeAll(): RecordedEvent[] {
    this.trim();
    this.copiedCount = 0;
    return this.events.splice(0);
  }

  private sizeOf({ textStart, textEnd, recordStart, recordEnd }: RecordedEvent): number {
    const recordSize = this.keepsRecords ? recordEnd - recordStart : 0;
    return textEnd - textStart + recordSize;
  }

  /**
   * Copies an event's bytes to `start` in the buffer, and points the event at the copy. Returns where the copy ends.
   */
  private moveInto(buffer: Buffer, start: number, event: RecordedEvent): number {
    const textSize = event.run.copy(buffer, start, event.textStart, event.textEnd);
    event.run = buffer;
    event.textStart = start;
    event.textEnd = start + textSize;

    const { textEnd } = event;
    const recordSize = this.keepsRecords ? event.block.copy(buffer, textEnd, event.recordStart, event.recordEnd) : 0;
    event.block = buffer;
    event.recordStart = textEnd;
    event.recordEnd = textEnd + recordSize;

    // The printer does not read the fields, and a long tail would keep them all in memory.
    event.fields = undefined;
    return event.recordEnd;
  }

  private trim(): void {
    const excess = this.events.length - this.capacity;
    if (excess <= 0) return;
    this.events = this.events.slice(excess);
    this.copiedCount = Math.max(0, this.copiedCount - excess);
  }
}
