import type { Context } from "../context.ts";
import type { Countdown } from "../events/clock.ts";
import type { Broadcast } from "./broadcast.ts";

const POLL_MS = 10;

/** -q. Its clock starts once the peers have acknowledged all of stdin, and runs only while confab reads them. */
export class QuitAfter {
  private stall: Countdown | undefined;
  private started = false;

  constructor(
    private readonly context: Context,
    private readonly ms: number,
    private readonly broadcast: Broadcast,
    private readonly hasQueued: () => boolean,
    private readonly quit: () => void,
  ) {}

  /** From now on, a peer that is owed input and takes none of it for -w is given up. */
  watchForStall(): void {
    const { clock, settings } = this.context;
    const checks = 10;
    let [before, unchanged] = [-1, 0];
    this.stall ??= clock.after(settings.connectTimeout / checks, () => {
      const taken = [...this.broadcast.connections].reduce((sum, { status }) => sum + status.outbox.acknowledged, 0);
      unchanged = taken === before && this.undelivered ? unchanged + 1 : 0;
      before = taken;
      if (unchanged < checks) this.stall?.restart();
      else this.quit();
    });
  }

  async inputEnded(): Promise<void> {
    if (this.started) return;
    this.started = true;
    this.watchForStall();
    for (let ms = 0; this.undelivered; ms = Math.min(ms + 1, POLL_MS)) await Bun.sleep(ms);
    this.stall?.cancel();
    this.context.clock.after(this.ms, this.quit);
  }

  private get undelivered(): boolean {
    return this.hasQueued() || [...this.broadcast.connections].some(({ status }) => status.outbox.outstanding);
  }
}
