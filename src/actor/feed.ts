// A feed is a stream of events from one thread to another that never makes its producer wait. That is what lets confab
// go on reading a socket, and answering the server's pings, while a terminal or a disk is stuck.
//
// The producer packs events into pages of shared memory, and lends its consumer a few pages at a time. Each page that
// comes back is "credit" for another, so the messages between the two threads are bounded however slow the consumer is.
// Pages that have no credit wait in a backlog, in memory and then on disk. When the backlog is full, the feed reports
// `pressure`, and the producer should stop making events until that has passed.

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

/** How many pages a consumer may hold. It needs several, to have work while credit travels, and each costs 1 MiB. */
export const CREDIT_PAGES = 4;
/**
 * A consumer that returns a page within this long of the one before is nearly keeping up. When such a consumer runs out
 * of credit, the feed reports pressure for up to this long, so that the producer waits for the next page to come back.
 * At such a rate, a detour through the temporary file would only slow both of them down.
 */
const PACE_MS = 15;

/** The producer's end of a feed. */
export class Feed {
  private readonly pool = new PagePool();
  private readonly backlog: Backlog;
  /** The page that new events are written to. It is newer than every page in the backlog. */
  private openPage: Page | undefined;
  /** The pages that the consumer holds, oldest first. */
  private readonly lentPages: Page[] = [];
  private deliveryScheduled = false;
  /** "ending" means that `end` has been called, and that some events have yet to be sent. */
  private state: "open" | "ending" | "ended" = "open";

  /** When the consumer last returned a page. */
  private creditedAt = -Infinity;
  /** The consumer returned its latest page within PACE_MS of the one before. */
  private keepsPace = false;
  /** Runs while the producer is asked to wait for a consumer that keeps pace. */
  private paceTimer: Timer | undefined;

  constructor(
    /** Sends a message to the consumer's thread. */
    private readonly post: Post<FeedMessage>,
    private readonly lag: LagCounter,
    /** How many bytes may wait in the backlog before there is pressure. */
    backlogLimit: number,
    /** Called whenever `pressure` may have changed. */
    private readonly changed: () => void,
  ) {
    this.backlog = new Backlog(backlogLimit, this.pool, () => this.deliver());
  }

  /** Undefined while the producer may go on making events. */
  get pressure(): Pressure | undefined {
    const backlogPressure = this.backlog.pressure;
    if (backlogPressure) return backlogPressure;
    return this.paceTimer ? {} : undefined;
  }

  /** Adds an event. This never waits, and takes the event even under pressure. After `end`, it does nothing. */
  push(record: FeedRecord): void {
    if (this.state !== "open") return;

    const size = recordSize(record);
    if (this.openPage && this.openPage.length + size > PAGE_BYTES) this.closePage(this.openPage);

    if (size > PAGE_BYTES) {
      for (const slice of slicesOf(record)) this.backlog.pushSlice(slice);
      this.changed();
    } else {
      this.openPage ??= this.pool.take();
      writeRecord(this.openPage, record);
    }

    this.lag.produce(record.count);
    this.scheduleDelivery();
  }

  /** Call this for each credit message, by which the consumer returns its oldest page. */
  credited(): void {
    this.pool.give(this.lentPages.shift());
    const previous = this.creditedAt;
    this.creditedAt = performance.now();
    this.endPaceWait(this.creditedAt - previous < PACE_MS);
  }

  /** Tells the consumer that there are no more events, once it has been sent all that there are. */
  end(): void {
    if (this.state === "open") this.state = "ending";
    this.deliver();
  }

  /**
   * Lends the consumer as many pages as it has credit for, in order, and that includes a partly filled one. The feed
   * does this by itself. Call it only to send the events so far ahead of some other message to the same thread.
   */
  deliver(): void {
    this.deliveryScheduled = false;
    while (this.hasCredit) {
      const page = this.backlog.empty ? this.openPage : this.backlog.shift();
      if (!page) break;
      if (page === this.openPage) this.openPage = undefined;
      this.lentPages.push(page);
      this.post(lend(page));
    }

    if (this.state === "ending" && this.backlog.empty && !this.openPage) {
      this.state = "ended";
      this.post({ type: "feed-end" });
    }
    this.changed();
  }

  private get hasCredit(): boolean {
    return this.lentPages.length < CREDIT_PAGES;
  }

  /** Moves the open page, which has no room for the next event, to the backlog. */
  private closePage(page: Page): void {
    this.backlog.push(page);
    this.openPage = undefined;
    if (this.keepsPace && !this.hasCredit) this.paceTimer ??= setTimeout(() => this.endPaceWait(false), PACE_MS);
    this.deliver();
  }

  /** Delivery waits for a microtask, so that the events that are pushed together share a page and a message. */
  private scheduleDelivery(): void {
    if (this.deliveryScheduled || !this.hasCredit) return;
    this.deliveryScheduled = true;
    queueMicrotask(() => this.deliver());
  }

  /** @param keepsPace Whether the consumer was quick enough to be waited for the next time. */
  private endPaceWait(keepsPace: boolean): void {
    clearTimeout(this.paceTimer);
    this.paceTimer = undefined;
    this.keepsPace = keepsPace;
    this.deliver();
  }
}

/**
 * The consumer's end of a feed. Take each event with `peek`, deal with it, and then call `advance`. The reader holds no
 * more than the pages that were lent to it, and a copy of one event that is larger than a page.
 */
export class FeedReader {
  private readonly borrowed = new BorrowedPages();
  /** The pages that have not been returned, oldest first. */
  private readonly pages: Buffer[] = [];
  /** Where the oldest event starts in the oldest page. */
  private offset = 0;
  /** The oldest event, once it has been decoded, and where it ends in the oldest page. */
  private current: { event: FeedEvent; end: number } | undefined;
  /** Where an event that is larger than a page is put together. It is empty at other times. */
  private readonly largeRecord = new ByteSink();
  private ended = false;

  constructor(
    /** Sends a message to the producer's thread. */
    private readonly post: Post<CreditMessage>,
  ) {}

  /** Whether every event has been taken, and no more will come. */
  get exhausted(): boolean {
    return this.ended && this.pages.length === 0;
  }

  /** Call this with each message that the producer's `Feed` posts. */
  receive(message: FeedMessage): void {
    if (message.type === "page") this.pages.push(this.borrowed.open(message));
    else this.ended = true;
  }

  /** The oldest event, or undefined if no whole event has arrived. Its bytes are valid only until `advance`. */
  peek(): FeedEvent | undefined {
    while (!this.current) {
      const page = this.pages[0];
      if (!page) return undefined;

      const isCollecting = this.largeRecord.length > 0;
      const end = isCollecting ? recordEnd(this.largeRecord.bytes, 0) : recordEnd(page, this.offset);
      if (isCollecting || end > page.length) this.collectLargeRecord(page, end);
      else this.current = { event: readRecord(page, this.offset), end };
    }
    return this.current.event;
  }

  /** Discards the event that `peek` gave. After the last event of a page, the page goes back to the producer. */
  advance(): void {
    if (!this.current) return;
    this.offset = this.current.end;
    this.current = undefined;
    if (this.offset === this.pages[0]?.length) this.returnPage();
  }

  /**
   * Copies one page of a large event, which shares its pages with no other event. Every page but the last is returned
   * at once, because the event may have more pages than there is credit for.
   */
  private collectLargeRecord(page: Buffer, recordBytes: number): void {
    const { largeRecord } = this;
    largeRecord.reserve(recordBytes - largeRecord.length);
    largeRecord.append(page);

    if (largeRecord.length === recordBytes)
      this.current = { event: readRecord(largeRecord.take(), 0), end: page.length };
    else this.returnPage();
  }

  private returnPage(): void {
    this.pages.shift();
    this.offset = 0;
    this.post({ type: "credit" });
  }
}

// The places of a LagCounter's two totals, and the size of the memory that holds them.
const PRODUCED = 0;
const CONSUMED = 1;
const COUNTER_BYTES = 2 * BigInt64Array.BYTES_PER_ELEMENT;

/**
 * Counts the lines by which a feed's consumer is behind. The totals are in shared memory, so any thread can read them
 * even while the consumer is stuck. Each thread makes its own LagCounter over the same `shared` buffer.
 */
export class LagCounter {
  private readonly totals: BigInt64Array;

  constructor(readonly shared: SharedArrayBuffer = new SharedArrayBuffer(COUNTER_BYTES)) {
    this.totals = new BigInt64Array(shared);
  }

  /** The feed calls this for the lines that are pushed to it. */
  produce(count: number): void {
    Atomics.add(this.totals, PRODUCED, BigInt(count));
  }

  /** The consumer calls this for the lines that it has finished with. */
  consume(count: number): void {
    Atomics.add(this.totals, CONSUMED, BigInt(count));
  }

  /** How many lines have been produced and not consumed. */
  get waiting(): number {
    // Both totals may grow between the two reads. In this order, the difference cannot come out negative.
    const consumed = Atomics.load(this.totals, CONSUMED);
    const produced = Atomics.load(this.totals, PRODUCED);
    return Number(produced - consumed);
  }
}
