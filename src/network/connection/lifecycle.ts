// Takes one connection through the table of endings in wire/ending.ts.
//
// The table says which state follows which, and has no I/O. This file gives it its events: it reads the stream's end and
// errors, asks the kernel what was acknowledged, and runs each state's timer.

import type { EndingSettings, EndOfInput, Settings } from "../../actor/settings.ts";
import { connectionLost, errorCode, type Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { EndingEvent, EndingState, PeerEndPolicy, Quiet } from "../../wire/ending.ts";
import { DEFAULT_PEER_END, isOver, NEVER_QUIET, next, quietBeforeEnd, rowOf, TIMERS } from "../../wire/ending.ts";
import type { Ledger } from "../../wire/ledger.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Alerts } from "../events/alerts.ts";
import { Clock, type Countdown } from "../events/clock.ts";
import type { EventLog } from "../events/event-log.ts";
import { type Link, UnreadDataReset } from "../links/link.ts";
import type { Consumer } from "./consumer.ts";
import type { LinkReader } from "./link-reader.ts";
import type { Outbox } from "./outbox.ts";

/** The kernel announces no acknowledgement, so it is asked: at once, and then less and less often, down to this. */
const MAX_POLL_MS = 50;
/** With nothing outstanding, asking can only find a receiver that has gone, and there is no hurry about that. */
const RESTING_POLL_MS = 1000;

/** A notice of this verbosity needs -vvv. */
const TRACE_VERBOSITY = 3;

/** wire/ending.ts says what each timer is for. */
type TimerName = keyof typeof TIMERS;

/** The parts of the connection that its lifecycle works with. */
export interface ConnectionParts {
  ledger: Ledger;
  outbox: Outbox;
  reader: LinkReader;
  clock: Clock;
  link(): Link;
  consumer(): Consumer | undefined;
  /** Hands on all that has been received and is still held, such as a last line with no ending. */
  readRest(): void;
  /** Called once, when the connection is over. */
  finish(): void;
}

interface LifecycleContext {
  settings: Pick<Settings, "ending" | "traffic" | "verbosity">;
  events: EventLog;
  alerts: Alerts;
}

export class Lifecycle {
  state: EndingState = "open";
  /** The last state before the end. */
  lastState: EndingState = "open";
  peerEndPolicy: PeerEndPolicy = DEFAULT_PEER_END;
  /** The peer has stopped sending. */
  peerEnded = false;
  /** The peer reset the connection instead of ending it, as one does that closes on data that it has not read. */
  wasReset = false;
  /** This side ended the connection over a peer that had stopped responding: confab did, or the kernel. */
  wasGivenUp = false;
  /** What ended the connection, if it was not a close. It is no failure when the peer had already ended. */
  error: Failure | undefined;

  /** Each step that was taken, as "state: event". */
  private readonly steps = new Set<`${EndingState}: ${EndingEvent}`>();
  /** What the end of our input was to do, once it has come. */
  private endOfInput: EndOfInput | undefined;
  /** A TLS peer had not spoken since our last data when we closed, so nothing has shown that it read that data. */
  private resetMeansLoss = false;
  private timer: Countdown | undefined;
  private pollTimer: Timer | undefined;
  private pollMs = 0;
  /** How quiet the peer must be before it is told of our end. */
  private quiet: Quiet = NEVER_QUIET;
  /** How much the peer has sent since the wait for its quiet last began. */
  private bytesInQuiet = 0;
  private acknowledgedOnEntry = 0;

  constructor(
    private readonly parts: ConnectionParts,
    private readonly context: LifecycleContext,
  ) {}

  /** Whether the connection is in use, and not closing or closed. */
  get open(): boolean {
    return rowOf(this.state).open === true;
  }

  /** Whether the peer stopped sending, or reset the connection, while our side was still open. */
  get peerEndedFirst(): boolean {
    const stoppedFirst = (["open", "awaiting-replies", "awaiting-quiet"] as const).some(
      (state) => this.took(state, "peer-said-goodbye") || this.took(state, "peer-receives"),
    );
    return stoppedFirst || this.wasReset;
  }

  /** Whether this event has moved the connection out of this state. */
  took(state: EndingState, event: EndingEvent): boolean {
    return this.steps.has(`${state}: ${event}`);
  }

  /** Gives the table an event, and does what the new state asks for. */
  feed(event: EndingEvent): void {
    const state = next(this.state, event);
    if (state === this.state) return;
    this.timer?.cancel();
    clearTimeout(this.pollTimer);
    this.steps.add(`${this.state}: ${event}`);
    this.state = state;
    if (isOver(state)) {
      this.parts.finish();
      return;
    }

    this.lastState = state;
    const { sendsEnd, watches, timer } = rowOf(state);
    if (sendsEnd) this.sendEnd();
    if (watches) this.acknowledgedOnEntry = this.parts.ledger.acknowledged();
    if (state === "awaiting-quiet") this.quiet = this.quietNow();
    if (timer) this.startTimer(timer);
    this.pollSoon();
  }

  /** Ends the connection for a reason. Only the first reason is kept. */
  end(event: "broke" | "gave-up" | "failed", error: Failure | undefined): void {
    if (isOver(this.state)) return;
    this.error ??= error;
    if (event !== "broke" && this.open) this.wasGivenUp = true;
    this.feed(event);
  }

  /** Our source has ended. */
  endInput(action: EndOfInput): void {
    const { ledger } = this.parts;
    const { tls, websocket } = this.parts.link();
    this.endOfInput = action;
    if (action !== "close") {
      this.feed(action === "half-close" && ledger.owed.count > 0 ? "replies-owed" : "input-ended");
      return;
    }
    // With -w0, confab does not linger, and so would never see such a reset.
    this.resetMeansLoss = ledger.silentSinceLastWrite && tls !== undefined && !websocket && this.ending.lingers;
    this.feed(this.resetMeansLoss ? "finished-unanswered" : "finished");
  }

  /** The peer has sent this many bytes, and the ledger has seen them. */
  heard(length: number): void {
    if (rowOf(this.state).timer === "replies") {
      if (this.parts.ledger.owed.count === 0) this.feed("answered");
      else this.timer?.restart();
    }
    if (!this.awaitsQuiet) return;
    this.bytesInQuiet += length;
    if (this.bytesInQuiet <= this.quiet.bytes) return;
    this.bytesInQuiet = 0;
    this.timer?.restart();
  }

  /** A handshake is over. Our input may have ended meanwhile, when there was no way to pass that on. */
  upgraded(): void {
    if (rowOf(this.state).sendsEnd) this.sendEnd();
  }

  /** The peer has stopped sending. */
  streamEnded(): void {
    const { parts } = this;
    if (this.peerEnded || isOver(this.state)) return;
    const wasOpen = this.open;
    this.peerEnded = true;
    parts.readRest();
    parts.ledger.peerEnded();

    // A peer that ends its side without a word has not come to talk, so it must have come to receive.
    const { halfClose } = this.peerEndPolicy;
    const seemsToReceive = halfClose === "judge" ? parts.ledger.received === 0 : halfClose === "stay";
    this.feed(seemsToReceive && !parts.link().websocket ? "peer-receives" : "peer-said-goodbye");

    const consumer = parts.consumer();
    if (wasOpen && consumer) consumer.ended();
    else if (wasOpen) this.feed("finished");
    this.poll();
  }

  /** The runtime has closed the stream with no error: both sides had ended, or a Unix socket's peer has gone. */
  streamClosed(): void {
    this.streamEnded();
    const { stream, meter } = this.parts.link();
    // The kernel may still be delivering our last bytes, and the meter can see that.
    if (stream.writableFinished && meter) this.poll();
    else this.end("broke", undefined);
  }

  streamFailed(error: Error): void {
    const { tls, websocket } = this.parts.link();
    const code = errorCode(error);
    // TLS ends with a record of its own, the close_notify. A peer that has read all our data and closes without reading
    // that record resets the connection too. So a reset after our end is a failure only if our data may be unread.
    const onlyOurEndWasUnread = this.state === "lingering" && tls && !websocket && !this.resetMeansLoss;
    // EPIPE is a reset that came after the peer's end.
    const cameAfterEnd = code === "EPIPE" || (code === "ECONNRESET" && onlyOurEndWasUnread);
    if (cameAfterEnd) this.streamEnded();

    this.wasReset = error instanceof UnreadDataReset || (code === "ECONNRESET" && !this.peerEnded);
    if (code === "ETIMEDOUT") this.wasGivenUp = true;
    const countsAsEnd = error instanceof UnreadDataReset || (this.wasReset && this.peerEndPolicy.reset === "end");
    if (countsAsEnd) this.streamEnded();
    this.end("broke", connectionLost(error));
  }

  /** Something was written, so the kernel is asked again at once, and then often. */
  pollSoon(): void {
    if (!rowOf(this.state).watches) return;
    clearTimeout(this.pollTimer);
    this.pollMs = 0;
    this.pollTimer = setTimeout(() => this.poll(), 0);
  }

  private get ending(): EndingSettings {
    return this.context.settings.ending;
  }

  /** Feeds the table what the kernel knows now, and sets the time to ask again. */
  private poll(): void {
    const { state } = this;
    const { ledger, outbox } = this.parts;
    if (!rowOf(state).watches) return;

    // This is asked before what is outstanding. Otherwise a good end between the two questions would look like a loss.
    const isDead = state !== "draining" && !outbox.alive;
    const { outstanding } = ledger;
    // Where nobody can tell what was acknowledged, a drain waits for the peer's close instead.
    const canTell = outbox.exact || state !== "draining";
    const allArrived = canTell && !outstanding && this.endWasSent;
    // A peer that takes more after its own end is still receiving. A listener with -k lets such a client go all the same.
    const tookMore = outbox.exact && ledger.acknowledged() > this.acknowledgedOnEntry;
    if (allArrived) this.feed("acknowledged");
    else if (isDead) this.end("broke", connectionLost("the peer has gone"));
    else if (tookMore && this.peerEndPolicy.halfClose !== "let go") this.feed("taken");
    if (this.state === "goodbye" && !outstanding && !this.parts.consumer()?.hasMoreToSend) this.feed("idle");
    if (this.state !== state) return;

    clearTimeout(this.pollTimer);
    this.pollMs = Math.min(2 * this.pollMs + 1, MAX_POLL_MS);
    const isResting = state === "receiver" && !outstanding;
    this.pollTimer = setTimeout(() => this.poll(), isResting ? RESTING_POLL_MS : this.pollMs);
  }

  private sendEnd(): void {
    const { stream } = this.parts.link();
    if (this.parts.reader.attached && !stream.writableEnded) stream.end(() => this.poll());
  }

  /** A WebSocket's peer answers our close frame with its verdict, so that is waited for even when the user leaves. */
  private get endWasSent(): boolean {
    const { stream, websocket } = this.parts.link();
    const awaitsVerdict = websocket !== undefined && this.state === "leaving" && !this.peerEnded;
    return stream.writableFinished && !awaitsVerdict;
  }

  /** On a WebSocket, late answers may still come between our close frame and the peer's. */
  private get awaitsQuiet(): boolean {
    return this.state === "awaiting-quiet" || (this.state === "lingering" && this.quiet.closes === true);
  }

  /** How quiet the peer must be, from now on, before the end of our input is passed on. */
  private quietNow(): Quiet {
    const { settings, events, alerts } = this.context;
    const { ledger } = this.parts;
    const { atEndOfInput } = this.ending;
    if (typeof atEndOfInput === "object") return { ms: atEndOfInput.closeAfterSilenceMs, bytes: 0, closes: true };
    if (this.endOfInput !== "half-close") return NEVER_QUIET;

    const { exact } = ledger.owed;
    const quiet = quietBeforeEnd(exact ? 0 : protocolNamed(settings.traffic.protocol)?.replyWaitMs, this.parts.link());
    if (exact) events.notice("No reply is owed, so the end of stdin is passed on", 0, TRACE_VERBOSITY);
    else if (ledger.countsReplies && settings.verbosity > 0)
      alerts.warn(
        `the replies cannot be counted, so ${formatDuration(quiet.ms)} of silence will be taken for their end`,
      );
    return quiet;
  }

  private startTimer(name: TimerName): void {
    const { stall, lingers } = this.ending;
    const lengths = { ...TIMERS, quiet: this.quiet.ms, replies: stall.limitMs, linger: lingers ? TIMERS.linger : 0 };
    const ms = lengths[name];
    // The connection's clock stands still while the screen is stuck, which must not keep a user who wants to leave.
    const clock = name === "lastCall" ? new Clock() : this.parts.clock;
    this.timer = undefined;
    if (ms === 0) this.feed("timeout");
    else if (ms < Infinity) this.timer = clock.after(ms, () => this.expired(name));
  }

  private expired(timer: TimerName): void {
    const judgesSilence = this.awaitsQuiet || timer === "replies" || timer === "lastRead";
    // A peer cannot answer what it has yet to get, and one that is in the middle of a message has not gone quiet.
    const isExcused = this.parts.ledger.outstanding || this.parts.link().websocket?.midMessage === true;
    if (judgesSilence && isExcused) this.timer?.restart();
    else this.feed(timer === "quiet" && this.quiet.closes ? "finished" : "timeout");
  }
}
