// A connection joins one link to one consumer at a time.
//
// Each read goes down a short chain: the Telnet filter, the framer, which finds its lines, the traffic log, and then the
// consumer. A consumer of raw bytes gets the read as it came. Each write is logged, entered in the ledger, and put on the
// link by the outbox. The lifecycle decides when it is all over. Nothing is read while there is no consumer, so a handover,
// or an upgrade to TLS or WebSocket, can neither lose a byte nor give it to the wrong reader.

import { Failure } from "../../base/failure.ts";
import { isOver, type PeerEndPolicy } from "../../wire/ending.ts";
import { Framer } from "../../wire/framer.ts";
import type { Chunk, Incoming } from "../../wire/incoming.ts";
import { Ledger, type OnLost, type Owner } from "../../wire/ledger.ts";
import { trailingPlaintext } from "../../wire/protocols/dialogues.ts";
import { TelnetFilter } from "../../wire/protocols/telnet.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Context } from "../context.ts";
import { Clock, type Countdown } from "../events/clock.ts";
import type { Link } from "../links/link.ts";
import { ConnectionSecrets } from "./connection-secrets.ts";
import type { Consumer, LineConsumer, Observer } from "./consumer.ts";
import { type Boundary, HeldLines } from "./held-lines.ts";
import { Lifecycle } from "./lifecycle.ts";
import { LineMarks } from "./line-marks.ts";
import { LinkReader, type ReadHandlers } from "./link-reader.ts";
import { Outbox } from "./outbox.ts";
import { ConnectionScope } from "./scope.ts";
import { ConnectionStatus } from "./status.ts";
import { startIdleTimer } from "./timers.ts";
import { type SentOptions, TrafficLog, textsOf } from "./traffic-log.ts";

export interface SendOptions extends SentOptions {
  /** Whose bytes they are. The default is "script", which also stands for a child or a relay. */
  owner?: Owner;
  /** Called once the bytes have left, or never will. Until then they must not change. */
  done?: () => void;
  lost?: OnLost;
}

export interface UpgradeOptions {
  /**
   * Plaintext behind the go-ahead for TLS may have been injected, so it fails the upgrade. This says that the text which
   * waits for its line ending is the go-ahead itself, as a script has matched it.
   */
  afterPrompt?: boolean;
}

export class Connection {
  readonly scope: ConnectionScope;
  /** Knows what became of each request. */
  readonly ledger: Ledger;
  private readonly result = Promise.withResolvers<Failure | undefined>();
  /** Resolves once, with the failure if there was one. */
  readonly closed = this.result.promise;
  private readonly readiness = Promise.withResolvers<void>();
  /** Resolves when the handshakes, the login and any script are over. If one of them fails, it never does. */
  readonly ready = this.readiness.promise;
  observer: Observer | undefined;

  private readonly facts: ConnectionStatus;
  private readonly reader: LinkReader;
  private readonly outbox: Outbox;
  private readonly heldLines: HeldLines;
  private readonly lifecycle: Lifecycle;
  private readonly telnet: TelnetFilter | undefined;
  /** Undefined if nobody wants the traffic as lines. */
  private readonly framer: Framer | undefined;
  private readonly lineMarks: LineMarks;
  private readonly secrets: ConnectionSecrets;
  private readonly log: TrafficLog;
  private readonly idleTimer: Countdown | undefined;
  private consumer: Consumer | undefined;
  private endsWithReset = false;
  /** Set while someone waits for the peer's next word, or for its end. */
  private readOrEnd: PromiseWithResolvers<void> | undefined;

  constructor(
    private currentLink: Link,
    /** The client's number where there can be several, or else 0. */
    readonly id: number,
    private readonly context: Context,
  ) {
    const { settings, codec, events, backpressure } = context;
    const { traffic, ending } = settings;
    const clock = new Clock(context.clock);
    this.scope = new ConnectionScope(clock);
    this.reader = new LinkReader(this.readHandlers(), () => this.lifecycle.open);
    this.outbox = new Outbox(currentLink, () => this.writeFlushed());
    this.ledger = new Ledger(context.ledgerOptions, () => this.outbox.acknowledged());
    this.heldLines = new HeldLines(this.ledger);
    this.secrets = new ConnectionSecrets(settings, codec, context.redactor.secretsOf(id), context.alerts, (asking) => {
      this.facts.asksForPassword = asking;
      context.toTerminal({ type: "password-prompt", asking });
    });
    this.log = new TrafficLog(context, id, this.secrets);

    const { ledger, outbox, reader, log } = this;
    const parts = { ledger, outbox, reader, clock, link: () => this.link, consumer: () => this.consumer };
    const lifecycle = new Lifecycle(
      { ...parts, readRest: () => this.readRest(), finish: () => this.finish() },
      context,
    );
    this.lifecycle = lifecycle;
    this.lineMarks = new LineMarks(settings);
    this.facts = new ConnectionStatus({
      ...parts,
      lifecycle,
      log,
      lineMarks: this.lineMarks,
      recvOnly: traffic.direction === "recv-only",
    });

    const isRaw = traffic.unit === "byte";
    if (events.wantsLines)
      this.framer = new Framer({ eol: traffic.eol, limit: traffic.maxLineLength, codec, readsBinary: isRaw });
    if (traffic.telnet) this.telnet = new TelnetFilter(isRaw, traffic.telnet === "terminal");
    if (traffic.telnet && !isRaw) currentLink.socket?.keepUrgentData?.();

    this.facts.lastHeardAt = clock.now();
    if (ending.idleTimeout)
      this.idleTimer = startIdleTimer(ending.idleTimeout, clock, ledger, (why) => this.giveUp(why));
    this.scope.onClose(backpressure.watch((paused) => reader.setPaused("backlog", paused)));
    if (backpressure.paused) reader.setPaused("backlog", true);
    reader.attach(currentLink.stream);
  }

  get link(): Link {
    return this.currentLink;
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
    if (this.lifecycle.peerEnded && this.lifecycle.open) consumer.ended();
    else if (this.link.stream.readableEnded) this.lifecycle.streamEnded();
  }

  /** For the service to call, once the connection is in ordinary use. */
  markReady(): void {
    if (this.lifecycle.open && !this.facts.userLeft) this.readiness.resolve();
  }

  isHandedTo(consumer: Consumer): boolean {
    return this.consumer === consumer;
  }

  setPeerEndPolicy(policy: PeerEndPolicy): void {
    this.lifecycle.peerEndPolicy = policy;
  }

  /** For a consumer that is full. */
  pauseReading(paused: boolean): void {
    this.reader.setPaused("consumer is full", paused);
    this.updateClock();
  }

  /** Resolves when the peer next sends something, or ends, or the connection is over. */
  nextReadOrEnd(): Promise<void> {
    this.readOrEnd ??= Promise.withResolvers();
    return this.readOrEnd.promise;
  }

  /** Lends out the bare link for a handshake, which is not logged, and goes on with the link that results. */
  async upgrade(handshake: (link: Link) => Promise<Link>, { afterPrompt }: UpgradeOptions = {}): Promise<void> {
    if (afterPrompt) this.deliver(undefined, this.framer?.flush() ?? []);
    this.reader.detach();
    // Bytes that come before any plaintext at all are the start of the peer's own handshake.
    const hasUnreadPlaintext = this.link.stream.readableLength > 0 && this.ledger.received > 0;
    if (this.framer?.midLine || hasUnreadPlaintext) throw trailingPlaintext();

    this.currentLink = await handshake(this.link);
    if (isOver(this.lifecycle.state)) {
      this.link.stream.destroy();
      return;
    }
    this.outbox.upgraded(this.link);
    this.reader.attach(this.link.stream);
    this.lifecycle.upgraded();
  }

  /** Sends bytes, or a line, to which it adds the ending. */
  send(data: Chunk | string, options: SendOptions = {}): void {
    const { framing } = this.context;
    const { owner = "script", done, lost } = options;
    const bytes = typeof data === "string" ? framing.line(data, framing.lineEnding) : data;
    // An empty WebSocket message is still a message.
    const isEmpty = bytes.length === 0 && !bytes.message && !bytes.texts;
    if (!this.facts.writable || isEmpty) {
      if (bytes.length > 0) lost?.(bytes.length);
      done?.();
      return;
    }

    const logged = this.log.sent(bytes, options);
    const consumer = this.lineConsumer;
    if (consumer?.sent) for (const line of textsOf(logged)) consumer.sent?.(line);
    // Bytes that are sent `whole`, as by the command `hex`, must arrive exactly as they are.
    const escaped = this.telnet?.escape(bytes, options.whole) ?? bytes;
    this.ledger.wrote(bytes, escaped.length, owner, lost);
    this.transmit(escaped, done);
    this.observer?.sent(bytes, owner);
    if (owner !== "confab") this.heldLines.release();
  }

  /** Sends an automatic reply, at the next boundary of this kind in what the user is sending. */
  reply(bytes: Chunk, boundary: Boundary, options: SentOptions = {}): void {
    const { alerts } = this.context;
    if (this.outbox.congested) alerts.warnRarely("the peer has stopped reading: automatic replies are not being sent");
    else if (this.heldLines.isFull)
      alerts.warnRarely("a request is still half sent: automatic replies are not being sent");
    else this.heldLines.add(boundary, bytes.length, () => this.send(bytes, { ...options, owner: "confab" }));
  }

  /** Sends a command of Telnet's. That is no text, so it is neither escaped nor logged. */
  sendTelnetCommand(bytes: Buffer): void {
    if (!this.facts.writable) return;
    this.ledger.wroteCommand(bytes.length);
    this.transmit(bytes);
  }

  /** The text of a line as it may be shown, were it sent now. */
  maskLine(line: string): Safe<string> {
    return this.secrets.sent.peek(line);
  }

  /** Our source has ended. `action` says whether the peer is told so, and whether its answer is waited for. */
  endInput(action = this.context.settings.ending.atEndOfInput): void {
    this.lifecycle.endInput(action);
  }

  /** Closes once the peer has acknowledged everything, however long that takes. */
  close(): void {
    this.lifecycle.feed("finished");
  }

  /** Closes soon, because the user wants to leave. */
  leave(): void {
    this.scope.dismiss();
    this.lifecycle.feed("cut");
    // In the middle of a handshake there is no way to say goodbye, and so nothing to wait for.
    if (!this.reader.attached) this.lifecycle.feed("timeout");
  }

  /** With `reset`, the peer is to see the connection as broken, even if it has all of our bytes. */
  fail(failure: Failure, reset = false): void {
    this.endsWithReset ||= reset;
    this.lifecycle.end("failed", failure);
  }

  private get lineConsumer(): LineConsumer | undefined {
    return this.consumer?.takes === "lines" ? this.consumer : undefined;
  }

  /** Fails the connection. A WebSocket whose peer is still reading gets a close frame first. */
  private giveUp(failure: Failure): void {
    const canSayGoodbye = this.link.websocket && this.facts.writable && !this.ledger.outstanding;
    if (canSayGoodbye) this.lifecycle.end("gave-up", failure);
    // In some states it is too late for that, and the table ignores the event.
    if (this.lifecycle.state !== "giving-up") this.fail(failure);
  }

  /**
   * Timeouts stop while a full consumer keeps us from reading, because the peer's silence then tells us nothing. They keep running if
   * our own writes are queued: the peer has stopped reading too, and that is what a timeout should catch.
   */
  private updateClock(): void {
    this.scope.clock.setStopped(this.reader.pausedFor("consumer is full") && this.outbox.queued === 0);
  }

  private transmit(bytes: Buffer, done?: () => void): void {
    this.outbox.write(bytes, done);
    this.updateClock();
    this.lifecycle.pollSoon();
  }

  private writeFlushed(): void {
    this.idleTimer?.restart();
    this.updateClock();
  }

  /** Takes one read. A `borrowed` chunk lies in a buffer that the next read overwrites. */
  private received(chunk: Chunk, borrowed: boolean): void {
    const { consumer } = this;
    const { direction, carrier } = this.context.settings.traffic;
    this.facts.firstByte ??= chunk[0];
    this.heard(true);
    this.ledger.heard(chunk);
    this.lifecycle.heard(chunk.length);
    this.heldLines.release();
    this.announceRead();

    const filtered = this.telnet?.push(chunk);
    if (filtered?.answer.length && !this.outbox.congested) this.sendTelnetCommand(filtered.answer);
    if (direction === "send-only" || consumer?.takes === "nothing") return;

    this.deliver(chunk, this.framer?.push(filtered?.text ?? chunk, carrier === "datagrams") ?? []);
    if (consumer?.takes === "bytes") consumer.received(borrowed && consumer.keepsBytes ? Buffer.from(chunk) : chunk);
  }

  /** Logs what the framer has found in a read, and gives it to a consumer of lines. */
  private deliver(chunk: Chunk | undefined, found: Incoming[]): void {
    const consumer = this.lineConsumer;
    for (const incoming of found) {
      if (incoming.kind === "lines") this.lineMarks.mark(incoming);
      consumer?.preview?.(incoming);
    }
    this.log.received(chunk, found);
    const last = found.at(-1);
    if (last?.kind === "waiting") this.secrets.receivedPartialLine(last, this.telnet?.hidesInput === true);
    else if (this.telnet?.echoOffered) this.secrets.echoOfferedAfterLine(this.telnet.hidesInput);
    for (const incoming of found) {
      if (incoming.kind === "lines") this.observer?.received(incoming);
      consumer?.received(incoming);
    }
  }

  /** Anything from the peer shows that the link is alive, but only data keeps it from being idle. */
  private heard(isData: boolean): void {
    this.facts.lastHeardAt = this.scope.clock.now();
    if (isData) this.idleTimer?.restart();
  }

  private announceRead(): void {
    this.readOrEnd?.resolve();
    this.readOrEnd = undefined;
  }

  private readRest(): void {
    this.reader.readRest();
    this.deliver(undefined, this.framer?.flush() ?? []);
    this.log.flushSent();
    this.announceRead();
  }

  private finish(): void {
    const { link, ledger, outbox, lifecycle } = this;
    this.readRest();
    // Without a reset, the kernel would go on delivering what is about to be reported as lost, or to be sent again.
    const resets = this.endsWithReset || ledger.outstanding;
    // A peer's orderly end acknowledges all that it had got, and bytes that reach a closed socket are thrown away.
    const inFlight = lifecycle.peerEnded && !lifecycle.wasReset && outbox.exact ? 0 : outbox.inFlight();
    this.facts.report = ledger.close({ peerEndedFirst: lifecycle.peerEndedFirst, inFlight });
    outbox.close();
    if (resets) link.socket?.reset();
    link.stream.destroy();

    this.secrets.close();
    this.scope.end();
    this.idleTimer?.cancel();
    this.result.resolve(this.failureAtEnd());
  }

  /** A WebSocket can end in good order, and yet with a code that says that something went wrong. */
  private failureAtEnd(): Failure | undefined {
    const { state, error } = this.lifecycle;
    if (state === "broken") return error ?? new Failure("connection lost");
    return this.link.websocket?.rejection;
  }

  private readHandlers(): ReadHandlers {
    return {
      data: (chunk, borrowed) => this.received(chunk, borrowed),
      heard: () => this.heard(this.link.websocket?.midMessage === true),
      end: () => {
        // A paused stream reports its end too. With no consumer, `handTo` will tell the next one.
        if (this.consumer || !this.lifecycle.open) this.lifecycle.streamEnded();
      },
      close: () => this.lifecycle.streamClosed(),
      error: (error) => this.lifecycle.streamFailed(error),
    };
  }
}
