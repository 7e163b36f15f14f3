// Timers that do not blame a peer for a silence that is confab's own.
//
// A timeout says that the peer was silent for too long. That is only true if confab was reading all the while, and
// there are two ways in which it may not have been:
//
// - confab pauses its sockets when the screen or the disk is too far behind. A `Clock` stands still during the pause.
// - The whole process may be suspended, by SIGSTOP or a laptop's sleep. When it wakes, its timers are due before its
//   sockets have been looked at. So a `Countdown` that has run out lets the sockets be read once more before it acts.

/** A countdown that wakes late waits as long again for the last read, up to this. More would delay a real timeout. */
const MAX_LAST_READ_MS = 250;
/** The least time between two looks at a stopped clock. Without it, a countdown with 1 ms left would spin. */
const STOPPED_POLL_MS = 50;

/** Measures time in milliseconds, leaving out the periods in which it was stopped. */
export class Clock {
  /** The parent's time at which this clock was stopped, or undefined while it runs. */
  private stoppedAt: number | undefined;
  /** The total length of the earlier stops. */
  private stoppedMs = 0;

  /** A clock with a parent also stands still whenever the parent does. */
  constructor(private readonly parent?: Clock) {}

  /** Whether this clock, or any clock above it, is stopped. */
  get stopped(): boolean {
    return this.stoppedAt !== undefined || this.parent?.stopped === true;
  }

  /** The time on this clock. Only the difference between two readings means anything. */
  now(): number {
    return (this.stoppedAt ?? this.parentNow()) - this.stoppedMs;
  }

  /** Stops the clock, or with false lets it run again. Stops do not nest: one false undoes any number of them. */
  setStopped(stopped: boolean): void {
    if (stopped) {
      this.stoppedAt ??= this.parentNow();
    } else if (this.stoppedAt !== undefined) {
      this.stoppedMs += this.parentNow() - this.stoppedAt;
      this.stoppedAt = undefined;
    }
  }

  /** Calls `action` once `ms` have passed on this clock. */
  after(ms: number, action: () => void): Countdown {
    return new Countdown(this, ms, action);
  }

  private parentNow(): number {
    return this.parent?.now() ?? performance.now();
  }
}

/** A timer that runs on a `Clock`. It starts as soon as it is made. */
export class Countdown {
  /** The clock's time at which the countdown runs out. */
  private dueAt = 0;
  /** The runtime's timer. It may fire before `dueAt`, and is then set again for the rest. */
  private timer: Timer | undefined;
  private cancelled = false;

  constructor(
    private readonly clock: Clock,
    private readonly ms: number,
    private readonly action: () => void,
  ) {
    this.restart();
  }

  /**
   * Starts over, even after the countdown has run out. While a timer is pending this only moves `dueAt`, so it is cheap
   * enough to call on every read.
   */
  restart(): void {
    this.dueAt = this.clock.now() + this.ms;
    // A time that has passed already gives a negative wait, for which the runtime would print a warning on stderr.
    if (!this.cancelled) this.timer ??= setTimeout(() => this.wake(false), Math.max(0, this.ms));
  }

  /** Ends the countdown for good. A later `restart` does not revive it. */
  cancel(): void {
    this.cancelled = true;
    clearTimeout(this.timer);
  }

  /** `hadLastRead` says that the sockets have had their turn since the countdown was found to have run out. */
  private wake(hadLastRead: boolean): void {
    const leftMs = this.dueAt - this.clock.now();
    if (leftMs > 0) {
      const waitMs = this.clock.stopped ? Math.max(leftMs, STOPPED_POLL_MS) : leftMs;
      this.timer = setTimeout(() => this.wake(false), Math.ceil(waitMs));
      return;
    }

    if (!hadLastRead) {
      const lateMs = -leftMs;
      const lastReadMs = 1 + Math.min(lateMs, MAX_LAST_READ_MS);
      this.timer = setTimeout(() => this.wake(true), Math.ceil(lastReadMs));
      return;
    }

    this.timer = undefined;
    this.action();
  }
}
