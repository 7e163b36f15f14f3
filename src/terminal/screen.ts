import { plural } from "../base/units.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { stderr, stdout } from "../output/stdio.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { Footer, type PromptView, type Reports, type Size } from "./footer.ts";
import type { ScrollArea } from "./scroll-area.ts";

/** A consumer of the screen's feed: the line screen, or raw output. */
export interface Display {
  /** There is something new to write. */
  wake(): void;
  /** Resolves when the feed has ended and all of it is written. */
  readonly drained: Promise<void>;
  /** Says something now, ahead of any backlog. */
  tell(text: string, warning: boolean): void;
  /** Leaves out the lines that are still waiting, and any yet to come. */
  skipRest(): void;
}

const MIN_FRAME_BYTES = 1 << 10;
const MAX_FRAME_BYTES = 1 << 18;
/** A key's echo waits for the frame being written, so frames are sized to take the terminal this long. */
const FRAME_MS = 4;
const TURN_MS = 8;
const LOCKED_REFRESH_MS = 250;
const REPORT_WAIT_MS = 150;
/** With the terminal stuck, this much of what confab itself has to say is kept. */
const MAX_ASIDE_LENGTH = 1 << 20;
const ASK_CURSOR_AND_IDENTITY = "\x1b[6n\x1b[>c";

/** The one writer of stdout in line mode. Each frame erases the footer, adds lines, and draws the footer again. */
export class Screen implements Display {
  /** Undefined while there is no prompt. */
  promptView: (() => PromptView) | undefined;
  private readonly done = Promise.withResolvers<void>();
  readonly drained = this.done.promise;
  readonly styled: boolean;
  private readonly footer: Footer;
  private readonly frame = new ByteSink();
  private budget = stdout.isTerminal ? 16 * MIN_FRAME_BYTES : MAX_FRAME_BYTES;
  private size: Size = terminalSize();
  private aside = "";
  private stale = false;
  private writing = false;
  private scrollLock: Timer | undefined;
  private reports: (Reports & { arrived: () => void }) | undefined;
  /** Work that needs the terminal to itself, between two frames. */
  private readonly interludes: (() => void | Promise<void>)[] = [];

  constructor(
    readonly scroll: ScrollArea,
    private readonly diagnostics: Diagnostics,
  ) {
    const { renderer, displayOptions } = scroll.presenter;
    this.styled = renderer.styled;
    this.footer = new Footer(this.styled);
    if (stdout.isTerminal) process.stdout.on("resize", () => this.interlude(() => this.resize()));
    const sayError: ScrollArea["onError"] = (message, details) => diagnostics.say("error", message, { details });
    if (!stdout.isTerminal || !stderr.isTerminal) scroll.onError = sayError;
    // A message on a shared terminal must not land in the prompt.
    else if (displayOptions.bare)
      scroll.onError = (...error) =>
        this.withoutFooter(() => {
          sayError(...error);
          return diagnostics.flushed();
        });
  }

  async wake(): Promise<void> {
    if (this.writing) return;
    this.writing = true;
    // Keys that came in one read share one frame.
    await undefined;
    for (let turnedAt = performance.now(); ; ) {
      const interlude = this.interludes.shift();
      if (interlude) await interlude();
      else if (this.compose()) await this.writeFrame();
      else if (this.scrollLock || !this.scroll.pending) break;
      // Slow patterns and a file for stdout would otherwise keep keys and signals waiting.
      if (performance.now() - turnedAt < TURN_MS) continue;
      await new Promise(setImmediate);
      turnedAt = performance.now();
    }
    this.writing = false;
    if (this.scroll.finished) this.done.resolve();
  }

  tell(text: string, warning: boolean): void {
    if (stdout.isTerminal)
      for (const line of text.split("\n")) this.print(this.scroll.screenEvent(warning ? "!" : "*", line));
    if (!stdout.isTerminal || (warning && !stderr.isTerminal)) this.diagnostics.say("warn", text);
  }

  /** Writes above the prompt, ahead of any backlog. */
  print(text: string): void {
    if (this.aside.length < MAX_ASIDE_LENGTH) this.aside += text;
    this.redraw();
  }

  redraw(): void {
    this.stale = true;
    void this.wake();
  }

  clear(): void {
    if (this.styled) this.print("\x1b[H\x1b[2J");
  }

  skipToPresent(): void {
    this.scroll.skip(this.scroll.waiting);
    this.lockScroll(false);
  }

  skipRest(): void {
    this.scroll.skip(Infinity);
    this.lockScroll(false);
  }

  /** Ctrl-S and Ctrl-Q. While scrolling is locked, the prompt counts them. */
  lockScroll(locked: boolean): void {
    clearInterval(this.scrollLock);
    this.scrollLock = locked ? setInterval(() => this.redraw(), LOCKED_REFRESH_MS) : undefined;
    this.redraw();
  }

  /** Runs `action` with the footer erased and no write under way. */
  withoutFooter(action: () => void | Promise<void>): void {
    this.interlude(async () => {
      await stdout.write(this.footer.erasure());
      this.footer.forget();
      await action();
      this.size = terminalSize();
    });
  }

  /** Resolves when what confab itself had to say is written, and the footer is gone. */
  settled(): Promise<void> {
    return new Promise((resolve) =>
      this.withoutFooter(async () => {
        await stdout.write(this.aside);
        this.aside = "";
        resolve();
      }),
    );
  }

  /** Takes the terminal's answers to the questions asked after a resize. */
  reported(reports: Reports): void {
    if (this.reports) Object.assign(this.reports, reports);
    if (reports.identity !== undefined) this.reports?.arrived();
  }

  private interlude(action: () => void | Promise<void>): void {
    this.interludes.push(action);
    this.redraw();
  }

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

  /** Returns whether there is a frame to write. */
  private compose(): boolean {
    const { frame, footer, scroll } = this;
    const partial = scroll.partial;
    frame.text(footer.erasure());
    const erased = frame.length;
    if (!this.scrollLock) scroll.render(frame, this.budget);
    frame.text(this.aside);
    this.aside = "";
    const changed = this.stale || frame.length > erased || partial !== scroll.partial;
    this.stale = false;
    if (!changed) frame.length = 0;
    else if (stdout.isTerminal) frame.text(footer.draw(scroll.partial, this.viewWithLag(), this.size));
    return frame.length > 0;
  }

  private viewWithLag(): PromptView | undefined {
    const view = this.promptView?.();
    if (!view || (!this.scrollLock && !this.scroll.behind)) return view;
    const lag = `[${plural(this.scroll.waiting, "line")} behind: ${this.scrollLock ? "Ctrl-Q resumes" : "Ctrl-O skips"}] `;
    return { ...view, before: lag + view.before };
  }

  private async writeFrame(): Promise<void> {
    const bytes = this.frame.take();
    const startedAt = performance.now();
    await stdout.write(bytes);
    if (!this.promptView || bytes.length < this.budget) return;
    const fitting = (bytes.length * FRAME_MS) / (performance.now() - startedAt);
    this.budget = Math.max(MIN_FRAME_BYTES, Math.min(MAX_FRAME_BYTES, 2 * this.budget, fitting));
  }
}

function terminalSize(): Size {
  if (!stdout.isTerminal) return { columns: 80, rows: 24 };
  // Touching process.stdout is harmless on a terminal, and it keeps its size up to date.
  const [columns, rows] = process.stdout.getWindowSize();
  return { columns: columns || 80, rows: rows || 24 };
}
