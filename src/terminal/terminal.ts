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

/** Piped lines are echoed before they have left, so they are taken in smaller bites than raw bytes. */
const LINE_PAGE_BYTES = 1 << 16;
/** After Ctrl-D, how long a screen that is behind may go on before the rest is skipped. */
const QUIT_CATCH_UP_MS = 500;

export interface Exits {
  /** Ends the run, normally or with a local failure. */
  stop(failure?: Failure, readerLeft?: boolean): void;
  /** Ends the run as that signal does, even where the signal itself is ignored. */
  raise(signal: "SIGHUP" | "SIGINT"): void;
}

/** The main thread's actor: stdin and the keyboard one way, stdout the other. */
export class Terminal {
  readonly stdin: StdinKind;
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
    private readonly exits: Exits,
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
      const readerLeft = stdout.isTerminal || ["EPIPE", "ECONNRESET"].includes(errorCode(stdout.error));
      this.display.skipRest();
      exits.stop(readerLeft ? undefined : localFailure(`cannot write to stdout: ${reason(stdout.error)}`), readerLeft);
    };
  }

  get allowsDirectOutput(): boolean {
    const { verbosity } = this.settings;
    const { tls } = this.settings.target;
    return !stdout.hasReader && !tls.showCertificates && !(verbosity > 0 && SHARED_WITH_STDERR);
  }

  /** How many lines are still waiting for the screen. */
  get unshown(): number {
    return this.display instanceof Screen ? this.lag.waiting : 0;
  }

  /** Throws if the history file cannot be used. */
  async start(): Promise<void> {
    const { settings, display, post } = this;
    if (this.stdin === "unused") return;
    if (this.stdin !== "prompt" || !(display instanceof Screen)) {
      const failed = (error: unknown): void => this.exits.stop(localFailure(`cannot read stdin: ${reason(error)}`));
      this.pump = new StdinPump(this.stdin, this.stdinPageBytes, post, failed);
      return;
    }
    const [{ History, defaultHistory }, { Prompt }, { Keyboard }, { welcomeFor }] = await Promise.all([
      import("./prompt/history.ts"),
      import("./prompt/prompt.ts"),
      import("./prompt/keyboard.ts"),
      import("./prompt/prompt.ts"),
    ]);
    display.scroll.welcome = welcomeFor(settings);
    const { history } = settings;
    this.history =
      history.kind === "default"
        ? defaultHistory(history.protocol, (text) => display.tell(text, true))
        : new History(history.kind === "file" ? history.path : undefined);
    this.history.onError = (message) => display.tell(message, true);
    const quit = (): void => {
      this.keyboard?.close();
      setTimeout(() => display.skipRest(), QUIT_CATCH_UP_MS);
      this.exits.stop();
    };
    this.prompt = new Prompt(settings, display, this.history, { request: (request) => post(request), quit });
    this.keyboard = new Keyboard(display, this.prompt, this.exits.raise);
  }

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
        this.history?.vetted(message.masked);
        break;
      case "password-prompt":
        this.prompt?.hide(message.asking);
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
