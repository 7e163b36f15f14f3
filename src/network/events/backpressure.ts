/** Says when a backlog is full, so that whatever makes events stops until there is room. */
export class Backpressure {
  private full = false;
  private readonly watchers = new Set<(paused: boolean) => void>();

  constructor(
    /** Whether sent bytes make events too, as they do when they are shown or recorded. */
    private readonly slowsSending: boolean,
  ) {}

  get paused(): boolean {
    return this.full;
  }

  set(paused: boolean): void {
    if (paused === this.full) return;
    this.full = paused;
    for (const watcher of this.watchers) watcher(this.full);
  }

  /** Returns the function that stops the watching. */
  watch(watcher: (paused: boolean) => void): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** A source that can wait does so here before each write. */
  async roomToSend(): Promise<void> {
    if (!this.full || !this.slowsSending) return;
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const unwatch = this.watch(resolve);
    await promise;
    unwatch();
  }
}
