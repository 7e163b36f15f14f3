// A connection joins one link to one consumer at a time.
//
// Each read goes down a short chain: the Telnet filter, the framer, which gives it a kind, the traffic log, and then
// the consumer. Each write is logged, and followed by the outbox until the peer acknowledges it. The lifecycle decides
// when it is all over, by the table in wire/ending.ts. Nothing is read while there is no consumer, so a handover, or
// an upgrade to TLS or WebSocket, can neither lose a byte nor give it to the wrong reader.

import { connectionLost, errorCode, Failure } from "../../base/failure.ts";
import { isOver, type PeerEndPolicy } from "../../wire/ending.ts";
import { Framer } from "../../wire/framer.ts";
import type { Chunk, Incoming } from "../../wire/incoming.ts";
import { trailingPlaintext } from "../../wire/protocols/protocol.ts";
import { TelnetFilter } from "../../wire/protocols/telnet.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Context } from "../context.ts";
import { Clock, type Countdown } from "../events/clock.ts";
import type { Link } from "../links/link.ts";
import { ConnectionSecrets } from "./connection-secrets.ts";
import type { Consumer, LineConsumer } from "./consumer.ts";
import type { LifecycleHooks } from "./lifecycle.ts";
import { Lifecycle } from "./lifecycle.ts";
import type { ReadHandlers } from "./link-reader.ts";
import { LinkReader } from "./link-reader.ts";
import type { Receipts } from "./outbox.ts";
import { Outbox } from "./outbox.ts";
import { RequestTracker } from "./request-tracker.ts";
import { ConnectionScope } from "./scope.ts";
import { ConnectionStatus, startIdleTimer } from "./status.ts";
import type { SentOptions } from "./traffic-log.ts";
import { TrafficLog, textsOf } from "./traffic-log.ts";

export interface SendOptions extends Receipts, SentOptions {
  /** A command of Telnet's is no text, so it is neither escaped nor logged. */
  command?: boolean;
  /** It waits for the end of a request that is half sent. */
  betweenRequests?: boolean;
}

export interface UpgradeOptions {
  /** Text that is waiting for its line ending has been matched by a script, and is no sign of an attack. */
  afterPrompt?: boolean;
}

export class Connection {
  readonly scope: ConnectionScope;
  /** Resolves once, with the failure if there was one. */
  readonly closed: Promise<Failure | undefined>;

  private readonly facts: ConnectionStatus;
  private readonly outcome = Promise.withResolvers<Failure | undefined>();
  private readonly reader: LinkReader;
  private readonly life: Lifecycle;
  private readonly telnet: TelnetFilter | undefined;
  private readonly framer: Framer | undefined;
  private readonly secrets: ConnectionSecrets;
  private readonly log: TrafficLog;
  private readonly requests: RequestTracker | undefined;
  private outbox: Outbox;
  private consumer: Consumer | undefined;
  private resets = false;
  private readonly idleTimer: Countdown | undefined;

  constructor(
    private current: Link,
    /** The client's number where there can be several, or else 0. */
    readonly id: number,
    private readonly context: Context,
  ) {
    const { settings, codec, framing, events, backpressure } = context;
    const clock = new Clock(context.clock);
    this.scope = new ConnectionScope(clock);
    this.closed = this.outcome.promise;
    this.outbox = this.newOutbox();
    this.reader = new LinkReader(this.readHandlers(), () => this.facts.open);
    this.life = new Lifecycle(this.lifecycleHooks(), clock, context);
    this.requests = RequestTracker.of(context, (data) => this.send(data));
    const { life, reader, requests } = this;
    const { idleTimeout } = settings.ending;
    const recvOnly = settings.traffic.direction === "recv-only";
    this.facts = new ConnectionStatus({
      link: () => this.link,
      outbox: () => this.outbox,
      life,
      log: () => this.log,
      reader,
      requests,
      recvOnly,
    });
    this.secrets = new ConnectionSecrets(settings, codec, context.redactor.secretsOf(id), context.alerts, (asking) => {
      this.facts.asksForPassword = asking;
      context.toTerminal({ type: "password-prompt", asking });
    });
    this.log = new TrafficLog(context, id, this.secrets);
    if (events.wantsLines)
      this.framer = new Framer({
        eol: settings.traffic.eol,
        limit: settings.traffic.maxLineLength,
        codec,
        readsBinary: framing.unit === "byte",
      });
    if (settings.traffic.telnet)
      this.telnet = new TelnetFilter(framing.unit === "byte", settings.traffic.telnet === "terminal");
    if (settings.traffic.telnet && framing.unit === "line") current.socket?.keepUrgentData?.();
    this.heard(false);
    if (idleTimeout) this.idleTimer = startIdleTimer(idleTimeout, clock, this.facts, (why) => this.giveUp(why));
    this.scope.onClose(backpressure.watch((paused) => reader.setPaused("backlog", paused)));
    if (backpressure.paused) reader.setPaused("backlog", true);
    reader.attach(current.stream);
  }

  get link(): Link {
    return this.current;
  }

  get status(): Readonly<ConnectionStatus> {
    return this.facts;
  }

  /** From now on this consumer gets what arrives, and it is told at once of an end that has come. With none, nothing is read. */
  handTo(consumer: Consumer | undefined): void {
    this.consumer = consumer;
    this.reader.setPaused("no consumer", !consumer);
    this.pauseReading(false);
    if (!consumer) return;
    if (this.facts.peerEnded && this.facts.open) consumer.ended();
    else if (this.link.stream.readableEnded) this.peerEnded();
  }

  setPeerEndPolicy(policy: PeerEndPolicy): void {
    this.life.peerEnd = policy;
  }

  /** For a consumer that is full. */
  pauseReading(paused: boolean): void {
    this.reader.setPaused("consumer is full", paused);
    this.setClock();
  }

  /** Lends out the bare link for a handshake, which is not logged, and goes on with the link that results. */
  async upgrade(handshake: (link: Link) => Promise<Link>, { afterPrompt }: UpgradeOptions = {}): Promise<void> {
    if (afterPrompt) this.deliver(undefined, this.framer?.flush() ?? []);
    this.reader.detach();
    if (this.framer?.midLine || (this.link.stream.readableLength > 0 && this.facts.bytes.received > 0))
      throw trailingPlaintext();
    this.current = await handshake(this.link);
    if (isOver(this.life.state)) return void this.link.stream.destroy();
    // The peer has answered the handshake, so it has all that went before.
    this.outbox.close(true);
    this.outbox = this.newOutbox();
    this.reader.attach(this.link.stream);
  }

  /** Sends bytes, or a line, to which it adds the ending. */
  send(data: Chunk | string, options: SendOptions = {}): void {
    const { framing } = this.context;
    const bytes = typeof data === "string" ? framing.line(data, framing.lineEnding) : data;
    const { done, lost, whole } = options;
    if (!this.facts.writable || (bytes.length === 0 && !bytes.message && !bytes.texts)) {
      if (bytes.length > 0) lost?.(bytes.length);
      done?.();
      return;
    }
    if (options.command) return void this.transmit(bytes);
    if (options.betweenRequests && this.requests?.defer(data)) return;
    this.life.sent(bytes);
    this.requests?.sent(bytes);
    const logged = this.log.sent(bytes, options);
    const watcher = this.lineConsumer;
    if (watcher?.sent) for (const line of textsOf(logged)) watcher.sent(line);
    const escaped = this.telnet?.escape(bytes, whole) ?? bytes;
    this.transmit(escaped, { done, lost: lost && ((tail) => lost(Math.min(tail, bytes.length))) });
    this.requests?.flush();
  }

  /** The text of a line as it may be shown, were it sent now. */
  maskLine(line: string): Safe<string> {
    return this.secrets.sent.peek(line);
  }

  /** Our source has ended. `action` says whether the peer is told so, and whether its answer is waited for. */
  endInput(action = this.context.settings.ending.atEndOfInput): void {
    this.life.endInput(action);
  }

  /** Closes once the peer has acknowledged everything, however long that takes. */
  close(): void {
    this.life.feed("finished");
  }

  /** Closes soon, because the user wants to leave. */
  leave(): void {
    this.scope.dismiss();
    this.life.feed("cut");
    if (!this.reader.attached) this.life.feed("timeout");
  }

  /** With `reset`, the peer is to see the connection as broken, even if it has all of our bytes. */
  fail(failure: Failure, reset = false): void {
    this.resets ||= reset;
    this.end("failed", failure);
  }

  private get lineConsumer(): LineConsumer | undefined {
    return this.consumer?.takes === "lines" ? this.consumer : undefined;
  }

  private giveUp(failure: Failure): void {
    if (this.link.websocket && this.facts.writable && !this.outbox.outstanding) this.end("gave-up", failure);
    if (this.life.state !== "giving-up") this.fail(failure);
  }

  private newOutbox(): Outbox {
    return new Outbox(this.link, () => {
      this.idleTimer?.restart();
      this.setClock();
    });
  }

  /** A consumer that is full because the peer does not read its output is no excuse for that peer. */
  private setClock(): void {
    this.scope.clock.setStopped(this.reader.pausedFor("consumer is full") && this.outbox.queued === 0);
  }

  private transmit(bytes: Buffer, receipts: Receipts = {}): void {
    this.facts.bytes.sent += bytes.length;
    this.outbox.write(bytes, receipts);
    this.setClock();
    this.life.pollSoon();
  }

  private received(chunk: Chunk, borrowed: boolean): void {
    const { facts, consumer, context } = this;
    facts.firstByte ??= chunk[0];
    facts.bytes.received += chunk.length;
    this.heard(true);
    this.life.heard(chunk);
    this.requests?.received(chunk);
    const filtered = this.telnet?.push(chunk);
    if (filtered?.answer.length && facts.writable && !facts.congested) this.transmit(filtered.answer);
    if (context.settings.traffic.direction === "send-only" || consumer?.takes === "nothing") return;
    this.deliver(chunk, this.framer?.push(filtered?.text ?? chunk, context.framing.carrier === "datagrams") ?? []);
    if (consumer?.takes === "bytes") consumer.received(borrowed && consumer.keepsBytes ? Buffer.from(chunk) : chunk);
  }

  private deliver(chunk: Chunk | undefined, read: Incoming[]): void {
    const consumer = this.lineConsumer;
    for (const incoming of read) consumer?.preview?.(incoming);
    this.log.received(chunk, read);
    const last = read.at(-1);
    if (last?.kind === "waiting") this.secrets.receivedPartialLine(last, this.telnet?.takesEcho === true);
    for (const incoming of read) consumer?.received(incoming);
  }

  /** Anything from the peer shows that the link is alive, but only data keeps it from being idle. */
  private heard(data: boolean): void {
    this.facts.lastHeardAt = this.scope.clock.now();
    if (data) this.idleTimer?.restart();
  }

  private peerEnded(): void {
    const { facts, life } = this;
    if (facts.peerEnded || isOver(life.state)) return;
    const { open } = facts;
    facts.peerEnded = true;
    this.readRest();
    const policy = life.peerEnd.halfClose;
    const receives = !this.link.websocket && (policy === "judge" ? facts.bytes.received === 0 : policy === "stay");
    life.feed(receives ? "peer-receives" : "peer-said-goodbye");
    if (open && this.consumer) this.consumer.ended();
    else if (open) this.close();
    life.poll();
  }

  private readRest(): void {
    this.reader.readRest();
    this.deliver(undefined, this.framer?.flush() ?? []);
    this.log.flushSent();
  }

  private end(event: "broke" | "gave-up" | "failed", error: Failure | undefined): void {
    if (!isOver(this.life.state)) this.facts.error ??= error;
    this.life.feed(event);
  }

  private finish(): void {
    const { link, outbox } = this;
    this.readRest();
    // The kernel would go on delivering what is about to be reported as lost, or to be sent again.
    const resets = this.resets || outbox.outstanding;
    outbox.close();
    if (resets) link.socket?.reset();
    link.stream.destroy();
    this.secrets.close();
    this.scope.end();
    this.idleTimer?.cancel();
    const { state, error } = this.facts;
    this.outcome.resolve(state === "broken" ? (error ?? new Failure("connection lost")) : link.websocket?.rejection);
  }

  private readHandlers(): ReadHandlers {
    return {
      data: (chunk, borrowed) => this.received(chunk, borrowed),
      heard: () => this.heard(this.link.websocket?.midMessage === true),
      // A paused stream reports its end too, and then the next consumer is to hear of it.
      end: () => (this.consumer || !this.facts.open) && this.peerEnded(),
      // The runtime closed the stream with no error: both sides had ended, or a Unix socket's peer has gone.
      close: () => {
        this.peerEnded();
        // The kernel may still be delivering, and the meter can see that.
        if (this.link.stream.writableFinished && this.link.meter) this.life.poll();
        else this.end("broke", undefined);
      },
      error: (error) => {
        const { tls, websocket } = this.link;
        const { state, resetMeansLoss } = this.life;
        const [code, endWasUnread] = [errorCode(error), state === "lingering" && tls && !websocket && !resetMeansLoss];
        // EPIPE is a reset that came after the peer's end. Under TLS, our unread close_notify is enough to cause one.
        if (code === "EPIPE" || (code === "ECONNRESET" && endWasUnread)) this.peerEnded();
        this.facts.wasReset = code === "ECONNRESET" && !this.facts.peerEnded;
        if (this.facts.wasReset && this.life.peerEnd.reset === "end") this.peerEnded();
        this.end("broke", connectionLost(error));
      },
    };
  }

  private lifecycleHooks(): LifecycleHooks {
    return {
      link: () => this.link,
      outbox: () => this.outbox,
      consumer: () => this.consumer,
      peerEnded: () => this.facts.peerEnded,
      sendEnd: () => {
        const { stream } = this.link;
        if (this.reader.attached && !stream.writableEnded) stream.end(() => this.life.poll());
      },
      died: () => this.end("broke", connectionLost("the peer has gone")),
      finish: () => this.finish(),
    };
  }
}
