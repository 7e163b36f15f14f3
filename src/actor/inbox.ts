import type { Event } from "./events.ts";
import type { CreditMessage, FeedMessage, Post } from "./messages.ts";
import { BorrowedPages, readRecord } from "./page.ts";

/** The consumer's end of a Feed. It holds no more pages than the feed has credit for. */
export class Inbox {
  private readonly borrowed = new BorrowedPages();
  private readonly pages: Buffer[] = [];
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
    const page = this.pages[0];
    if (page) this.current ??= readRecord(page, this.offset);
    return this.current?.event;
  }

  advance(): void {
    const page = this.pages[0];
    if (!page || !this.current) return;
    this.offset = this.current.end;
    this.current = undefined;
    if (this.offset < page.length) return;
    this.pages.shift();
    this.offset = 0;
    this.post({ type: "credit" });
  }
}
