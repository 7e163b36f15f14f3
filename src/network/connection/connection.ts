import { connectionLost, errorCode, Failure } from "../../base/failure.ts";
import { FloodReader } from "../../system/flood-reader.ts";
import { isOver, NEVER_QUIET, quietBeforeEnd } from "../../wire/ending.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { trailingPlaintext } from "../../wire/protocols/protocol.ts";
import { TelnetFilter } from "../../wire/protocols/telnet.ts";
import type { Context } from "../context.ts";
import type { Link } from "../links/link.ts";
import { Lifecycle } from "./lifecycle.ts";
import { LineLog } from "./line-log.ts";
import { Outbox, type Receipts } from "./outbox.ts";
import { Scope } from "./scope.ts";
import { failWhenIdle } from "./watchdogs.ts";

/** With this much waiting to be sent, a peer has stopped reading, and is offered no more. */
const MAX_QUEUED_BYTES = 16 << 20;

export interface WriteOptions extends Receipts {
  secret?: boolean;
  /** The bytes go out exactly as they are, and are a line of their own even without a newline. */
  whole?: boolean;
}

/** One connection as a service sees it. All that passes through is logged, dumped and timed. */
export class Connection extends Scope {
  onData: ((bytes: Buffer) => void) | undefined;
  /** The other side has stopped sending. */
  onEnd: () => void = () => this.close();
  /** Whether the service has more to send at hand. After a goodbye the connection lasts only while it has. */
  flowing: () => boolean = () => false;
  /** Take the peer for a receiver, whatever it has sent. */
  patient = false;
  /** Resolves once, with the failure if there was one. */
  readonly closed: Promise<Failure | undefined>;
  /** Resolves when the user asks to leave, even if the connection is over by then. */
  readonly dismissed: Promise<void>;
  readonly log: LineLog | undefined;
  readonly life: Lifecycle;
  readonly openedAt = Date.now();
  readonly bytes = { received: 0, sent: 0 };
  outbox: Outbox;
  lastHeardAt = performance.now();
  firstByte: number | undefined;
  remoteEnded = false;
  /** The peer reset the connection instead of ending it, as one does that closes on unread data. */
  wasReset = false;
  /** What ended the connection, if it was not a close. It is no failure when the peer had already ended. */
  mishap: Failure | undefined;

  private attached = true;
  private flood: FloodReader | undefined;
  private readonly settle: (failure: Failure | undefined) => void;
  private readonly dismiss: () => void;
  private readonly holds = new Set<string>(["not started"]);
  private readonly telnet: TelnetFilter | undefined;
  private idleTimer: Timer | undefined;

  constructor(
    public link: Link,
    readonly conn: number,
    private readonly context: Context,
  ) {
    super();
    const { settings, backpressure } = context;
    ({ promise: this.closed, resolve: this.settle } = Promise.withResolvers<Failure | undefined>());
    ({ promise: this.dismissed, resolve: this.dismiss } = Promise.withResolvers<void>());
    this.outbox = this.newOutbox();
    this.life = new Lifecycle(
      {
        outbox: () => this.outbox,
        sendEnd: () => this.sendEnd(),
        endSent: () => this.link.stream.writableFinished,
        mayHaveMore: () => this.held || this.link.websocket?.midMessage === true,
        flowing: () => this.flowing(),
        died: () => this.broke(connectionLost("the peer has gone")),
        finish: () => this.finish(),
      },
      !settings.endpoint.datagrams,
    );
    if (context.framing.unit === "line" || settings.recording.transcript !== undefined)
      this.log = new LineLog(context, conn);
    if (settings.telnet) this.telnet = new TelnetFilter(settings.raw);
    if (settings.idleTimeout)
      this.idleTimer = failWhenIdle(this, settings.idleTimeout, () => this.holds.has("backlog"));
    this.onClose(backpressure.watch((paused) => this.backlogged(paused)));
    if (backpressure.paused) this.holds.add("backlog");
    this.attach();
  }

  /** Whether the connection is in use, and not closing or closed. */
  get open(): boolean {
    return ["open", "awaiting-quiet", "half-closed", "goodbye", "receiver"].includes(this.life.state);
  }

  get writable(): boolean {
    return this.open && this.attached && !this.link.stream.writableEnded && !this.context.settings.recvOnly;
  }

  get congested(): boolean {
    return this.outbox.queued > MAX_QUEUED_BYTES;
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
    if (!this.attached || isOver(this.life.state)) return;
    if (this.held) this.link.stream.pause();
    else this.link.stream.resume();
  }

  /** Lends out the bare link for a handshake, which is not logged, and goes on with the link that results. */
  async handshake(perform: (link: Link) => Promise<Link>): Promise<void> {
    this.attached = false;
    this.flood?.release();
    this.flood = undefined;
    this.link.stream
      .pause()
      .off("data", this.received)
      .off("end", this.ended)
      .off("close", this.dropped)
      .off("error", this.errored);
    if (this.link.stream.readableLength > 0 && this.bytes.received > 0) throw trailingPlaintext();
    this.link = await perform(this.link);
    if (isOver(this.life.state)) {
      this.link.stream.destroy();
      return;
    }
    // The peer has answered the handshake, so it has all that went before.
    this.outbox.close(true);
    this.outbox = this.newOutbox();
    this.attach();
  }

  /** Sent bytes make events too, so a source that can wait does so while a backlog is full. */
  whenLoggable(): Promise<void> {
    return this.context.backpressure.roomToSend();
  }

  write(bytes: Buffer, options: WriteOptions = {}): void {
    if (!this.writable || bytes.length === 0) {
      if (bytes.length > 0) options.lost?.(bytes.length);
      options.done?.();
      return;
    }
    const loggable = this.log?.sent(bytes, options.whole || this.context.framing.messages, options.secret ?? false);
    this.context.events.traffic(loggable ?? bytes);
    const escaped = options.whole ? bytes : (this.telnet?.escape(bytes) ?? bytes);
    const { done, lost } = options;
    this.transmit(escaped, { done, lost: lost && ((tail) => lost(Math.min(tail, bytes.length))) });
  }

  writeLine(text: string, options?: WriteOptions): void {
    this.write(this.context.codec.encode(text + this.context.framing.lineEnding), options);
  }

  /** Our source has ended. `action` says whether the peer is told so, and whether its answer is waited for. */
  endInput(action = this.context.settings.atEndOfInput): void {
    const protocolMs = protocolNamed(this.context.settings.protocol)?.replyWaitMs;
    if (this.life.state === "open")
      this.life.quiet = action === "half-close" ? quietBeforeEnd(protocolMs, this.link) : NEVER_QUIET;
    this.life.feed(action === "close" ? "finished" : "input-ended");
  }

  /** Closes once the peer has acknowledged everything, however long that takes. */
  close(): void {
    this.life.feed("finished");
  }

  /** Closes soon, because the user wants to leave. */
  leave(): void {
    this.dismiss();
    this.life.feed("cut");
    if (!this.attached) this.life.feed("timeout");
  }

  /** Reads on to the end of the stream, and logs none of it. */
  discardInput(): void {
    this.link.stream.off("data", this.received);
    this.start();
  }

  fail(failure: Failure): void {
    if (!isOver(this.life.state)) this.mishap = failure;
    this.life.feed("failed");
  }

  /** Anything from the peer shows that the link is alive, but only data keeps it from being idle. */
  heard(data: boolean): void {
    this.lastHeardAt = performance.now();
    if (data) this.idleTimer?.refresh();
  }

  /** Resolves with whether the connection is still open, early if it is over. */
  async wait(ms: number): Promise<boolean> {
    await this.sleep(ms);
    return this.open;
  }

  private newOutbox(): Outbox {
    return new Outbox(this.link, () => this.idleTimer?.refresh());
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
    this.flood = FloodReader.for(stream, deliver, () => this.open && !this.held);
    stream.pause().on("data", this.received).on("end", this.ended).on("close", this.dropped).on("error", this.errored);
    if (stream.destroyed)
      queueMicrotask(() => this.errored(stream.errored ?? new Error("the peer closed the connection")));
    else if (!this.held) stream.resume();
  }

  private transmit(bytes: Buffer, receipts: Receipts = {}): void {
    this.bytes.sent += bytes.length;
    this.outbox.write(bytes, receipts);
    this.life.lookSoon();
  }

  private sendEnd(): void {
    const { stream } = this.link;
    if (this.attached && !stream.writableEnded) stream.end(() => this.life.look());
  }

  private readonly received = (bytes: Buffer): void => {
    const { settings, events } = this.context;
    this.firstByte ??= bytes[0];
    this.bytes.received += bytes.length;
    this.heard(true);
    this.life.heard(bytes.length);
    const filtered = this.telnet?.push(bytes);
    if (filtered?.answer.length && this.writable && !this.congested) this.transmit(filtered.answer);
    if (settings.sendOnly) return;
    if (!this.log?.dumpsLines) events.traffic(bytes);
    this.log?.received(filtered?.text ?? bytes, this.context.framing.messages);
    this.onData?.(bytes);
    this.flood?.follow(bytes);
  };

  private readonly ended = (): void => {
    // A paused stream reports its end too, and the service may not be ready to hear of it.
    if (!this.open || !this.holds.has("not started")) this.noteEnd();
  };

  private noteEnd(): void {
    if (this.remoteEnded || isOver(this.life.state)) return;
    const { open } = this;
    this.remoteEnded = true;
    this.readRest();
    const receives = !this.link.websocket && (this.patient || this.bytes.received === 0);
    this.life.feed(receives ? "peer-receives" : "peer-said-goodbye");
    if (open) this.onEnd();
    this.life.look();
  }

  /** The runtime closed the stream with no error: both sides had ended, or a Unix socket's peer has gone. */
  private readonly dropped = (): void => {
    this.noteEnd();
    // The kernel may still be delivering, and the meter can see that.
    if (this.link.stream.writableFinished && this.link.meter) this.life.look();
    else this.broke(undefined);
  };

  private readonly errored = (error: Error): void => {
    if (!this.attached) return;
    const { security, websocket } = this.link;
    // EPIPE is a reset that came after the peer's end. Under TLS, our unread close_notify is enough to cause one.
    if (errorCode(error) === "EPIPE" || (this.life.state === "lingering" && security && !websocket)) this.noteEnd();
    this.wasReset = errorCode(error) === "ECONNRESET" && !this.remoteEnded;
    this.broke(connectionLost(error));
  };

  private broke(mishap: Failure | undefined): void {
    if (!isOver(this.life.state)) this.mishap = mishap;
    this.life.feed("broke");
  }

  /** A paused stream still holds what arrived before a reset. */
  private readRest(): void {
    const { stream } = this.link;
    const logged = stream.listeners("data").includes(this.received);
    stream.off("data", this.received);
    while (logged && stream.readableLength > 0) {
      const rest: Buffer | null = stream.read();
      if (!rest) break;
      this.received(rest);
    }
    this.log?.flush();
  }

  private finish(): void {
    this.readRest();
    this.outbox.close();
    this.link.stream.destroy();
    this.endScope();
    this.idleTimer = undefined;
    this.settle(this.life.state === "broken" ? (this.mishap ?? new Failure("connection lost")) : undefined);
  }
}
