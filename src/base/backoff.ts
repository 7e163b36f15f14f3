/** The longest wait, as a multiple of the first. */
const CEILING = 60;
/** A connection that lasted this many first waits was stable, and the waits start over. */
const STABLE_WAITS = 30;

/** Doubling waits, each up to a third longer at random so that clients do not return in step. */
export class Backoff {
  private failures = 0;

  constructor(
    private readonly firstMs: number,
    private readonly random: () => number = Math.random,
  ) {}

  next(connectedMs: number): number {
    if (connectedMs >= STABLE_WAITS * this.firstMs) this.failures = 0;
    return this.firstMs * Math.min(2 ** this.failures++, CEILING * 0.75) * (1 + this.random() / 3);
  }
}
