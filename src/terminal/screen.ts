// Writes stdout in line mode, where lines scroll by above a prompt that stays at the bottom.
//
// Output goes out in frames. A frame is one write, which erases the footer (the prompt, and any unfinished line above
// it), adds the new lines, and draws the footer again. Only one write is under way at a time, so nothing can land in
// the middle of the prompt, and a terminal that is slow or stuck holds up nothing but this loop.

import { plural } from "../base/units.ts";
import { guardChatRows } from "../output/chat-rows.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { stderr, stdout, terminalSize } from "../output/stdio.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { Footer, type PromptView, type TerminalReports, type TerminalSize } from "./footer.ts";
import type { ScrollArea } from "./scroll-area.ts";

/** What writes the network worker's events to stdout: a `Screen` in line mode, or a `RawDisplay` in raw mode. */
export interface Display {
  /** Call this when the feed has something new to write. */
  wake(): void;
  /** Resolves when the feed has ended and all of it is written. */
  readonly drained: Promise<void>;
  /** Says something now, ahead of any backlog. */
  tell(text: string, warning: boolean): void;
  /** Leaves out the lines that are still waiting, and any yet to come. */
  skipRest(): void;
}

/** A key's echo waits for the frame being written, so under a prompt, frames are sized to take about this long. */
const FRAME_MS = 4;
/** The bounds of that size. The least is a dozen lines or so. The most is also the size for a pipe or a file. */
const MIN_FRAME_BYTES = 1 << 10;
const MAX_FRAME_BYTES = 1 << 18;
/** The size of a terminal's frames until its speed is known. It is low in that range, in case the terminal is slow. */
const FIRST_FRAME_BYTES = 16 * MIN_FRAME_BYTES;
/** How long the loop may run before keys and signals get their turn. It is about half a refresh at 60 Hz. */
const TURN_MS = 8;
/** While scrolling is locked, the count of waiting lines is redrawn this often, which is slow enough to be read. */
const LOCKED_REFRESH_MS = 250;
/** How long a terminal gets to answer a query. Some never answer, and the screen stands still meanwhile. */
const REPORT_WAIT_MS = 150;
/** Bounds the memory that notices take while the terminal is stuck. Further ones are dropped. */
const MAX_NOTICES_LENGTH = 1 << 20;

/** Asks for a cursor position report (CPR), and then for the secondary device attributes (DA2). */
const ASK_CURSOR_AND_IDENTITY = "\x1b[6n\x1b[>c";
const CLEAR_SCREEN = "\x1b[H\x1b[2J";

/** The one writer of stdout in line mode. */
export class Screen implements Display {
  /** Gives the prompt as it should be drawn now. The keyboard sets this, and unsets it while there is no prompt. */
  promptView: (() => PromptView) | undefined;
  private readonly done = Promise.withResolvers<void>();
  readonly drained = this.done.promise;
  /** Whether stdout is a terminal that takes escape sequences. */
  readonly styled: boolean;
  private readonly footer: Footer;
  private readonly frame = new ByteSink();
  /** About how many bytes of lines the next frame may have. */
  private frameBytes = stdout.isTerminal ? FIRST_FRAME_BYTES : MAX_FRAME_BYTES;
  private size: TerminalSize = terminalSize();
  /** Text for the next frame that does not come from the feed, and so does not wait behind its backlog. */
  private notices = "";
  /** The footer must be drawn again, even if there are no new lines. */
  private needsRedraw = false;
  private writing = false;
  /** Set while Ctrl-S has stopped the scrolling. The timer keeps the count of waiting lines up to date. */
  private scrollLock: Timer | undefined;
  /** Set during a resize, to collect the terminal's answers. */
  private reports: (TerminalReports & { arrived: () => void }) | undefined;
  /** Work that needs the terminal to itself, between two frames. */
  private readonly exclusiveTasks: (() => void | Promise<void>)[] = [];

  constructor(
    readonly scroll: ScrollArea,
    private readonly diagnostics: Diagnostics,
  ) {
    const { renderer, displayOptions } = scroll.presenter;
    this.styled = renderer.styled;
    this.footer = new Footer(this.styled);
    if (stdout.isTerminal) process.stdout.on("resize", () => this.runBetweenFrames(() => this.resize()));

    const sayError: ScrollArea["onError"] = (message, details) => diagnostics.say("error", message, { details });
    if (!stdout.isTerminal || !stderr.isTerminal) {
      scroll.onError = sayError;
    } else if (displayOptions.bare) {
      // --bare keeps errors out of stdout, so they go to stderr. That is the same terminal, so the prompt makes way.
      scroll.onError = (message, details) =>
        this.withoutFooter(() => {
          sayError(message, details);
          return diagnostics.flushed();
        });
    }
  }

  /** Writes frames until there is nothing left to write. If that is under way already, it does nothing. */
  async wake(): Promise<void> {
    if (this.writing) return;
    this.writing = true;
    // Waiting for a microtask lets all the keys of one read share one frame.
    await undefined;

    let turnStartedAt = performance.now();
    for (;;) {
      const task = this.exclusiveTasks.shift();
      if (task) {
        await task();
      } else {
        this.composeFrame();
        if (this.frame.length > 0) await this.writeFrame();
        else if (this.scrollLock || !this.scroll.pending) break;
      }

      // If a filter hides every line, or stdout is a file, nothing above lets the event loop run.
      if (performance.now() - turnStartedAt < TURN_MS) continue;
      await new Promise(setImmediate);
      turnStartedAt = performance.now();
    }

    this.writing = false;
    if (this.scroll.finished) this.done.resolve();
  }

  /** A notice goes to stdout only if that is a terminal. A warning also goes to a stderr that has been redirected. */
  tell(text: string, warning: boolean): void {
    if (stdout.isTerminal) {
      for (const line of text.split("\n")) this.print(this.scroll.formatNotice(warning ? "!" : "*", line));
    }
    if (!stdout.isTerminal || (warning && !stderr.isTerminal)) this.diagnostics.say("warn", text);
  }

  /** Writes above the prompt, ahead of any backlog. */
  print(text: string): void {
    if (this.notices.length < MAX_NOTICES_LENGTH) this.notices += text;
    this.redraw();
  }

  /** Has the footer drawn again, in the next frame. */
  redraw(): void {
    this.needsRedraw = true;
    void this.wake();
  }

  clear(): void {
    if (this.styled) this.print(CLEAR_SCREEN);
  }

  /** Ctrl-O: leaves out the lines that are waiting now, and goes on with those that come later. */
  skipToPresent(): void {
    this.scroll.skip(this.scroll.waitingLines);
    this.lockScroll(false);
  }

  skipRest(): void {
    this.scroll.skip(Infinity);
    this.lockScroll(false);
  }

  /** Ctrl-S and Ctrl-Q. While scrolling is locked, new lines wait, and the prompt says how many. */
  lockScroll(locked: boolean): void {
    clearInterval(this.scrollLock);
    this.scrollLock = locked ? setInterval(() => this.redraw(), LOCKED_REFRESH_MS) : undefined;
    this.redraw();
  }

  /** Runs `action` with the footer erased and no write under way. */
  withoutFooter(action: () => void | Promise<void>): void {
    this.runBetweenFrames(async () => {
      await stdout.write(this.footer.erasure());
      this.footer.forget();
      await action();
      this.size = terminalSize();
    });
  }

  /** Resolves when the footer is gone, and all notices are written. */
  settled(): Promise<void> {
    return new Promise((resolve) =>
      this.withoutFooter(async () => {
        await stdout.write(this.notices);
        this.notices = "";
        resolve();
      }),
    );
  }

  /**
   * Takes the terminal's answers to the queries after a resize. The identity is asked for last, so it ends the wait.
   */
  reported(reports: TerminalReports): void {
    if (this.reports) Object.assign(this.reports, reports);
    if (reports.identity !== undefined) this.reports?.arrived();
  }

  private runBetweenFrames(action: () => void | Promise<void>): void {
    this.exclusiveTasks.push(action);
    this.redraw();
  }

  /** The footer cannot be erased until we know where the resize has left it, which may take asking the terminal. */
  private async resize(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.reports = { arrived: resolve };
    if (this.promptView && this.footer.dependsOnTerminal(terminalSize().columns)) {
      await stdout.write(ASK_CURSOR_AND_IDENTITY);
      await Promise.race([promise, Bun.sleep(REPORT_WAIT_MS)]);
    }
    this.size = terminalSize();
    this.footer.resized(this.size.columns, this.reports);
    this.reports = undefined;
  }

  /** Fills `frame` with what is to be written next. It is left empty if nothing has changed. */
  private composeFrame(): void {
    const { frame, footer, scroll } = this;
    const oldPartial = scroll.partial;
    frame.text(footer.erasure());
    const erasureLength = frame.length;

    if (!this.scrollLock) scroll.render(frame, this.frameBytes);
    frame.text(this.notices);
    this.notices = "";
    if (scroll.presenter.displayOptions.pretty) guardChatRows(frame, erasureLength);

    const changed = this.needsRedraw || frame.length > erasureLength || oldPartial !== scroll.partial;
    this.needsRedraw = false;
    if (!changed) frame.length = 0;
    else if (stdout.isTerminal) frame.text(footer.draw(scroll.partial, this.viewWithLag(), this.size));
  }

  /** The prompt, with the number of waiting lines before it if the screen is locked or behind. */
  private viewWithLag(): PromptView | undefined {
    const view = this.promptView?.();
    if (!view || (!this.scrollLock && !this.scroll.behind)) return view;
    const remedy = this.scrollLock ? "Ctrl-Q resumes" : "Ctrl-O skips";
    const lag = `[${plural(this.scroll.waitingLines, "line")} behind: ${remedy}] `;
    return { ...view, before: lag + view.before };
  }

  /** Writes the frame, and sizes the next one by how long that took. */
  private async writeFrame(): Promise<void> {
    const bytes = this.frame.take();
    const startedAt = performance.now();
    await stdout.write(bytes);

    // With no prompt there is no echo to keep quick, and only a full frame says how fast the terminal is.
    if (!this.promptView || bytes.length < this.frameBytes) return;
    const bytesInFrameTime = (bytes.length * FRAME_MS) / (performance.now() - startedAt);
    // A write can be quick only because a buffer had room, so the size at most doubles.
    this.frameBytes = Math.max(MIN_FRAME_BYTES, Math.min(MAX_FRAME_BYTES, 2 * this.frameBytes, bytesInFrameTime));
  }
}
