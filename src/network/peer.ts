import { errorCode, Failure, failureOf } from "../wire/failure.ts";
import { trailingPlaintext } from "../wire/protocols/starttls.ts";
import { TelnetFilter } from "../wire/protocols/telnet.ts";
import { formatDuration } from "../wire/units.ts";
import type { Context } from "./context.ts";
import { FloodReader } from "./flood-reader.ts";
import { LineLog } from "./line-log.ts";
import type { Link } from "./link.ts";

/** With this much waiting to be sent, a peer has stopped reading, and is offered no more. */
const MAX_QUEUED_BYTES = 16 << 20;
/** What one queued write costs in memory besides its bytes. */
const WRITE_OVERHEAD_BYTES = 256;
/** How long a close waits for the peer to take what is still queued. */
const CLOSE_DEADLINE_MS = 1000;
const LINE_SIZED_BYTES = 4096;

export interface WriteOptions {
  /** Called once the bytes have left, or never will. Until then they must not change. */
  done?: () => void;
  secret?: boolean;
  /** The bytes are a line of their own even without a newline. */
  whole?: boolean;
}

/** One connection as a service sees it. All that passes through is logged, dumped and timed. */
export class Peer {
  onData: ((bytes: Buffer) => void) | undefined;
  /** The other side has stopped sending. */
  onEnd: () => void = () => this.close();
  /** Resolves once, with the failure if there was one. */
  readonly closed: Promise<Failure | undefined>;
  readonly log: LineLog | undefined;
  readonly openedAt = Date.now();
  readonly bytes = { received: 0, sent: 0 };
  lastHeardAt = performance.now();
  remoteEnded = false;
  queued = 0;

  private state: "open" | "closing" | "closed" = "open";
  private attached = true;
  private lastWriteBytes = 0;
  private flood: FloodReader | undefined;
  private readonly settle: (failure: Failure | undefined) => void;
  private readonly holds = new Set<string>(["not started"]);
  private readonly cleanups = new Set<() => void>();
  private readonly telnet: TelnetFilter | undefined;
  private readonly idleTimer: Timer | undefined;

  constructor(
    public link: Link,
    readonly conn: number,
    private readonly context: Context,
  ) {
    const { settings, hub } = context;
    ({ promise: this.closed, resolve: this.settle } = Promise.withResolvers<Failure | undefined>());
    if (hub.wantsLines) this.log = new LineLog(context, conn);
    if (settings.telnet) this.telnet = new TelnetFilter();
    if (settings.idleTimeout) this.idleTimer = this.watchIdleness(settings.idleTimeout);
    this.onClose(hub.watchPressure((paused) => this.backlogged(paused)));
    if (hub.paused) this.holds.add("backlog");
    this.attach();
  }

  get open(): boolean {
    return this.state === "open";
  }

  get writable(): boolean {
    return this.open && this.attached && !this.link.stream.writableEnded && !this.context.settings.recvOnly;
  }

  get congested(): boolean {
    return this.queued > MAX_QUEUED_BYTES;
  }

  /** Silence says nothing about a peer that is not being read. */
  get held(): boolean {
    return this.holds.size > 0;
  }

  start(): void {
    this.hold("not started", false);
    if (this.link.stream.readableEnded) this.ended();
  }

  /** Reading stops while there is any reason to hold. */
  hold(why: string, holding: boolean): void {
    if (holding) this.holds.add(why);
    else this.holds.delete(why);
    if (!this.attached || this.state === "closed") return;
    if (this.held) this.link.stream.pause();
    else this.link.stream.resume();
  }

  /** Lends out the bare link for a handshake, which is not logged, and goes on with the link that results. */
  async handshake(perform: (link: Link) => Promise<Link>): Promise<void> {
    this.attached = false;
    this.flood?.release();
    this.flood = undefined;
    this.link.stream.pause().off("data", this.received).off("end", this.ended).off("close", this.dropped);
    if (this.link.stream.readableLength > 0 && this.bytes.received > 0) throw trailingPlaintext();
    this.link = await perform(this.link);
    if (this.state === "closed") this.link.stream.destroy();
    else this.attach();
  }

  /** Sent bytes make events too, so a source that can wait does so while a backlog is full. */
  whenLoggable(): Promise<void> {
    return this.context.hub.unpaused();
  }

  write(bytes: Buffer, { done, secret = false, whole = false }: WriteOptions = {}): void {
    if (!this.writable || bytes.length === 0) {
      done?.();
      return;
    }
    const loggable = this.log?.sent(bytes, whole || this.context.framing.messages, secret);
    this.context.hub.traffic(loggable ?? bytes);
    this.transmit(bytes, done);
  }

  writeLine(text: string, options?: WriteOptions): void {
    this.write(this.context.codec.encode(text + this.context.framing.lineEnding), options);
  }

  halfClose(): void {
    if (this.writable && !this.context.settings.endpoint.datagrams) this.link.stream.end();
  }

  /**
   * Sends what is queued, and closes. Closing on unread data resets the connection, which can cost the
   * peer our last bytes, so `lingerMs` gives it time to close first.
   */
  close(lingerMs = 0): void {
    if (this.state !== "open") return;
    this.state = "closing";
    const { stream } = this.link;
    if (!this.attached || stream.destroyed) {
      this.finish(undefined);
      return;
    }
    const flushed = (): void => {
      if (lingerMs === 0 || this.remoteEnded || this.context.settings.endpoint.datagrams) this.finish(undefined);
    };
    this.after(Math.max(CLOSE_DEADLINE_MS * Math.sign(this.queued), lingerMs, 100), () => {
      if (this.queued > 0) this.context.hub.warnRarely("closed before the peer had read all that was sent");
      this.finish(undefined);
    });
    if (stream.writableFinished) flushed();
    else stream.once("finish", flushed).end();
  }

  /** Reads on to the end of the stream, and logs none of it. */
  discardInput(): void {
    this.link.stream.off("data", this.received);
    this.start();
  }

  fail(failure: Failure): void {
    this.finish(this.state === "open" ? failure : undefined);
  }

  /** Returns the function that takes the cleanup back. */
  onClose(cleanup: () => void): () => void {
    if (this.state === "closed") cleanup();
    else this.cleanups.add(cleanup);
    return () => this.cleanups.delete(cleanup);
  }

  /** A timer that dies with the connection. Returns the function that cancels it. */
  after(ms: number, action: () => void): () => void {
    const timer = setTimeout(() => {
      forget();
      action();
    }, ms);
    const forget = this.onClose(() => clearTimeout(timer));
    return () => {
      forget();
      clearTimeout(timer);
    };
  }

  /** Resolves with whether the connection is still open, early if it is not. */
  async wait(ms: number): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const forget = this.onClose(resolve);
    this.after(ms, resolve);
    await promise;
    forget();
    return this.open;
  }

  private backlogged(paused: boolean): void {
    this.hold("backlog", paused);
    if (paused) this.flood?.stop();
    // Not from inside the feed that brought the news.
    else queueMicrotask(() => this.holds.has("backlog") || this.flood?.restart());
  }

  private attach(): void {
    const { stream } = this.link;
    this.attached = true;
    const keepsBytes = this.context.settings.service.kind !== "conversation";
    const deliver = (bytes: Buffer): void => this.received(keepsBytes ? Buffer.from(bytes) : bytes);
    this.flood = FloodReader.for(this.link, deliver, () => this.open && !this.held);
    stream.pause().on("data", this.received).on("end", this.ended).on("close", this.dropped).on("error", this.errored);
    if (stream.destroyed)
      queueMicrotask(() => this.errored(stream.errored ?? new Error("the peer closed the connection")));
    else if (!this.held) stream.resume();
  }

  private transmit(bytes: Buffer, done?: () => void): void {
    const cost = bytes.length + WRITE_OVERHEAD_BYTES;
    this.bytes.sent += bytes.length;
    this.lastWriteBytes = bytes.length;
    this.queued += cost;
    // A destroyed socket does not always call back.
    const sent = (): void => {
      if (!this.cleanups.delete(sent)) return;
      this.queued -= cost;
      if (this.state !== "closed") this.idleTimer?.refresh();
      done?.();
    };
    this.cleanups.add(sent);
    this.link.stream.write(bytes, sent);
  }

  private readonly received = (bytes: Buffer): void => {
    const { settings, hub } = this.context;
    this.bytes.received += bytes.length;
    this.lastHeardAt = performance.now();
    this.idleTimer?.refresh();
    const filtered = this.telnet?.push(bytes);
    if (filtered?.answer.length && this.writable && !this.congested) this.transmit(filtered.answer);
    if (settings.sendOnly) return;
    hub.traffic(bytes);
    this.log?.received(filtered?.text ?? bytes, this.context.framing.messages);
    this.onData?.(bytes);
    this.flood?.follow(bytes);
  };

  private readonly ended = (): void => {
    // A paused stream reports its end too, and the service may not be ready to hear of it.
    if (this.remoteEnded || (this.open && this.holds.has("not started"))) return;
    this.remoteEnded = true;
    this.log?.flush();
    if (this.state === "open") this.onEnd();
    else if (this.link.stream.writableFinished) this.finish(undefined);
  };

  private readonly dropped = (): void => this.finish(undefined);

  private readonly errored = (error: Error): void => {
    if (!this.attached) return;
    // To a person, a line that crossed the server's goodbye is still a normal end. A broken upload is not.
    const crossedGoodbye = !this.context.settings.raw && (this.remoteEnded || errorCode(error) === "EPIPE");
    if (crossedGoodbye && this.lastWriteBytes <= LINE_SIZED_BYTES) this.finish(undefined);
    else this.fail(failureOf(error, "connection lost"));
  };

  private finish(failure: Failure | undefined): void {
    if (this.state === "closed") return;
    this.state = "closed";
    const { stream } = this.link;
    stream.off("data", this.received);
    // A paused stream still holds what arrived before a reset.
    while (this.attached && stream.readableLength > 0) {
      const rest: Buffer | null = stream.read();
      if (!rest) break;
      this.received(rest);
    }
    this.log?.flush();
    stream.destroy();
    clearTimeout(this.idleTimer);
    for (const cleanup of this.cleanups) cleanup();
    this.cleanups.clear();
    this.settle(failure);
  }

  private watchIdleness(ms: number): Timer {
    return setTimeout(() => {
      if (this.holds.has("backlog")) this.idleTimer?.refresh();
      else this.fail(new Failure(`idle timeout expired (${formatDuration(ms)})`));
    }, ms);
  }
}
