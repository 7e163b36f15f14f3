// -q: ends the run some time after the peers have all of stdin.
//
// The wait begins only once all is acknowledged, so that a slow peer loses nothing. A peer that takes nothing at all
// would then keep confab for ever, so such a peer is given up after -w.

import type { EndingSettings } from "../../actor/settings.ts";
import type { Connection } from "../connection/connection.ts";
import { progressCheck, watchForStall } from "../connection/timers.ts";
import type { Clock, Countdown } from "../events/clock.ts";
import type { Broadcast } from "./broadcast.ts";
import type { PipedInput } from "./piped-input.ts";

/** The kernel is asked at once whether all is acknowledged, and then less and less often, down to this. */
const MAX_POLL_MS = 10;

export class QuitAfter {
  private stallWatch: Countdown | undefined;
  private inputHasEnded = false;
  private readonly progressChecks = new WeakMap<Connection, () => boolean>();

  constructor(
    private readonly ending: EndingSettings,
    /** It runs only while confab reads its peers. */
    private readonly clock: Clock,
    private readonly broadcast: Broadcast,
    private readonly piped: Pick<PipedInput, "queued">,
    private readonly quit: () => void,
  ) {}

  /** To be called for each connection that is to get stdin. */
  welcome(connection: Connection): void {
    this.progressChecks.set(connection, progressCheck(connection.ledger));
    // The default of -w is too short a pause to give up a long transfer for, so it counts only after the end of stdin.
    if (this.ending.stall.source === "-w") this.startStallWatch();
  }

  async inputEnded(): Promise<void> {
    if (this.inputHasEnded) return;
    this.inputHasEnded = true;
    this.startStallWatch();

    let pollMs = 0;
    while (this.piped.queued || [...this.broadcast.connections].some((each) => this.isBehind(each))) {
      await Bun.sleep(pollMs);
      pollMs = Math.min(pollMs + 1, MAX_POLL_MS);
    }
    this.stallWatch?.cancel();
    this.clock.after(this.ending.quitAfter ?? 0, this.quit);
  }

  private startStallWatch(): void {
    this.stallWatch ??= watchForStall(this.clock, this.ending.stall.limitMs, () => this.isStalled(), this.quit);
  }

  /** Under --fail, a reply that has yet to come may be a refusal, so it is waited for too. */
  private isBehind({ ledger }: Connection): boolean {
    return ledger.stdinOutstanding || (this.ending.atRefusal === "fail" && ledger.owesStdinReplies);
  }

  private isStalled(): boolean {
    const connections = [...this.broadcast.connections];
    if (connections.length === 0) return this.piped.queued;

    // Until stdin has ended, a listener's stuck client does not end the run for the others.
    const judged = this.inputHasEnded ? connections.filter((each) => this.isBehind(each)) : connections;
    const stuck = judged.filter((each) => !this.progressChecks.get(each)?.() && this.isBehind(each));
    return judged.length > 0 && stuck.length === judged.length;
  }
}
