// Runs confab's three actors from start to end: the terminal on this thread, and the network and transcript workers.
//
// However a run ends, it takes the same steps: the network closes, the transcript is written out, the screen catches
// up, and the terminal is restored. A signal starts those steps, and limits the wait for the screen. A second signal
// gives up on all that is still being waited for.

import { LagCounter } from "./actor/feed.ts";
import type { FromNetwork, FromTranscript, NetworkStart, Post, ToNetwork, ToTranscript } from "./actor/messages.ts";
import type { Settings } from "./actor/settings.ts";
import { EXIT_LOCAL, Failure, localFailure } from "./base/failure.ts";
import { plural } from "./base/units.ts";
import type { Diagnostics } from "./output/diagnostics.ts";
import { ignoredSignals } from "./system/platform.ts";
import { spawnWorker, type WatchedWorker } from "./system/workers.ts";
import { Terminal } from "./terminal/terminal.ts";

/** The signals that end a run, with the numbers that POSIX gives them. */
const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 };
/** By the shells' custom, a program that a signal ended exits with this plus the signal's number. */
const SIGNAL_EXIT_BASE = 128;

// The next three are chosen so that a signal ends a run within about 2.5 seconds, even if stdout is stuck.
/** After a signal, a screen that is behind gets this long to catch up. Then it skips the remaining lines. */
const SKIP_AFTER_SIGNAL_MS = 1500;
/** A screen that has not finished this long after a signal is stuck, and is no longer waited for. */
const ABANDON_AFTER_SIGNAL_MS = 2300;
/** After that, restoring the terminal and writing the last messages each get this long. */
const LAST_WRITE_MS = 100;

/** A transcript that takes this long to finish makes a pause that the user would wonder about. */
const SLOW_DISK_MS = 1000;
/**
 * timeout(1) signals its child and then its whole group, so confab gets the signal twice. A repeat this soon, which is
 * quicker than a second press of Ctrl-C, counts as the same signal.
 */
const SAME_SIGNAL_MS = 100;

/** One run of confab. */
export class Supervisor {
  private readonly post: Post<ToNetwork> = (message) => this.network.postMessage(message);
  private readonly terminal: Terminal;
  private transcript: WatchedWorker | undefined;
  /** Counts the events that the transcript worker has yet to write. */
  private readonly transcriptLag = new LagCounter();
  private readonly transcriptOpened = Promise.withResolvers<void>();
  /** Resolves with the network worker's exit code. */
  private readonly networkClosed = Promise.withResolvers<number>();
  private readonly transcriptFinished = Promise.withResolvers<void>();
  /** These two resolve when the run stops waiting for the screen, and for the disk. */
  private readonly screenAbandoned = Promise.withResolvers<void>();
  private readonly diskAbandoned = Promise.withResolvers<void>();
  private networkStarted = false;
  /** Set by the first signal. */
  private signalExitCode: number | undefined;
  private signalledAt = -Infinity;
  /** The first failure outside the conversation. Its exit code overrides a signal's and the network worker's. */
  private failure: Failure | undefined;
  /** A file could not be synced. This fails the run only if there is no other such failure. */
  private syncFailure: Failure | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly diagnostics: Diagnostics,
    private readonly network: WatchedWorker,
  ) {
    this.terminal = new Terminal(settings, diagnostics, this.post, {
      stop: (failure, readerLeft) => this.stop(failure, readerLeft),
      raise: (name) => this.handleSignal(SIGNALS[name]),
    });
    this.network.onmessage = ({ data }: MessageEvent<FromNetwork>) => {
      this.terminal.receive(data);
      if (data.type === "closed") this.networkClosed.resolve(data.exitCode);
    };
    // A dead worker cannot end its feeds, so the screen is told here, and the transcript gets a limited time.
    void this.onWorkerDeath(this.network, () => {
      this.networkClosed.resolve(EXIT_LOCAL);
      this.terminal.receive({ type: "feed-end" });
      setTimeout(this.diskAbandoned.resolve, SLOW_DISK_MS);
    });
  }

  /** Resolves with the exit code. */
  async run(): Promise<number> {
    await this.start();
    const networkExitCode = await this.networkClosed.promise;
    await this.finishTranscript();
    this.failure ??= this.syncFailure;
    await this.finishScreen();
    return this.failure?.exitCode ?? this.signalExitCode ?? networkExitCode;
  }

  /** The network starts last, so that a file that cannot be opened ends the run before any connection is made. */
  private async start(): Promise<void> {
    const transcript = await this.startTranscript();
    // A signal that confab's parent has set to be ignored, as nohup does with SIGHUP, stays ignored.
    const ignored = ignoredSignals();
    for (const [name, number] of Object.entries(SIGNALS)) {
      if (!ignored(number)) process.on(name, () => this.handleSignal(number));
    }
    await this.terminal.start();

    const { settings, terminal } = this;
    const start: NetworkStart = {
      type: "start",
      settings,
      stdin: terminal.stdin,
      directOutput: terminal.allowsDirectOutput,
      screenLag: terminal.lag.shared,
      transcript,
    };
    this.network.postMessage(start, transcript ? [transcript.port] : []);
    this.networkStarted = true;
    // A signal may have come while the terminal was starting, when there was no network to stop.
    if (this.signalExitCode) this.stop();
  }

  /** Lets the screen catch up, restores the terminal, and says what went wrong, if anything did. */
  private async finishScreen(): Promise<void> {
    const { terminal } = this;
    await Promise.race([terminal.display.drained, this.screenAbandoned.promise]);
    await this.unlessStuck(terminal.restore());
    const { unshownLines } = terminal;
    if (this.failure) this.diagnostics.say("error", this.failure.message);
    else if (unshownLines > 0)
      this.diagnostics.say("warn", `${plural(unshownLines, "line")} not shown, as stdout was not being read`);
    await this.unlessStuck(this.diagnostics.flushed());
  }

  /**
   * If anything is to be recorded, starts the worker and waits until its files are open. Returns the network's end of
   * the channel to that worker.
   */
  private async startTranscript(): Promise<NetworkStart["transcript"]> {
    const { recording } = this.settings;
    if ((recording.transcript ?? recording.dump ?? recording.hexDump) === undefined) return undefined;
    const { port1, port2 } = new MessageChannel();
    const lag = this.transcriptLag.shared;
    this.transcript = spawnWorker("transcript");
    this.transcript.onmessage = ({ data }: MessageEvent<FromTranscript>) => this.fromTranscript(data);
    void this.onWorkerDeath(this.transcript, () => {
      this.transcriptOpened.reject(this.failure);
      this.transcriptFinished.resolve();
      this.stop();
    });
    this.transcript.postMessage({ type: "start", recording, port: port2, lag } satisfies ToTranscript, [port2]);
    await this.transcriptOpened.promise;
    return { port: port1, lag };
  }

  private fromTranscript(message: FromTranscript): unknown {
    switch (message.type) {
      case "opened":
        return this.transcriptOpened.resolve();
      case "refused":
        return this.transcriptOpened.reject(localFailure(message.message));
      case "warning":
        return this.terminal.display.tell(message.text, true);
      case "unsynced":
        this.syncFailure ??= localFailure(
          `${message.path} may be incomplete, as it could not be synced: ${message.why}`,
        );
        return this.terminal.display.tell(`cannot sync ${message.path}: ${message.why}`, true);
      case "finished":
        return this.transcriptFinished.resolve();
    }
  }

  /** Waits until all is written, and tells the user if that is slow. Events that stay unwritten fail the run. */
  private async finishTranscript(): Promise<void> {
    if (!this.transcript) return;
    this.transcript.postMessage({ type: "finish" } satisfies ToTranscript);
    const events = (): string => plural(this.transcriptLag.waiting, "event");
    const slowWarning = setTimeout(() => {
      const way = this.signalExitCode ? "a second signal" : "Ctrl-C twice";
      if (this.transcriptLag.waiting > 0)
        this.terminal.display.tell(`${events()} waiting to be written; ${way} quits without them`, true);
    }, SLOW_DISK_MS);
    const finished = await Promise.race([this.transcriptFinished.promise.then(() => true), this.diskAbandoned.promise]);
    clearTimeout(slowWarning);
    if (this.transcriptLag.waiting === 0) return;
    // If a signal cut the wait short, the exit code is that signal's.
    const exitCode = finished ? EXIT_LOCAL : (this.signalExitCode ?? EXIT_LOCAL);
    this.failure ??= new Failure(`${events()} could not be written`, exitCode);
  }

  /** Asks the network worker to close, which is the first step of every ending. */
  private stop(failure?: Failure, readerLeft?: boolean): void {
    this.failure ??= failure;
    if (this.networkStarted) this.post({ type: "stop", readerLeft });
  }

  private handleSignal(signal: number): void {
    if (performance.now() - this.signalledAt < SAME_SIGNAL_MS) return;
    this.signalledAt = performance.now();
    // A second signal means that the user will not wait. SIGHUP does not count: a closing terminal can send several.
    if (this.signalExitCode && signal !== SIGNALS.SIGHUP) {
      this.networkClosed.resolve(this.signalExitCode);
      this.diskAbandoned.resolve();
      this.screenAbandoned.resolve();
    }
    this.signalExitCode ??= SIGNAL_EXIT_BASE + signal;
    setTimeout(() => this.terminal.display.skipRest(), SKIP_AFTER_SIGNAL_MS);
    setTimeout(this.screenAbandoned.resolve, ABANDON_AFTER_SIGNAL_MS);
    // SIGHUP means that whoever read the output has gone. It is also how ssh ends its ProxyCommand.
    this.stop(undefined, signal === SIGNALS.SIGHUP);
  }

  /** Waits for a write, but only briefly once the screen has been abandoned. */
  private async unlessStuck(writing: Promise<void>): Promise<void> {
    await Promise.race([writing, this.screenAbandoned.promise.then(() => Bun.sleep(LAST_WRITE_MS))]);
  }

  /** A worker that dies fails the run. `cleanUp` must release whatever was waiting for that worker. */
  private async onWorkerDeath({ died }: WatchedWorker, cleanUp: () => void): Promise<void> {
    const cause = await died;
    this.failure ??= localFailure(`internal error: ${cause}`);
    cleanUp();
  }
}
