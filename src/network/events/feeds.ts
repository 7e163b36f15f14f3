import { Feed, LagCounter } from "../../actor/feed.ts";
import type { FromNetwork, NetworkStart, Post } from "../../actor/messages.ts";
import { bytesRecord } from "../../actor/records.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";
import type { Alerts } from "./alerts.ts";

/** The feeds to the screen and to the transcript, and the backpressure that they make together. */
export class Feeds {
  readonly screen: Feed;
  readonly transcript: Feed | undefined;
  readonly backpressure: Backpressure;

  constructor(
    { settings, screenLag, transcript }: NetworkStart,
    private readonly showsLines: boolean,
    post: Post<FromNetwork>,
    private readonly alerts: Alerts,
  ) {
    const changed = (): void => this.checkPressure();
    this.backpressure = new Backpressure(showsLines || transcript !== undefined);
    // A raw stream slows down with its reader, so it gets no backlog.
    this.screen = new Feed(post, new LagCounter(screenLag), showsLines ? settings.maxBacklog : 0, changed);
    if (!transcript) return;
    const { port, lag } = transcript;
    const feed = new Feed((message) => port.postMessage(message), new LagCounter(lag), settings.maxBacklog, changed);
    port.addEventListener("message", () => feed.credited());
    port.start();
    this.transcript = feed;
  }

  end(): void {
    this.screen.end();
    this.transcript?.end();
  }

  private checkPressure(): void {
    const screen = this.screen.pressure;
    const transcript = this.transcript?.pressure;
    if (screen?.warning && this.showsLines)
      this.alerts.warnRarely(`paused reading until the screen catches up: ${screen.warning}`);
    if (transcript?.warning)
      this.alerts.warnRarely(`paused reading until the transcript catches up: ${transcript.warning}`);
    this.backpressure.set(Boolean(screen || transcript));
  }
}

/** Says when a backlog is full, so that whatever makes events stops until there is room. */
export class Backpressure {
  private full = false;
  private readonly watchers = new Set<(paused: boolean) => void>();

  constructor(
    /** Whether sent bytes make events too, as they do when they are shown or recorded. */
    private readonly slowsSending: boolean,
  ) {}

  get paused(): boolean {
    return this.full;
  }

  set(paused: boolean): void {
    if (paused === this.full) return;
    this.full = paused;
    for (const watcher of this.watchers) watcher(this.full);
  }

  /** Returns the function that stops the watching. */
  watch(watcher: (paused: boolean) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** A source that can wait does so here before each write. */
  async roomToSend(): Promise<void> {
    if (!this.full || !this.slowsSending) return;
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const unwatch = this.watch(resolve);
    await promise;
    unwatch();
  }
}

/** Takes a raw stream's bytes to stdout: from this thread if that is a file, and otherwise by way of the terminal. */
export class RawOutput {
  constructor(
    private readonly screen: Feed,
    private readonly redactor: Redactor,
    private direct: boolean,
  ) {}

  write(bytes: Buffer): void {
    let written = 0;
    try {
      // Raw mode keeps its reader's pace anyway, and a copy on one thread is the fastest.
      while (this.direct && written < bytes.length)
        written += process.getBuiltinModule("node:fs").writeSync(1, bytes, written);
    } catch {
      // The terminal will meet the same error, and report it.
      this.direct = false;
    }
    if (written < bytes.length) this.screen.push(bytesRecord(this.redactor.rawOutput(bytes.subarray(written)), 0));
  }
}
