// The ways out of the network worker, and what happens when their readers fall behind.
//
// A feed is a stream of events to another thread: one goes to the screen, and one to the transcript. A feed never
// makes its producer wait. What its reader has not yet taken piles up in a backlog, and only when a backlog is full
// does `Backpressure` tell the sockets to pause.

import { Feed, LagCounter } from "../../actor/feed.ts";
import type { FromNetwork, NetworkStart, Post } from "../../actor/messages.ts";
import { bytesRecord } from "../../actor/records.ts";
import type { Settings } from "../../actor/settings.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";
import type { Alerts } from "./alerts.ts";

const STDOUT_FD = 1;

/** What the feeds need of the message that starts the worker. */
interface FeedsStart extends Pick<NetworkStart, "screenLag" | "transcript"> {
  settings: Pick<Settings, "maxBacklog">;
}

/** The feeds to the screen and to the transcript, and the backpressure that they make together. */
export class Feeds {
  readonly screen: Feed;
  /** Undefined if the run writes no transcript and no dump. */
  readonly transcript: Feed | undefined;
  readonly backpressure: Backpressure;

  constructor(
    { settings: { maxBacklog }, screenLag, transcript }: FeedsStart,
    /** Whether the screen shows the traffic as lines. If not, stdout gets the raw bytes. */
    private readonly showsLines: boolean,
    post: Post<FromNetwork>,
    private readonly alerts: Alerts,
  ) {
    const pressureChanged = (): void => this.checkPressure();
    this.backpressure = new Backpressure(showsLines || transcript !== undefined);

    // A raw stream slows down with its reader, as any pipe does, so it gets no backlog.
    const screenBacklog = showsLines ? maxBacklog : 0;
    this.screen = new Feed(post, new LagCounter(screenLag), screenBacklog, pressureChanged);

    if (!transcript) return;
    const { port, lag } = transcript;
    const feed = new Feed((message) => port.postMessage(message), new LagCounter(lag), maxBacklog, pressureChanged);
    // The only message that comes back on this port says that the transcript has room for more.
    port.addEventListener("message", () => feed.credited());
    port.start();
    this.transcript = feed;
  }

  /** Tells both readers that no more events will come. */
  end(): void {
    this.screen.end();
    this.transcript?.end();
  }

  private checkPressure(): void {
    const screen = this.screen.pressure;
    const transcript = this.transcript?.pressure;

    // For a raw stream, waiting for stdout is normal, and is not worth a warning.
    if (screen?.warning && this.showsLines) {
      this.alerts.warnRarely(`paused reading until the screen catches up: ${screen.warning}`);
    }
    if (transcript?.warning) {
      this.alerts.warnRarely(`paused reading until the transcript catches up: ${transcript.warning}`);
    }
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

  /** Whether the sockets should not be read just now. */
  get paused(): boolean {
    return this.full;
  }

  /** Begins a pause, or with false ends it. The watchers hear only of a change. */
  set(paused: boolean): void {
    if (paused === this.full) return;
    this.full = paused;
    for (const watcher of this.watchers) watcher(this.full);
  }

  /** Calls `watcher` whenever a pause begins or ends. Returns the function that stops the watching. */
  watch(watcher: (paused: boolean) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Resolves once a write would not add to a full backlog. A source that can wait awaits this before each write. */
  async roomToSend(): Promise<void> {
    if (!this.full || !this.slowsSending) return;

    // The next change can only be the end of the pause.
    const changed = Promise.withResolvers<boolean>();
    const unwatch = this.watch(changed.resolve);
    await changed.promise;
    unwatch();
  }
}

/**
 * Takes a raw stream's bytes to stdout. This thread writes them if stdout is a file, and otherwise the screen's feed
 * carries them to the terminal's thread. They are the user's data, so neither way masks secrets in them.
 */
export class RawOutput {
  constructor(
    private readonly screen: Feed,
    private readonly redactor: Redactor,
    /** Whether this thread may write to stdout itself, which spares copying the bytes to another thread. */
    private direct: boolean,
  ) {}

  write(bytes: Buffer): void {
    let written = 0;
    try {
      // Blocking here does no harm, because a raw stream keeps its reader's pace anyway.
      while (this.direct && written < bytes.length) {
        // Importing node:fs would add to the start of every run.
        written += process.getBuiltinModule("node:fs").writeSync(STDOUT_FD, bytes, written);
      }
    } catch {
      // The rest goes to the terminal's thread, which will meet the same error, and report it.
      this.direct = false;
    }

    if (written < bytes.length) {
      // The redactor changes nothing here. It only gives the bytes the type that a feed demands.
      const rest = this.redactor.rawOutput(bytes.subarray(written));
      const lineCount = 0;
      this.screen.push(bytesRecord(rest, lineCount));
    }
  }
}
