// Decides how long to wait before trying again. The waits double, so that a server that is down is not hammered.
// Each wait is also up to a third longer at random, so that clients that were dropped together do not return together.

/** Both are multiples of the first wait. */
export interface BackoffLimits {
  /** The longest wait. */
  ceiling: number;
  /**
   * A success that has lasted this long makes the waits start over. Without such a rule, a server that accepts each
   * connection and drops it at once would be retried at the fastest rate for ever.
   */
  stableWaits: number;
}

/** For connections. A first wait of a second gives at most a minute, and half a minute counts as stable. */
const CONNECTION_LIMITS: BackoffLimits = { ceiling: 60, stableWaits: 30 };
/** The doubling stops at this share of the ceiling, because the random third can then bring a wait up to it. */
const SHARE_BEFORE_JITTER = 0.75;

/** Exponential backoff with jitter, for one series of attempts. */
export class Backoff {
  /** The attempts that have ended since the last stable connection. */
  private failures = 0;

  constructor(
    private readonly firstMs: number,
    /** Gives a number from 0 to 1. Tests pass their own. */
    private readonly random: () => number = Math.random,
    private readonly limits: BackoffLimits = CONNECTION_LIMITS,
  ) {}

  /** The milliseconds to wait, after an attempt that stayed connected for `connectedMs`. */
  next(connectedMs: number): number {
    const wasStable = connectedMs >= this.limits.stableWaits * this.firstMs;
    if (wasStable) this.failures = 0;

    const multiple = Math.min(2 ** this.failures, this.limits.ceiling * SHARE_BEFORE_JITTER);
    const jitter = 1 + this.random() / 3;
    this.failures++;
    return this.firstMs * multiple * jitter;
  }
}
