// The actor of the main thread, which owns stdin and stdout. The other two actors, the network and the transcript, are
// workers. This file picks the parts that a run needs, and hands each message from the network worker to one of them.
//
// Output goes to a `Screen` in line mode, and to a `RawDisplay` in raw mode. Input comes through a `Keyboard` and a
// `Prompt` if the user is at a terminal in line mode, and otherwise through a `StdinPump`.

import { FeedReader, LagCounter } from "../actor/feed.ts";
import type { FromNetwork, Post, StdinKind, ToNetwork } from "../actor/messages.ts";
import { PAGE_BYTES } from "../actor/page.ts";
import type { Settings } from "../actor/settings.ts";
import { errorCode, type Failure, localFailure, reason } from "../base/failure.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { Presenter } from "../output/presenter.ts";
import { SHARED_WITH_STDERR, stdout } from "../output/stdio.ts";
import type { History } from "./prompt/history.ts";
import type { Keyboard } from "./prompt/keyboard.ts";
import type { Prompt } from "./prompt/prompt.ts";
import { RawDisplay } from "./raw-display.ts";
import type { Display } from "./screen.ts";
import { Screen } from "./screen.ts";
import { ScrollArea } from "./scroll-area.ts";
import { StdinPump, stdinKind } from "./stdin-pump.ts";

/**
 * Piped lines are shown as soon as the network worker takes their page, which is before they have been sent. A page of
 * 64 KiB, the size of a pipe's buffer, keeps the screen from running far ahead of the connection.
 */
const LINE_PAGE_BYTES = 1 << 16;
/** After Ctrl-D, a screen that is behind gets this long before the rest is skipped, so that quitting feels prompt. */
const QUIT_CATCH_UP_MS = 500;

/** The ways in which the terminal can ask the supervisor to end the run. */
export interface RunControls {
  /** Ends the run, normally or with a local failure. `readerLeft` says that stdout's reader has gone. */
  stop(failure?: Failure, readerLeft?: boolean): void;
  /** Ends the run as that signal does, even where the signal itself is ignored. */
  raise(signal: "SIGHUP" | "SIGINT"): void;
}

/** The main thread's actor: stdin and the keyboard one way, stdout the other. */
export class Terminal {
  readonly stdin: StdinKind;
  /** Counts the lines that the network worker has made and the screen has yet to show. */
  readonly lag = new LagCounter();
  readonly display: Display;
  private readonly inbox: FeedReader;
  private readonly stdinPageBytes: number;
  private pump: StdinPump | undefined;
  private keyboard: Keyboard | undefined;
  private history: History | undefined;
  private prompt: Prompt | undefined;

  constructor(
    private readonly settings: Settings,
    diagnostics: Diagnostics,
    private readonly post: Post<ToNetwork>,
    private readonly controls: RunControls,
  ) {
    const raw = settings.traffic.unit === "byte";
    this.stdin = stdinKind(settings, !raw);
    this.stdinPageBytes = raw ? PAGE_BYTES : LINE_PAGE_BYTES;
    this.inbox = new FeedReader(post);
    const presenter = new Presenter(settings.display, stdout.isTerminal, (text) => this.display.tell(text, true));
    this.display = raw
      ? new RawDisplay(settings, this.inbox, diagnostics)
      : new Screen(new ScrollArea(this.inbox, this.lag, presenter), diagnostics);
    stdout.onError = () => {
      // A terminal that has closed, or a reader such as `head` that has had enough, ends the run without an error.
      const readerLeft = stdout.isTerminal || ["EPIPE", "ECONNRESET"].includes(errorCode(stdout.error));
      this.display.skipRest();
      controls.stop(
        readerLeft ? undefined : localFailure(`cannot write to stdout: ${reason(stdout.error)}`),
        readerLeft,
      );
    };
  }

  /**
   * Whether the network worker may write raw bytes to stdout itself, which saves a trip through this thread. That
   * worker must never wait, so stdout must have no reader. Nor may this thread have anything to write in between.
   */
  get allowsDirectOutput(): boolean {
    const { verbosity } = this.settings;
    const { tls } = this.settings.target;
    return !stdout.hasReader && !tls.showCertificates && !(verbosity > 0 && SHARED_WITH_STDERR);
  }

  /** How many lines are still waiting for the screen. */
  get unshownLines(): number {
    return this.display instanceof Screen ? this.lag.waiting : 0;
  }

  /** Sets up the input. Throws if the history file cannot be used. */
  async start(): Promise<void> {
    if (this.stdin === "unused") return;
    if (this.stdin === "prompt" && this.display instanceof Screen) return this.startPrompt(this.display);

    const failed = (error: unknown): void => this.controls.stop(localFailure(`cannot read stdin: ${reason(error)}`));
    this.pump = new StdinPump(this.stdin, this.stdinPageBytes, this.post, failed);
  }

  private async startPrompt(screen: Screen): Promise<void> {
    const { settings, post } = this;
    // These are loaded only here, so that a run with no prompt starts sooner.
    const [{ History, defaultHistory }, { Prompt, welcomeFor }, { Keyboard }] = await Promise.all([
      import("./prompt/history.ts"),
      import("./prompt/prompt.ts"),
      import("./prompt/keyboard.ts"),
    ]);
    screen.scroll.welcome = welcomeFor(settings);

    const { history } = settings;
    const warn = (text: string): void => screen.tell(text, true);
    if (history.kind === "default") this.history = defaultHistory(history.protocol, warn);
    else this.history = new History(history.kind === "file" ? history.path : undefined);
    this.history.onError = warn;

    const quit = (): void => {
      this.keyboard?.close();
      setTimeout(() => screen.skipRest(), QUIT_CATCH_UP_MS);
      this.controls.stop();
    };
    this.prompt = new Prompt(settings, screen, this.history, { request: (request) => post(request), quit });
    this.keyboard = new Keyboard(screen, this.prompt, this.controls.raise);
  }

  /** Takes a message from the network worker. */
  receive(message: FromNetwork): void {
    switch (message.type) {
      case "page":
      case "feed-end":
        this.inbox.receive(message);
        this.display.wake();
        break;
      case "credit":
        this.pump?.credited();
        break;
      case "ready":
        void this.pump?.start();
        this.keyboard?.open();
        break;
      case "waiting":
        this.keyboard?.open();
        break;
      case "entered":
        this.history?.keepMasked(message.masked);
        break;
      case "password-prompt":
        this.prompt?.setPasswordPrompt(message.asking);
        break;
      case "tell":
        this.display.tell(message.text, message.warning);
        break;
      case "closed":
        this.keyboard?.close();
        break;
    }
  }

  /** Leaves the terminal as it was found. */
  async restore(): Promise<void> {
    const { display, keyboard } = this;
    keyboard?.close();
    if (display instanceof Screen) await display.settled();
    await Promise.all([keyboard?.release(), this.history?.saved()]);
  }
}
