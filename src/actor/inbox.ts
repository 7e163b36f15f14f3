import { ByteSink } from "../text/byte-sink.ts";
import type { Event } from "./events.ts";
import type { CreditMessage, FeedMessage, Post } from "./messages.ts";
import { BorrowedPages, readRecord, recordEnd } from "./page.ts";

/** The consumer's end of a Feed. It holds no more pages than the feed has credit for, and one event. */
export class Inbox {
  private readonly borrowed = new BorrowedPages();
  private readonly pages: Buffer[] = [];
  /** Where an event of several pages is put together. */
  private readonly large = new ByteSink();
  private offset = 0;
  private current: { event: Event; end: number } | undefined;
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
  peek(): Event | undefined {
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
