import { LagCounter } from "./actor/feed.ts";
import type { FromNetwork, FromTranscript, NetworkStart, Post, ToNetwork, ToTranscript } from "./actor/messages.ts";
import type { Settings } from "./actor/settings.ts";
import { EXIT_LOCAL, Failure, localFailure } from "./base/failure.ts";
import { plural } from "./base/units.ts";
import type { Diagnostics } from "./output/diagnostics.ts";
import { ignoredSignals } from "./system/platform.ts";
import { spawnWorker, type WatchedWorker } from "./system/workers.ts";
import { Terminal } from "./terminal/terminal.ts";

const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 };
/** After a signal: when a screen that is behind skips the rest, and when a stuck one is left. */
const SKIP_AFTER_SIGNAL_MS = 1500;
const LEAVE_AFTER_SIGNAL_MS = 2300;
/** Once the screen has been left, how long each last write gets. */
const LAST_WORDS_MS = 100;
const SLOW_DISK_MS = 1000;
/** timeout signals its child and then its group, so a signal that comes again this soon is the same one. */
const SAME_SIGNAL_MS = 100;

/** One run: starts the three actors, and takes them all through the one way out. */
export class Supervisor {
  private readonly post: Post<ToNetwork> = (message) => this.network.postMessage(message);
  private readonly terminal: Terminal;
  private transcript: WatchedWorker | undefined;
  private readonly unwritten = new LagCounter();
  private readonly opened = Promise.withResolvers<void>();
  private readonly closed = Promise.withResolvers<number>();
  private readonly recorded = Promise.withResolvers<void>();
  /** Resolve when the screen, and when the disk, is waited for no longer. */
  private readonly leaveScreen = Promise.withResolvers<void>();
  private readonly leaveDisk = Promise.withResolvers<void>();
  private started = false;
  private signalCode: number | undefined;
  private signalledAt = -Infinity;
  private failure: Failure | undefined;
  private unsynced: Failure | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly diagnostics: Diagnostics,
    private readonly network: WatchedWorker,
  ) {
    this.terminal = new Terminal(settings, diagnostics, this.post, {
      stop: (failure, readerLeft) => this.stop(failure, readerLeft),
      raise: (name) => this.signalled(SIGNALS[name]),
    });
    this.network.onmessage = ({ data }: MessageEvent<FromNetwork>) => {
      this.terminal.receive(data);
      if (data.type === "closed") this.closed.resolve(data.exitCode);
    };
    void this.watch(this.network, () => {
      this.closed.resolve(EXIT_LOCAL);
      this.terminal.receive({ type: "feed-end" });
      setTimeout(this.leaveDisk.resolve, SLOW_DISK_MS);
    });
  }

  /** Resolves with the exit code. */
  async run(): Promise<number> {
    const transcript = await this.startTranscript();
    const ignored = ignoredSignals();
    for (const [name, number] of Object.entries(SIGNALS))
      if (!ignored(number)) process.on(name, () => this.signalled(number));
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
    this.started = true;
    if (this.signalCode) this.stop();

    const networkCode = await this.closed.promise;
    await this.finishTranscript();
    this.failure ??= this.unsynced;
    await Promise.race([terminal.display.drained, this.leaveScreen.promise]);
    await this.unlessStuck(terminal.restore());
    const { unshown } = terminal;
    if (this.failure) this.diagnostics.say("error", this.failure.message);
    else if (unshown > 0)
      this.diagnostics.say("warn", `${plural(unshown, "line")} not shown, as stdout was not being read`);
    await this.unlessStuck(this.diagnostics.flushed());
    return this.failure?.exitCode ?? this.signalCode ?? networkCode;
  }

  private async startTranscript(): Promise<NetworkStart["transcript"]> {
    const { recording } = this.settings;
    if ((recording.transcript ?? recording.dump ?? recording.hexDump) === undefined) return undefined;
    const { port1, port2 } = new MessageChannel();
    const lag = this.unwritten.shared;
    this.transcript = spawnWorker("transcript");
    this.transcript.onmessage = ({ data }: MessageEvent<FromTranscript>) => this.fromTranscript(data);
    void this.watch(this.transcript, () => {
      this.opened.reject(this.failure);
      this.recorded.resolve();
      this.stop();
    });
    this.transcript.postMessage({ type: "start", recording, port: port2, lag } satisfies ToTranscript, [port2]);
    await this.opened.promise;
    return { port: port1, lag };
  }

  private fromTranscript(message: FromTranscript): unknown {
    switch (message.type) {
      case "opened":
        return this.opened.resolve();
      case "refused":
        return this.opened.reject(localFailure(message.message));
      case "warning":
        return this.terminal.display.tell(message.text, true);
      case "unsynced":
        this.unsynced ??= localFailure(`${message.path} may be incomplete, as it could not be synced: ${message.why}`);
        return this.terminal.display.tell(`cannot sync ${message.path}: ${message.why}`, true);
      case "finished":
        return this.recorded.resolve();
    }
  }

  private async finishTranscript(): Promise<void> {
    if (!this.transcript) return;
    this.transcript.postMessage({ type: "finish" } satisfies ToTranscript);
    const events = (): string => plural(this.unwritten.waiting, "event");
    const slow = setTimeout(() => {
      const way = this.signalCode ? "a second signal" : "Ctrl-C twice";
      if (this.unwritten.waiting > 0)
        this.terminal.display.tell(`${events()} waiting to be written; ${way} quits without them`, true);
    }, SLOW_DISK_MS);
    const finished = await Promise.race([this.recorded.promise.then(() => true), this.leaveDisk.promise]);
    clearTimeout(slow);
    if (this.unwritten.waiting === 0) return;
    this.failure ??= new Failure(`${events()} could not be written`, (!finished && this.signalCode) || EXIT_LOCAL);
  }

  private stop(failure?: Failure, readerLeft?: boolean): void {
    this.failure ??= failure;
    if (this.started) this.post({ type: "stop", readerLeft });
  }

  private signalled(signal: number): void {
    if (performance.now() - this.signalledAt < SAME_SIGNAL_MS) return;
    this.signalledAt = performance.now();
    // A closing terminal can send SIGHUP more than once, and that is no one's impatience.
    if (this.signalCode && signal !== SIGNALS.SIGHUP) {
      this.closed.resolve(this.signalCode);
      this.leaveDisk.resolve();
      this.leaveScreen.resolve();
    }
    this.signalCode ??= 128 + signal;
    setTimeout(() => this.terminal.display.skipRest(), SKIP_AFTER_SIGNAL_MS);
    setTimeout(this.leaveScreen.resolve, LEAVE_AFTER_SIGNAL_MS);
    // ssh ends its ProxyCommand with SIGHUP.
    this.stop(undefined, signal === SIGNALS.SIGHUP);
  }

  private async unlessStuck(writing: Promise<void>): Promise<void> {
    await Promise.race([writing, this.leaveScreen.promise.then(() => Bun.sleep(LAST_WORDS_MS))]);
  }

  /** A worker that dies ends the program with a message. */
  private async watch({ died }: WatchedWorker, then: () => void): Promise<void> {
    const cause = await died;
    this.failure ??= localFailure(`internal error: ${cause}`);
    then();
  }
}
