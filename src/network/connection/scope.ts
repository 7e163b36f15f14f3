/** Timers and cleanups that end with a connection. */
export class Scope {
  private cleanups: Set<() => void> | undefined = new Set();

  private readonly leaving = Promise.withResolvers<void>();
  /** Resolves when the user asks to leave, even if the connection is over by then. */
  readonly dismissed = this.leaving.promise;

  /** Returns the function that takes the cleanup back. */
  onClose(cleanup: () => void): () => void {
    if (this.cleanups) this.cleanups.add(cleanup);
    else cleanup();
    return () => this.cleanups?.delete(cleanup);
  }

  /** Returns the function that cancels the timer. */
  after(ms: number, action: () => void): () => void {
    const timer = setTimeout(() => {
      forget();
      action();
    }, ms);
    const forget = this.onClose(() => clearTimeout(timer));
    return () => {
      forget();
      clearTimeout(timer);
    };
  }

  /** Resolves early if the connection ends. */
  async sleep(ms: number): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const forget = this.onClose(resolve);
    this.after(ms, resolve);
    await promise;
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
