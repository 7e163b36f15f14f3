// Flow control between the actors.
//
// A producer packs events into pages of shared memory, and lends its consumer a few pages at a time. Each page that
// comes back is credit for another, so the messages between two threads are bounded however slow the consumer is.
// Pages that have no credit wait in a backlog, in memory and then on disk. That is what lets the socket be read while
// a terminal or a disk is stuck. Only when the backlog is full does the producer hear of it, as `pressure`.

import { ByteSink } from "../text/byte-sink.ts";
import { Backlog, type Pressure } from "./backlog.ts";
import type { FeedEvent } from "./events.ts";
import type { CreditMessage, FeedMessage, Post } from "./messages.ts";
import {
  BorrowedPages,
  lend,
  PAGE_BYTES,
  type Page,
  PagePool,
  readRecord,
  recordEnd,
  recordSize,
  slicesOf,
  writeRecord,
} from "./page.ts";
import type { FeedRecord } from "./records.ts";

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
    private readonly lag: LagCounter,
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
    this.lag.produce(record.count);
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

/** The consumer's end of a Feed. It holds no more pages than the feed has credit for, and one event. */
export class FeedReader {
  private readonly borrowed = new BorrowedPages();
  private readonly pages: Buffer[] = [];
  /** Where an event of several pages is put together. */
  private readonly large = new ByteSink();
  private offset = 0;
  private current: { event: FeedEvent; end: number } | undefined;
  private ended = false;

  constructor(private readonly post: Post<CreditMessage>) {}

  /** Every event has been taken, and no more will come. */
  get exhausted(): boolean {
    return this.ended && this.pages.length === 0;
  }

  receive(message: FeedMessage): void {
    if (message.type === "page") this.pages.push(this.borrowed.open(message));
    else this.ended = true;
  }

  /** The oldest event. Its payload is valid until `advance`. */
  peek(): FeedEvent | undefined {
    const { large } = this;
    for (let page = this.pages[0]; page && !this.current; page = this.pages[0]) {
      const end = large.length > 0 ? recordEnd(large.bytes, 0) : recordEnd(page, this.offset);
      if (large.length === 0 && end <= page.length) {
        this.current = { event: readRecord(page, this.offset), end };
        break;
      }
      large.reserve(end - large.length);
      large.append(page);
      if (large.length === end) this.current = { event: readRecord(large.take(), 0), end: page.length };
      else this.returnPage();
    }
    return this.current?.event;
  }

  advance(): void {
    if (!this.current) return;
    this.offset = this.current.end;
    this.current = undefined;
    if (this.offset === this.pages[0]?.length) this.returnPage();
  }

  private returnPage(): void {
    this.pages.shift();
    this.offset = 0;
    this.post({ type: "credit" });
  }
}

const PRODUCED = 0;
const CONSUMED = 1;

/** How far a consumer is behind. It is shared memory, so it can be read while the consumer is stuck. */
export class LagCounter {
  private readonly counts: BigInt64Array;

  constructor(readonly shared: SharedArrayBuffer = new SharedArrayBuffer(16)) {
    this.counts = new BigInt64Array(shared);
  }

  produce(count: number): void {
    Atomics.add(this.counts, PRODUCED, BigInt(count));
  }

  consume(count: number): void {
    Atomics.add(this.counts, CONSUMED, BigInt(count));
  }

  get waiting(): number {
    const consumed = Atomics.load(this.counts, CONSUMED);
    return Number(Atomics.load(this.counts, PRODUCED) - consumed);
  }
}
