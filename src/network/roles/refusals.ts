// Tells the operator of the clients that a listener turns away at the limit of -m, on stderr and in the transcript.
//
// A sender that is turned away usually tries again at once, and a report of each try would fill the disk. So in each
// period an address is reported once, only so many addresses are, and the other refusals are counted.

import { type Address, formatAddress } from "../../base/address.ts";
import type { Context } from "../context.ts";

/** The same as for confab's other warnings that a peer can cause over and over. */
const PERIOD_MS = 60_000;
/** Enough to name the senders of a small site. With the count at its end, a period has at most 11 reports. */
const MAX_NAMED_HOSTS = 10;

/** Reports refusals at a bounded rate. A period begins with the first refusal after the last period. */
export class RefusalReporter {
  /** The addresses that have been reported in this period. */
  private readonly namedHosts = new Set<string>();
  /** The refusals of this period that have not been reported. */
  private unreported: { count: number; latest: Address } | undefined;
  private periodTimer: Timer | undefined;

  constructor(
    private readonly context: Context,
    /** The value of -m. */
    private readonly maxConnections: number,
  ) {}

  /** Call this for each client that is turned away. */
  add(peer: Address): void {
    this.periodTimer ??= setTimeout(() => this.endPeriod(), PERIOD_MS);
    if (this.namedHosts.has(peer.host) || this.namedHosts.size >= MAX_NAMED_HOSTS) {
      this.unreported = { count: (this.unreported?.count ?? 0) + 1, latest: peer };
      return;
    }
    this.namedHosts.add(peer.host);
    this.report(formatAddress(peer), peer, 1);
  }

  /** Reports the refusals that were only counted. Call this at the end of the run too. */
  endPeriod(): void {
    const { unreported } = this;
    clearTimeout(this.periodTimer);
    this.periodTimer = undefined;
    this.namedHosts.clear();
    this.unreported = undefined;
    if (!unreported) return;

    const { count, latest } = unreported;
    this.report(`${count} more, the last from ${formatAddress(latest)}`, latest, count);
  }

  private report(whom: string, peer: Address, count: number): void {
    const { settings, events, alerts } = this.context;
    const message = `too many clients: turned away ${whom}; the limit is ${this.maxConnections}, and -m raises it`;
    events.transcriptEvent({ kind: "error", message, refused: { peer, count } });
    // Ncat says nothing of a refusal unless it has -v, and scripts compare its stderr.
    if (settings.personality !== "ncat") alerts.warn(message);
  }
}
