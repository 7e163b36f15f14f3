import type { EndOfInput } from "../../actor/settings.ts";
import { formatDuration } from "../../base/units.ts";
import type { EndingEvent, EndingState, PeerEndPolicy, Quiet } from "../../wire/ending.ts";
import { DEFAULT_PEER_END, isOver, NEVER_QUIET, next, quietBeforeEnd, rowOf, TIMERS } from "../../wire/ending.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { ReplyCounter } from "../../wire/protocols/reply-counter.ts";
import type { Context } from "../context.ts";
import { Clock, type Countdown } from "../events/clock.ts";
import type { Link } from "../links/link.ts";
import type { Consumer } from "./consumer.ts";
import type { Outbox } from "./outbox.ts";

/** The kernel announces no acknowledgement, so it is asked: at once, and then less and less often. */
const MAX_POLL_MS = 50;
/** With nothing outstanding, asking only finds a receiver that has gone. */
const RESTING_POLL_MS = 1000;

/** What the table needs of a connection. */
export interface LifecycleHooks {
  link(): Link;
  outbox(): Outbox;
  consumer(): Consumer | undefined;
  peerEnded(): boolean;
  sendEnd(): void;
  /** The kernel has given the connection up. */
  died(): void;
  finish(): void;
}

/** Takes one connection through the table in wire/ending.ts: runs each state's timer, and watches for acknowledgements. */
export class Lifecycle {
  state: EndingState = "open";
  peerEnd: PeerEndPolicy = DEFAULT_PEER_END;
  /** The last state before the end. */
  lastState: EndingState = "open";
  /** Each step that was taken, as "state: event". */
  private readonly steps = new Set<`${EndingState}: ${EndingEvent}`>();
  /** The peer has sent nothing since our last bytes. */
  unanswered = false;
  /** A reset after our end says that data was unread, even under TLS. */
  resetMeansLoss = false;
  private replies: ReplyCounter | undefined;
  private passesEndOn = true;
  private inputEnded = false;
  private quiet: Quiet = NEVER_QUIET;
  private timer: Countdown | undefined;
  private pollTimer: Timer | undefined;
  private pollMs = 0;
  private heardBytes = 0;
  private acknowledgedOnEntry = 0;

  constructor(
    private readonly hooks: LifecycleHooks,
    private readonly clock: Clock,
    private readonly context: Context,
  ) {
    this.replies = context.counting && new ReplyCounter(context.counting);
  }

  /** The replies that the peer is known to owe, and whether there may be more. */
  get owed(): { count: number; exact: boolean } {
    return { count: this.replies?.owed ?? 0, exact: this.replies?.exact ?? false };
  }

  took(state: EndingState, event: EndingEvent): boolean {
    return this.steps.has(`${state}: ${event}`);
  }

  feed(event: EndingEvent): void {
    if (event === "peer-said-goodbye" || event === "peer-receives") this.replies?.ended();
    const state = next(this.state, event);
    if (state === this.state) return;
    this.timer?.cancel();
    clearTimeout(this.pollTimer);
    this.steps.add(`${this.state}: ${event}`);
    this.state = state;
    if (isOver(state)) {
      this.hooks.finish();
      return;
    }
    this.lastState = state;
    const { sendsEnd, watches, timer } = rowOf(state);
    if (sendsEnd) this.hooks.sendEnd();
    if (watches) this.acknowledgedOnEntry = this.hooks.outbox().acknowledged;
    if (state === "awaiting-quiet") this.quiet = this.quietNow();
    if (timer) this.startTimer(timer);
    this.pollSoon();
  }

  endInput(action: EndOfInput): void {
    this.inputEnded = true;
    this.passesEndOn = action === "half-close";
    if (action === "close") {
      const { tls, websocket } = this.hooks.link();
      this.resetMeansLoss = this.unanswered && tls !== undefined && !websocket && this.context.settings.ending.lingers;
      this.feed(this.resetMeansLoss ? "finished-unanswered" : "finished");
    } else this.feed(this.passesEndOn && this.owed.count > 0 ? "replies-owed" : "input-ended");
    this.stopCountingIfDone();
  }

  sent(bytes: Buffer): void {
    this.unanswered = true;
    this.replies?.sent(bytes);
  }

  heard(bytes: Buffer): void {
    this.unanswered = false;
    this.replies?.received(bytes);
    if (rowOf(this.state).timer === "replies") {
      if (this.owed.count === 0) this.feed("answered");
      else this.timer?.restart();
    }
    this.stopCountingIfDone();
    if (!this.awaitsQuiet) return;
    this.heardBytes += bytes.length;
    if (this.heardBytes <= this.quiet.bytes) return;
    this.heardBytes = 0;
    this.timer?.restart();
  }

  /** Something was written, or has left. */
  pollSoon(): void {
    if (!rowOf(this.state).watches) return;
    clearTimeout(this.pollTimer);
    this.pollMs = 0;
    this.pollTimer = setTimeout(() => this.poll(), 0);
  }

  /** Feeds the table what the kernel knows now. */
  poll(): void {
    const { hooks, state } = this;
    if (!rowOf(state).watches) return;
    const [outbox, consumer] = [hooks.outbox(), hooks.consumer()];
    // Asked first: a connection that ended well is not alive either, and then all is acknowledged.
    const dead = state !== "draining" && !outbox.alive;
    const { outstanding } = outbox;
    // Where nobody can tell what was acknowledged, a drain waits for the peer's close.
    if (!outstanding && this.endSent && (outbox.exact || state !== "draining")) this.feed("acknowledged");
    else if (dead) hooks.died();
    else if (outbox.exact && outbox.acknowledged > this.acknowledgedOnEntry && this.peerEnd.halfClose !== "let go")
      this.feed("taken");
    if (this.state === "goodbye" && !outstanding && !consumer?.hasMoreToSend) this.feed("idle");
    if (this.state !== state) return;
    clearTimeout(this.pollTimer);
    this.pollMs = Math.min(2 * this.pollMs + 1, MAX_POLL_MS);
    this.pollTimer = setTimeout(
      () => this.poll(),
      state === "receiver" && !outstanding ? RESTING_POLL_MS : this.pollMs,
    );
  }

  /** A WebSocket's peer answers our close with a verdict, so that is waited for even when the user leaves. */
  private get endSent(): boolean {
    const { stream, websocket } = this.hooks.link();
    return stream.writableFinished && !(websocket && this.state === "leaving" && !this.hooks.peerEnded());
  }

  /** Late answers may still come between our close frame and the peer's. */
  private get awaitsQuiet(): boolean {
    return this.state === "awaiting-quiet" || (this.state === "lingering" && this.quiet.closes === true);
  }

  private quietNow(): Quiet {
    const { protocol } = this.context.settings.traffic;
    const { atEndOfInput } = this.context.settings.ending;
    if (typeof atEndOfInput === "object") return { ms: atEndOfInput.closeAfterSilenceMs, bytes: 0, closes: true };
    if (!this.passesEndOn) return NEVER_QUIET;
    const { exact } = this.owed;
    const quiet = quietBeforeEnd(exact ? 0 : protocolNamed(protocol)?.replyWaitMs, this.hooks.link());
    const { events, alerts, counting, settings } = this.context;
    const guess = `the replies cannot be counted, so ${formatDuration(quiet.ms)} of silence will be taken for their end`;
    if (exact) events.notice("No reply is owed, so the end of stdin is passed on", 0, 3);
    else if (counting && settings.verbosity > 0) alerts.warn(guess);
    return quiet;
  }

  private stopCountingIfDone(): void {
    if (this.replies && (this.inputEnded ? this.replies.owed === 0 : this.replies.spent)) this.replies = undefined;
  }

  private startTimer(name: keyof typeof TIMERS): void {
    const { stall, lingers } = this.context.settings.ending;
    const ms = { ...TIMERS, quiet: this.quiet.ms, replies: stall.limitMs, linger: lingers ? TIMERS.linger : 0 }[name];
    // The user who wants to leave is not kept waiting by a stuck screen.
    const clock = name === "lastCall" ? new Clock() : this.clock;
    this.timer = undefined;
    if (ms === 0) this.feed("timeout");
    else if (ms < Infinity) this.timer = clock.after(ms, () => this.expired(name));
  }

  private expired(timer: keyof typeof TIMERS): void {
    // A peer that is still taking our bytes, or is in the middle of a message, has not gone quiet.
    const judgesSilence = this.awaitsQuiet || timer === "replies" || timer === "lastRead";
    if (judgesSilence && (this.hooks.link().websocket?.midMessage || this.hooks.outbox().outstanding))
      this.timer?.restart();
    else this.feed(timer === "quiet" && this.quiet.closes ? "finished" : "timeout");
  }
}
