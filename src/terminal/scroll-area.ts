// The part of the screen that scrolls: the lines of the conversation, and confab's notices among them.
//
// The events come from the network worker in a feed, which never waits for the screen, so a long backlog can build up.
// This file turns that backlog into bytes, a frame's worth at a time, or skips it when the user asks. It writes nothing
// itself: screen.ts does that.

import type { FeedEvent, Payload, StatusEvent } from "../actor/events.ts";
import type { FeedReader, LagCounter } from "../actor/feed.ts";
import { datedPath } from "../base/dates.ts";
import { plural, timeOfDay } from "../base/units.ts";
import type { Presenter } from "../output/presenter.ts";
import { describe, type LineMark } from "../output/render.ts";
import { stdout } from "../output/stdio.ts";
import type { ByteSink } from "../text/byte-sink.ts";
import { LF, linesOf, startsLine } from "../text/run.ts";
import { LiveChat, type ShownLines } from "./live-chat.ts";

/** The screen is behind once its oldest waiting line is this old. A shorter time would flag every burst of lines. */
const BEHIND_AFTER_MS = 250;
/**
 * Lines that a filter hides never fill a frame, so rendering also stops after this long, and typed keys get their turn.
 * It is about half a frame at 60 Hz.
 */
const TIME_SLICE_MS = 8;

/** Renders the events of the screen's feed, in order. */
export class ScrollArea {
  /** Gets each error and each piece of news, for the screen to repeat on stderr where stdout alone would not bring it to the user. */
  onError: (message: string, details?: string[]) => void = () => {};
  /** A hint that is shown once, when the connection is made. */
  welcome: string | undefined;
  /** How many of the next received lines are those of a login, which --bare leaves out. */
  private loginLines = 0;
  /** For each connection, the received text that has no line ending yet. The latest to change comes last. */
  private readonly partials = new Map<number, string>();
  /** How many bytes of the oldest event have been rendered. */
  private offset = 0;
  /** Undefined unless --pretty or --bell was given. */
  private readonly chat: LiveChat | undefined;
  /** The lines of the oldest event as they are shown, once its rendering has begun. `offset` counts their bytes. */
  private shown: ShownLines | undefined;
  private linesToSkip = 0;
  /** How many lines have been skipped since the user was last told. */
  private skippedLines = 0;

  constructor(
    private readonly inbox: FeedReader,
    private readonly lag: LagCounter,
    readonly presenter: Presenter,
  ) {
    const { displayOptions } = presenter;
    if (displayOptions.pretty || displayOptions.bell) this.chat = new LiveChat(displayOptions, presenter);
  }

  /** How many lines have yet to be rendered, including those that the network worker still holds. */
  get waitingLines(): number {
    return this.lag.waiting;
  }

  /** Whether lines have waited for long enough that the prompt should say so. */
  get behind(): boolean {
    const oldestAtMs = (this.inbox.peek()?.at ?? Infinity) / 1000;
    return Date.now() - oldestAtMs > BEHIND_AFTER_MS;
  }

  /** Whether there are events to render now. */
  get pending(): boolean {
    return this.inbox.peek() !== undefined;
  }

  /** Whether the feed has ended, and all of it has been rendered or skipped. */
  get finished(): boolean {
    return this.inbox.exhausted;
  }

  /** The latest received text that has no line ending yet, such as a server's prompt. The footer shows it. */
  get partial(): string {
    return [...this.partials.values()].at(-1) ?? "";
  }

  /** Leaves out the next `count` lines. Notices and errors among them are still shown. */
  skip(count: number): void {
    this.linesToSkip = Math.max(this.linesToSkip, count);
  }

  /** Formats a line that does not come from the feed, and so has the present as its time. */
  formatNotice(mark: LineMark, text: string): string {
    return this.presenter.renderer.line(this.lead(Date.now() * 1000, 0), mark, text);
  }

  /** Renders events into `sink` until it holds about `budget` bytes, the time is up, or there are no more. */
  render(sink: ByteSink, budget: number): void {
    const deadline = performance.now() + TIME_SLICE_MS;
    for (let event = this.inbox.peek(); event && sink.length < budget; event = this.inbox.peek()) {
      if (performance.now() > deadline) return;

      if (!("bytes" in event)) {
        this.renderStatus(event, sink);
      } else if (this.linesToSkip > 0 && startsLine(this.shown?.run ?? event.bytes, this.offset)) {
        // A skip begins only at the start of a line, so a line that is partly on the screen is finished first.
        this.skippedLines += this.unrenderedLines(event);
      } else {
        const isDone = this.renderLines(event, sink, budget);
        if (!isDone) return;
      }

      this.offset = 0;
      this.shown = undefined;
      this.linesToSkip = Math.max(0, this.linesToSkip - event.count);
      this.lag.consume(event.count);
      this.inbox.advance();
      if (this.linesToSkip === 0) this.reportSkipped(sink);
    }
    if (this.finished) this.reportSkipped(sink);
  }

  /** Renders sent or received lines from `offset` on, and moves `offset` to where it stopped. Returns whether that is their end. */
  private renderLines(event: FeedEvent & Payload, sink: ByteSink, budget: number): boolean {
    this.shown ??= this.linesToShow(event);
    const { mark, run } = this.shown;
    this.offset = this.presenter.renderRun(this.lead(event.at, event.conn), mark, run, this.offset, sink, budget);
    return this.offset >= run.length;
  }

  private linesToShow({ kind, bytes, conn }: FeedEvent & Payload): ShownLines {
    const lines: ShownLines =
      kind === "send" ? { mark: ">", run: bytes } : { mark: "<", run: this.afterLoginLines(bytes) };
    return this.chat?.take(conn, lines) ?? lines;
  }

  private afterLoginLines(bytes: Buffer): Buffer {
    let start = 0;
    while (this.loginLines > 0 && start < bytes.length) {
      const newline = bytes.indexOf(LF, start);
      start = newline < 0 ? bytes.length : newline + 1;
      this.loginLines--;
    }
    return start === 0 ? bytes : bytes.subarray(start);
  }

  private unrenderedLines({ count }: FeedEvent & Payload): number {
    return this.shown ? linesOf({ parts: [this.shown.run.subarray(this.offset)], count }).length : count;
  }

  private renderStatus(event: FeedEvent & StatusEvent, sink: ByteSink): void {
    const { renderer, displayOptions } = this.presenter;
    const lead = this.lead(event.at, event.conn);

    // These take effect even under --bare.
    if (event.kind === "partial") this.setPartial(event.conn, lead, event.text);
    if (event.kind === "login-line") this.loginLines++;
    if (event.kind === "nick") this.chat?.setOwnNick(event.conn, event.text);
    if (event.kind === "disconnect" || event.kind === "error") this.chat?.connectionEnded(event.conn);
    if (event.kind === "result") sink.text(renderer.line("", "", event.text));
    if (event.kind === "certificates") sink.text(event.pem);
    if (event.kind === "journal" && !stdout.isTerminal) this.onError(event.text);
    if (event.kind === "error" && !event.quiet) this.onError(event.message, event.details);

    const text = describe(event);
    if (text === undefined || displayOptions.bare) return;
    this.reportSkipped(sink);
    if (event.kind === "error") {
      for (const line of [text, ...(event.details ?? [])]) sink.text(renderer.line(lead, "!", line));
    } else {
      sink.text(renderer.line(lead, "*", text));
    }

    if (event.kind === "connection-complete" && this.welcome) {
      sink.text(renderer.line(lead, "*", this.welcome));
      this.welcome = undefined;
    }
  }

  private setPartial(conn: number, lead: string, received: string): void {
    const { presenter } = this;
    // A Map keeps the order of insertion, so deleting first makes this connection's text the latest.
    this.partials.delete(conn);
    // A CR at the end is most likely the first half of a line ending.
    const text = presenter.plain(received.replace(/\r$/, ""));
    if (!text || !presenter.filter.shows(text)) return;
    const mark = presenter.displayOptions.bare ? "" : "< ";
    this.partials.set(conn, lead + mark + text);
  }

  private reportSkipped(sink: ByteSink): void {
    // If stdout has failed, as when `head` has read enough and gone, nobody misses the lines.
    if (this.skippedLines > 0 && !stdout.error) {
      const text = `Skipped ${plural(this.skippedLines, "line")}`;
      // Under --bare, stdout is for the peer's lines alone.
      if (this.presenter.displayOptions.bare) this.onError(text);
      else sink.text(this.formatNotice("*", text));
    }
    this.skippedLines = 0;
  }

  /** What goes before a line's mark: its time and its client's number, if they are shown. `at` is in microseconds. */
  private lead(at: number, conn: number): string {
    const { showDates } = this.presenter.displayOptions;
    const time = (): string => `${showDates ? datedPath("%Y-%m-%d ", at) : ""}${timeOfDay(new Date(at / 1000))}`;
    return this.presenter.lead(time, conn);
  }
}
