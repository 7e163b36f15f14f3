import type { FeedEvent, Payload, StatusEvent } from "../actor/events.ts";
import type { FeedReader, LagCounter } from "../actor/feed.ts";
import { plural, timeOfDay } from "../base/units.ts";
import type { Presenter } from "../output/presenter.ts";
import { describe, type LineMark } from "../output/render.ts";
import { stdout } from "../output/stdio.ts";
import type { ByteSink } from "../text/byte-sink.ts";
import { LF, linesOf, startsLine } from "../text/run.ts";

/** A screen whose oldest waiting line is younger than this is not called behind. */
const LAG_AFTER_MS = 250;
/** Filtered lines fill no frame, so time must end one. */
const SLICE_MS = 8;

/** The conversation as it scrolls by: renders the inbox a slice at a time, or skips it. */
export class ScrollArea {
  onError: (message: string, details?: string[]) => void = () => {};
  /** Shown once, when the connection is made. */
  welcome: string | undefined;
  /** How many of the next received lines are those of a login, which --bare leaves out. */
  private loginLines = 0;
  private readonly partials = new Map<number, string>();
  /** How much of the oldest event has been rendered. */
  private offset = 0;
  private toSkip = 0;
  private skipped = 0;

  constructor(
    private readonly inbox: FeedReader,
    private readonly lag: LagCounter,
    readonly presenter: Presenter,
  ) {}

  get waiting(): number {
    return this.lag.waiting;
  }

  get behind(): boolean {
    return Date.now() - (this.inbox.peek()?.at ?? Infinity) / 1000 > LAG_AFTER_MS;
  }

  /** Whether there are events to render now. */
  get pending(): boolean {
    return this.inbox.peek() !== undefined;
  }

  get finished(): boolean {
    return this.inbox.exhausted;
  }

  /** The latest unterminated text, with its prefix. */
  get partial(): string {
    return [...this.partials.values()].at(-1) ?? "";
  }

  /** StatusEvent lines among the skipped ones are still shown. */
  skip(count: number): void {
    this.toSkip = Math.max(this.toSkip, count);
  }

  /** A line of the terminal's own, stamped now. */
  screenEvent(mark: LineMark, text: string): string {
    return this.presenter.renderer.line(this.lead(Date.now() * 1000, 0), mark, text);
  }

  render(sink: ByteSink, budget: number): void {
    const deadline = performance.now() + SLICE_MS;
    for (let event = this.inbox.peek(); event && sink.length < budget; event = this.inbox.peek()) {
      if (performance.now() > deadline) return;
      if (!("bytes" in event)) this.renderStatus(event, sink);
      else if (this.toSkip > 0 && startsLine(event.bytes, this.offset)) this.skipped += this.unshownLines(event);
      else {
        const mark = event.kind === "send" ? ">" : "<";
        for (; mark === "<" && this.loginLines > 0 && this.offset < event.bytes.length; this.loginLines--)
          this.offset = event.bytes.indexOf(LF, this.offset) + 1 || event.bytes.length;
        this.offset = this.presenter.renderRun(
          this.lead(event.at, event.conn),
          mark,
          event.bytes,
          this.offset,
          sink,
          budget,
        );
        if (this.offset < event.bytes.length) return;
      }
      this.offset = 0;
      this.toSkip = Math.max(0, this.toSkip - event.count);
      this.lag.consume(event.count);
      this.inbox.advance();
      if (this.toSkip === 0) this.reportSkipped(sink);
    }
    if (this.finished) this.reportSkipped(sink);
  }

  private unshownLines({ bytes, count }: FeedEvent & Payload): number {
    return this.offset === 0 ? count : linesOf({ parts: [bytes.subarray(this.offset)], count }).length;
  }

  private renderStatus(event: FeedEvent & StatusEvent, sink: ByteSink): void {
    const { presenter } = this;
    const { renderer, displayOptions } = presenter;
    const lead = this.lead(event.at, event.conn);
    if (event.kind === "partial") {
      this.partials.delete(event.conn);
      const text = presenter.plain(event.text.replace(/\r$/, ""));
      if (text && presenter.filter.shows(text))
        this.partials.set(event.conn, `${lead}${displayOptions.bare ? "" : "< "}${text}`);
    }
    if (event.kind === "login-line") this.loginLines++;
    if (event.kind === "result") sink.text(renderer.line("", "", event.text));
    if (event.kind === "certificates") sink.text(event.pem);
    if (event.kind === "error" && !event.quiet) this.onError(event.message, event.details);
    const text = describe(event);
    if (text === undefined || displayOptions.bare) return;
    this.reportSkipped(sink);
    if (event.kind !== "error") sink.text(renderer.line(lead, "*", text));
    else for (const line of [text, ...(event.details ?? [])]) sink.text(renderer.line(lead, "!", line));
    if (event.kind !== "connection-complete" || !this.welcome) return;
    sink.text(renderer.line(lead, "*", this.welcome));
    this.welcome = undefined;
  }

  private reportSkipped(sink: ByteSink): void {
    // A reader that has left the pipeline wanted no more.
    const text = this.skipped > 0 && !stdout.error && `Skipped ${plural(this.skipped, "line")}`;
    if (text && this.presenter.displayOptions.bare) this.onError(text);
    else if (text) sink.text(this.screenEvent("*", text));
    this.skipped = 0;
  }

  private lead(at: number, conn: number): string {
    return this.presenter.lead(() => timeOfDay(new Date(at / 1000)), conn);
  }
}
