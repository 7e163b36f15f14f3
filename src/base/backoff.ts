// Decides how long to wait before connecting again. The waits double, so that a server that is down is not hammered.
// Each wait is also up to a third longer at random, so that clients that were dropped together do not return together.

/** The longest wait, as a multiple of the first. A first wait of a second gives at most a minute. */
const CEILING = 60;
/** The doubling stops here, because the random third can then bring a wait up to the ceiling, and no further. */
const MAX_MULTIPLE = CEILING * 0.75;
/**
 * A connection counts as stable once it has lasted this many first waits. Without such a rule, a server that accepts
 * each connection and drops it at once would be retried at the fastest rate for ever.
 */
const STABLE_WAITS = 30;

/** Exponential backoff with jitter, for one series of connections. */
export class Backoff {
  /** The attempts that have ended since the last stable connection. */
  private failures = 0;

  constructor(
    private readonly firstMs: number,
    /** Gives a number from 0 to 1. Tests pass their own. */
    private readonly random: () => number = Math.random,
  ) {}

  /** The milliseconds to wait, after an attempt that stayed connected for `connectedMs`. */
  next(connectedMs: number): number {
    const wasStable = connectedMs >= STABLE_WAITS * this.firstMs;
    if (wasStable) this.failures = 0;

    const multiple = Math.min(2 ** this.failures, MAX_MULTIPLE);
    const jitter = 1 + this.random() / 3;
    this.failures++;
    return this.firstMs * multiple * jitter;
  }
}
