/** Spaces sent lines out under --delay. */
export class LineDelay {
  private nextAt = 0;

  constructor(private readonly delayMs = 0) {}

  /** Returns how long the next line must wait. */
  nextWait(): number {
    const start = Math.max(performance.now(), this.nextAt);
    this.nextAt = start + this.delayMs;
    return Math.max(0, start - performance.now());
  }
}
