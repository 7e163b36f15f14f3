import { type Event, isOver, NEVER_QUIET, next, type Quiet, rowOf, type State, TIMERS } from "../../wire/ending.ts";
import { Clock, type Countdown } from "../events/clock.ts";
import type { Outbox } from "./outbox.ts";

/** The kernel announces no acknowledgement, so it is asked: at once, and then less and less often. */
const MAX_POLL_MS = 50;
/** With nothing outstanding, asking only finds a receiver that has gone. */
const RESTING_POLL_MS = 1000;

/** What the table needs of a connection. */
export interface LifecycleHooks {
  outbox(): Outbox;
  sendEnd(): void;
  /** Whether our end of the stream has left. */
  endSent(): boolean;
  /** Silence says nothing about a peer that is in the middle of a message. */
  midMessage(): boolean;
  /** Whether our source has more at hand, or is about to. */
  hasMoreToSend(): boolean;
  /** The kernel has given the connection up. */
  died(): void;
  finish(): void;
}

/** Takes one connection through the table in wire/ending.ts: runs each state's timer, and watches for acknowledgements. */
export class Lifecycle {
  state: State = "open";
  /** The last state before the end. */
  lastState: State = "open";
  quiet: Quiet = NEVER_QUIET;
  private timer: Countdown | undefined;
  private pollTimer: Timer | undefined;
  private pollMs = 0;
  private heardBytes = 0;
  private acknowledgedOnEntry = 0;

  constructor(
    private readonly hooks: LifecycleHooks,
    private readonly clock: Clock,
    /** Nothing resets a datagram socket, so it need not linger. */
    private readonly lingers: boolean,
  ) {}

  feed(event: Event): void {
    const state = next(this.state, event);
    if (state === this.state) return;
    this.timer?.cancel();
    clearTimeout(this.pollTimer);
    this.state = state;
    if (isOver(state)) {
      this.hooks.finish();
      return;
    }
    this.lastState = state;
    const { sendsEnd, watches, timer } = rowOf(state);
    if (sendsEnd) this.hooks.sendEnd();
    if (watches) this.acknowledgedOnEntry = this.hooks.outbox().acknowledged;
    if (timer)
      this.startTimer(timer === "quiet" ? this.quiet.ms : timer === "linger" && !this.lingers ? 0 : TIMERS[timer]);
    this.pollSoon();
  }

  heard(bytes: number): void {
    if (!this.awaitsQuiet) return;
    this.heardBytes += bytes;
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
    const outbox = hooks.outbox();
    // Asked first: a connection that ended well is not alive either, and then all is acknowledged.
    const dead = state !== "draining" && !outbox.alive;
    const { outstanding } = outbox;
    // Where nobody can tell what was acknowledged, a drain waits for the peer's close.
    if (!outstanding && hooks.endSent() && (outbox.exact || state !== "draining")) this.feed("acknowledged");
    else if (dead) hooks.died();
    else if (outbox.exact && outbox.acknowledged > this.acknowledgedOnEntry) this.feed("taken");
    if (this.state === "goodbye" && !outstanding && !hooks.hasMoreToSend()) this.feed("idle");
    if (this.state !== state) return;
    clearTimeout(this.pollTimer);
    this.pollMs = Math.min(2 * this.pollMs + 1, MAX_POLL_MS);
    this.pollTimer = setTimeout(
      () => this.poll(),
      state === "receiver" && !outstanding ? RESTING_POLL_MS : this.pollMs,
    );
  }

  private startTimer(ms: number): void {
    this.timer = undefined;
    if (ms === 0) this.feed("timeout");
    // The user who wants to leave is not kept waiting by a stuck screen.
    else if (ms < Infinity)
      this.timer = (this.state === "leaving" ? new Clock() : this.clock).after(ms, () => this.expired());
  }

  private expired(): void {
    const outbox = this.hooks.outbox();
    // A peer that is still taking our bytes has not gone quiet either.
    const busy = this.awaitsQuiet && (this.hooks.midMessage() || outbox.outstanding);
    if (busy) this.timer?.restart();
    else this.feed(this.state === "awaiting-quiet" && this.quiet.closes ? "finished" : "timeout");
  }

  /** Late answers may still come between our close frame and the peer's. */
  private get awaitsQuiet(): boolean {
    return this.state === "awaiting-quiet" || (this.state === "lingering" && this.quiet.closes === true);
  }
}
