// The clock for every timer that judges a peer. Silence means something only while confab is listening, so this clock
// stands still while reading is paused. And a timer that has run out reads once more before it acts, because after
// SIGSTOP or a laptop's sleep, the timers are due before the sockets have been looked at.

/** A timer that is late gives the sockets as long again, up to this. */
const MAX_LAST_READ_MS = 250;
const STOPPED_POLL_MS = 50;

export class Clock {
  private stoppedAt: number | undefined;
  private stoppedMs = 0;

  /** It also stands still whenever its parent does. */
  constructor(private readonly parent?: Clock) {}

  get stopped(): boolean {
    return this.stoppedAt !== undefined || this.parent?.stopped === true;
  }

  now(): number {
    return (this.stoppedAt ?? this.parentNow()) - this.stoppedMs;
  }

  setStopped(stopped: boolean): void {
    if (stopped) this.stoppedAt ??= this.parentNow();
    else if (this.stoppedAt !== undefined) {
      this.stoppedMs += this.parentNow() - this.stoppedAt;
      this.stoppedAt = undefined;
    }
  }

  after(ms: number, action: () => void): Countdown {
    return new Countdown(this, ms, action);
  }

  private parentNow(): number {
    return this.parent?.now() ?? performance.now();
  }
}

export class Countdown {
  private dueAt = 0;
  private timer: Timer | undefined;
  private cancelled = false;

  constructor(
    private readonly clock: Clock,
    private readonly ms: number,
    private readonly action: () => void,
  ) {
    this.restart();
  }

  /** Starts over, even after it has run out. This is cheap enough for every read. */
  restart(): void {
    this.dueAt = this.clock.now() + this.ms;
    if (!this.cancelled) this.timer ??= setTimeout(() => this.wake(false), this.ms);
  }

  cancel(): void {
    this.cancelled = true;
    clearTimeout(this.timer);
  }

  private wake(hasRead: boolean): void {
    const left = this.dueAt - this.clock.now();
    const wait = (ms: number, reads: boolean): void => {
      this.timer = setTimeout(() => this.wake(reads), Math.ceil(ms));
    };
    if (left > 0) wait(this.clock.stopped ? Math.max(left, STOPPED_POLL_MS) : left, false);
    else if (!hasRead) wait(1 + Math.min(-left, MAX_LAST_READ_MS), true);
    else {
      this.timer = undefined;
      this.action();
    }
  }
}
