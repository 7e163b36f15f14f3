// Timers and cleanups that must not outlive their connection.

import type { Clock } from "../events/clock.ts";

export class ConnectionScope {
  /** Undefined once the connection is over. */
  private cleanups: Set<() => void> | undefined = new Set();
  private readonly leaving = Promise.withResolvers<void>();
  /** Resolves when the user asks to leave, even if the connection is over by then. */
  readonly dismissed = this.leaving.promise;

  constructor(
    /** The clock for judging the peer. It stands still while this connection is not being read. */
    readonly clock: Clock,
  ) {}

  /** Runs `cleanup` when the connection is over, or now if it already is. Returns the function that cancels that. */
  onClose(cleanup: () => void): () => void {
    if (this.cleanups) this.cleanups.add(cleanup);
    else cleanup();
    return () => this.cleanups?.delete(cleanup);
  }

  /** Runs `action` after `ms` on the connection's clock, unless the connection ends first. Returns the function that cancels it. */
  after(ms: number, action: () => void): () => void {
    const countdown = this.clock.after(ms, () => {
      cancelCleanup();
      action();
    });
    const cancelCleanup = this.onClose(() => countdown.cancel());
    return () => {
      cancelCleanup();
      countdown.cancel();
    };
  }

  /** Waits in real time, and resolves early if the connection ends. */
  async sleep(ms: number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, ms);
    const cancelCleanup = this.onClose(resolve);
    await promise;
    clearTimeout(timer);
    cancelCleanup();
  }

  /** The user has asked to leave. */
  dismiss(): void {
    this.leaving.resolve();
  }

  /** The connection is over. */
  end(): void {
    const cleanups = this.cleanups ?? [];
    this.cleanups = undefined;
    for (const cleanup of cleanups) cleanup();
  }
}
