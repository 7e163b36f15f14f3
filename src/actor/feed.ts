// Flow control between the actors.
//
// A producer packs events into pages of shared memory, and lends its consumer a few pages at a time. Each page that
// comes back is credit for another, so the messages between two threads are bounded however slow the consumer is.
// Pages that have no credit wait in a backlog, in memory and then on disk. That is what lets the socket be read while
// a terminal or a disk is stuck. Only when the backlog is full does the producer hear of it, as `pressure`.
import { Backlog, type Pressure } from "./backlog.ts";
import type { FeedMessage, Post } from "./messages.ts";
import { lend, PAGE_BYTES, type Page, PagePool, recordSize, slicesOf, writeRecord } from "./page.ts";
import type { FeedRecord } from "./records.ts";
import type { Tally } from "./tally.ts";

/** How many pages a consumer may hold. */
export const CREDIT_PAGES = 4;
/**
 * A consumer that returns its pages faster than this is given this long to return the next. At such a
 * rate, a detour through the temporary file would only slow both of them down.
 */
const PACE_MS = 15;

/**
 * The producer's end of a stream of events. `push` never waits: with no credit, events gather in the
 * open page, and full pages go to the backlog.
 */
export class Feed {
  private readonly pool = new PagePool();
  private readonly backlog: Backlog;
  private open: Page | undefined;
  private readonly lent: Page[] = [];
  private scheduled = false;
  private creditedAt = -Infinity;
  private keepsPace = false;
  private pacing: Timer | undefined;
  private state: "open" | "ending" | "ended" = "open";

  constructor(
    private readonly post: Post<FeedMessage>,
    private readonly tally: Tally,
    backlogLimit: number,
    /** Called whenever `pressure` may have changed. */
    private readonly changed: () => void,
  ) {
    this.backlog = new Backlog(backlogLimit, this.pool, () => this.deliver());
  }

  get pressure(): Pressure | undefined {
    return this.backlog.pressure ?? (this.pacing && {});
  }

  push(record: FeedRecord): void {
    if (this.state !== "open") return;
    const size = recordSize(record);
    if (this.open && this.open.length + size > PAGE_BYTES) {
      this.backlog.push(this.open);
      this.open = undefined;
      if (this.keepsPace && !this.hasCredit) this.pacing ??= setTimeout(() => this.paced(false), PACE_MS);
      this.deliver();
    }
    if (size > PAGE_BYTES) {
      for (const slice of slicesOf(record)) this.backlog.pushSlice(slice);
      this.changed();
    } else {
      this.open ??= this.pool.take();
      writeRecord(this.open, record);
    }
    this.tally.produce(record.count);
    if (this.scheduled || !this.hasCredit) return;
    this.scheduled = true;
    queueMicrotask(() => this.deliver());
  }

  credited(): void {
    this.pool.give(this.lent.shift());
    const previous = this.creditedAt;
    this.creditedAt = performance.now();
    this.paced(this.creditedAt - previous < PACE_MS);
  }

  /** Tells the consumer that there is no more, once it has been sent everything. */
  end(): void {
    if (this.state === "open") this.state = "ending";
    this.deliver();
  }

  deliver(): void {
    this.scheduled = false;
    while (this.hasCredit) {
      const page = this.backlog.empty ? this.open : this.backlog.shift();
      if (!page) break;
      if (page === this.open) this.open = undefined;
      this.lent.push(page);
      this.post(lend(page));
    }
    if (this.state === "ending" && this.backlog.empty && !this.open) {
      this.state = "ended";
      this.post({ type: "feed-end" });
    }
    this.changed();
  }

  private get hasCredit(): boolean {
    return this.lent.length < CREDIT_PAGES;
  }

  private paced(keepsPace: boolean): void {
    clearTimeout(this.pacing);
    this.pacing = undefined;
    this.keepsPace = keepsPace;
    this.deliver();
  }
}
