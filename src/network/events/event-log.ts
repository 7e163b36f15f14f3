import { type Milestone, now, type PayloadKind, type Remark } from "../../actor/events.ts";
import { Feed } from "../../actor/feed.ts";
import type { FromNetwork, NetworkStart, Post } from "../../actor/messages.ts";
import { statusRecord } from "../../actor/page.ts";
import type { Settings } from "../../actor/settings.ts";
import { Tally } from "../../actor/tally.ts";
import { type Address, formatAddress } from "../../base/address.ts";
import { EXIT_NETWORK, type Failure, NCAT_WORDED } from "../../base/failure.ts";
import { type Run, runOf } from "../../text/run.ts";
import type { Framing } from "../../wire/framing.ts";

/** A warning that could come with every read is given this often at most. */
const REPEAT_WARNING_MS = 60_000;

/** The one source of order and time: it stamps each event and feeds it to the screen and the transcript. */
export class Hub {
  readonly screen: Feed;
  private readonly transcript: Feed | undefined;
  private readonly settings: Settings;
  private readonly showsLines: boolean;
  private readonly watchers = new Set<(paused: boolean) => void>();
  private readonly lastWarned = new Map<string, number>();
  private directOutput: boolean;
  /** A backlog is full, so nothing that makes events may be read. */
  paused = false;

  constructor(
    { settings, screenTally, transcript, directOutput }: NetworkStart,
    { unit }: Framing,
    readonly post: Post<FromNetwork>,
  ) {
    this.settings = settings;
    this.directOutput = directOutput;
    this.showsLines = unit === "line";
    const changed = (): void => this.checkPressure();
    // A raw stream slows down with its reader, so it gets no backlog.
    this.screen = new Feed(post, new Tally(screenTally), this.showsLines ? settings.maxBacklog : 0, changed);
    if (!transcript) return;
    const { port, tally } = transcript;
    const feed = new Feed((message) => port.postMessage(message), new Tally(tally), settings.maxBacklog, changed);
    port.addEventListener("message", () => feed.credited());
    port.start();
    this.transcript = feed;
  }

  /** Whether anyone wants the traffic as lines. */
  get wantsLines(): boolean {
    return this.showsLines || this.settings.recording.transcript !== undefined;
  }

  milestone(event: Milestone, conn = 0): void {
    const record = statusRecord(event, { at: now(), conn });
    this.screen.push(record);
    if (this.settings.recording.transcript !== undefined) this.transcript?.push(record);
  }

  /** Reports a failure. One on the network also says where it was. */
  failure({ message, details, exitCode }: Failure, place?: Address, conn = 0): void {
    const { personality, endpoint } = this.settings;
    const where = place && exitCode === EXIT_NETWORK ? formatAddress(place) : "";
    // Scripts compare these with Ncat's own messages, which name no place.
    const asNcat = personality === "ncat" && !endpoint.ports && NCAT_WORDED.test(message);
    this.milestone(
      { kind: "error", details, message: asNcat || message.includes(where) ? message : `${message} (${where})` },
      conn,
    );
  }

  remark(event: Remark, conn = 0): void {
    this.screen.push(statusRecord(event, { at: now(), conn }));
  }

  notice(text: string, conn = 0, verbosity = 0): void {
    if (verbosity <= this.settings.verbosity) this.remark({ kind: "notice", text, verbosity }, conn);
  }

  lines(kind: PayloadKind, run: Run, conn: number, redacted = false): void {
    if (run.count === 0) return;
    const record = { kind, ...run, conn, redacted, at: now() };
    if (this.settings.recording.transcript !== undefined) this.transcript?.push(record);
    if (this.showsLines) this.screen.push(record);
  }

  /** A binary WebSocket message, and the line that stands for it. */
  binary(event: "send" | "recv", line: string, payload: Buffer, conn: number): void {
    const stamp = { at: now(), conn };
    if (this.showsLines) this.screen.push({ kind: event, ...runOf([line]), ...stamp });
    if (this.settings.recording.transcript !== undefined)
      this.transcript?.push(statusRecord({ kind: "binary", event, text: line, base64: payload.toBase64() }, stamp));
  }

  /** Received bytes, for stdout in raw mode. */
  output(bytes: Buffer): void {
    if (this.showsLines) return;
    let written = 0;
    try {
      // Raw mode keeps its reader's pace anyway, and a copy on one thread is the fastest.
      while (this.directOutput && written < bytes.length)
        written += process.getBuiltinModule("node:fs").writeSync(1, bytes, written);
    } catch {
      // The terminal will meet the same error, and report it.
      this.directOutput = false;
    }
    if (written < bytes.length)
      this.screen.push({ kind: "bytes", parts: [bytes.subarray(written)], count: 0, at: 0, conn: 0 });
  }

  /** Bytes as they crossed the connection, for -o and -x. */
  traffic(bytes: Buffer): void {
    const { dump, hexDump } = this.settings.recording;
    if (dump !== undefined || hexDump !== undefined)
      this.transcript?.push({ kind: "bytes", parts: [bytes], count: 1, at: 0, conn: 0 });
  }

  /** Lets the terminal open its prompt, below the events so far. */
  announce(type: "ready" | "waiting"): void {
    this.screen.deliver();
    this.post({ type });
  }

  /** Answers the user at once, however far the screen is behind. */
  tell(text: string): void {
    this.post({ type: "tell", text, warning: false });
  }

  warn(text: string): void {
    this.post({ type: "tell", text, warning: true });
  }

  /** For the few fixed warnings that a peer can cause over and over. */
  warnRarely(text: string, everyMs = REPEAT_WARNING_MS): void {
    if (performance.now() - (this.lastWarned.get(text) ?? -Infinity) < everyMs) return;
    this.lastWarned.set(text, performance.now());
    this.warn(text);
  }

  warnOnce(text: string): void {
    this.warnRarely(text, Infinity);
  }

  /** Returns the function that stops the watching. */
  watchPressure(watcher: (paused: boolean) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Sent bytes make events when they are shown or recorded, so a source that can wait does so here. */
  async unpaused(): Promise<void> {
    if (!this.paused || (!this.showsLines && !this.transcript)) return;
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const unwatch = this.watchPressure(resolve);
    await promise;
    unwatch();
  }

  end(): void {
    this.screen.end();
    this.transcript?.end();
  }

  private checkPressure(): void {
    const screen = this.screen.pressure;
    const transcript = this.transcript?.pressure;
    if (screen?.warning && this.showsLines)
      this.warnRarely(`paused reading until the screen catches up: ${screen.warning}`);
    if (transcript?.warning) this.warnRarely(`paused reading until the transcript catches up: ${transcript.warning}`);
    const paused = Boolean(screen || transcript);
    if (paused === this.paused) return;
    this.paused = paused;
    for (const watcher of this.watchers) watcher(this.paused);
  }
}
