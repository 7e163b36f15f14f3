import type { Clock } from "../events/clock.ts";

/** Timers and cleanups that end with a connection. */
export class Scope {
  private cleanups: Set<() => void> | undefined = new Set();

  private readonly leaving = Promise.withResolvers<void>();
  /** Resolves when the user asks to leave, even if the connection is over by then. */
  readonly dismissed = this.leaving.promise;

  constructor(
    /** It stands still while this connection is not being read. */
    readonly clock: Clock,
  ) {}

  /** Returns the function that takes the cleanup back. */
  onClose(cleanup: () => void): () => void {
    if (this.cleanups) this.cleanups.add(cleanup);
    else cleanup();
    return () => this.cleanups?.delete(cleanup);
  }

  /** A deadline for the peer. Returns the function that cancels it. */
  after(ms: number, action: () => void): () => void {
    const countdown = this.clock.after(ms, () => {
      forget();
      action();
    });
    const forget = this.onClose(() => countdown.cancel());
    return () => {
      forget();
      countdown.cancel();
    };
  }

  /** Waits in real time, and resolves early if the connection ends. */
  async sleep(ms: number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, ms);
    const forget = this.onClose(resolve);
    await promise;
    clearTimeout(timer);
    forget();
  }

  dismiss(): void {
    this.leaving.resolve();
  }

  end(): void {
    const { cleanups = [] } = this;
    this.cleanups = undefined;
    for (const cleanup of cleanups) cleanup();
  }
}
