// --reconnect: decides whether and when to connect again, and tells whoever reads stderr about each outage.
//
// A logger's stdout often goes nowhere, and its stderr goes to a journal. That must show when the connection was lost and
// when it was back. It must not get a line for each attempt in between, as an outage can last for days.

import { Backoff } from "../../base/backoff.ts";
import { EXIT_LOCAL, type Failure, LoginRefusal } from "../../base/failure.ts";
import { formatDuration, MAX_TIME_MS } from "../../base/units.ts";
import type { Connection } from "../connection/connection.ts";
import type { EventLog } from "../events/event-log.ts";

/**
 * A password that used to work may be refused by mistake, while the server's services are starting. So it is tried again,
 * after each of these multiples of the first wait. They are few and far apart, as services lock an account after many.
 */
const PASSWORD_RETRY_WAITS = [60, 120, 240];
/** A proxy may accept a connection and close it at once. One that has had no login must last this long to count as back. */
const MAX_PROBATION_MS = 1000;
/** So many different failures are reported in one outage. The rest are only in the transcript and on stdout. */
const MAX_REPORTED_FAILURES = 8;

interface Outage {
  since: number;
  /** The messages of the failures that stderr has had. */
  reported: Set<string>;
}

export interface ReconnectOptions {
  firstWaitMs: number;
  /** Whether each connection begins with a login or a script, whose success shows that the server is really there. */
  logsIn: boolean;
  /** Whether, once a login has worked, only a verdict on the password ends the run. That is so on IRC, which has a `Session`. */
  persists: boolean;
}

export class Reconnecting {
  private readonly backoff: Backoff;
  private hasWorked = false;
  private passwordRefusals = 0;
  /** Set from the first failure or close until a connection is back. */
  private outage: Outage | undefined;
  /** Whether the latest failure was kept from stderr. */
  private lastWasQuiet = false;

  constructor(
    private readonly options: ReconnectOptions,
    private readonly events: EventLog,
  ) {
    this.backoff = new Backoff(options.firstWaitMs);
  }

  /** Watches a new connection, to see whether it ends the outage. */
  async watchForRecovery(connection: Connection): Promise<void> {
    const { logsIn, firstWaitMs } = this.options;
    await connection.ready;
    const readyAt = Date.now();
    if (!logsIn) await connection.scope.sleep(Math.min(firstWaitMs, MAX_PROBATION_MS));
    if (!logsIn && !connection.status.open) return;

    if (this.outage) {
      const verb = this.hasWorked ? "connected again" : "connected";
      this.tellJournal(`${verb} after ${formatDuration(readyAt - this.outage.since)}`);
    }
    this.outage = undefined;
    this.hasWorked = true;
    this.passwordRefusals = 0;
  }

  /** Notes a failure that is about to be reported. Returns whether stderr is to be spared it. */
  noteFailure({ message }: Failure): boolean {
    this.outage ??= { since: Date.now(), reported: new Set() };
    const { reported } = this.outage;
    this.lastWasQuiet = reported.has(message) || reported.size >= MAX_REPORTED_FAILURES;
    if (!this.lastWasQuiet) reported.add(message);
    return this.lastWasQuiet;
  }

  /** The connection was closed in good order, and not by the user. `reason` is the server's, if it gave one. */
  closed(reason: string | undefined): void {
    if (this.outage) return;
    this.outage = { since: Date.now(), reported: new Set() };
    this.tellJournal(`connection lost: the server closed it${reason ? ` with "${reason}"` : ""}; reconnecting`);
  }

  /** How long to wait after an attempt that stayed connected for `connectedMs`. Undefined if the run is to end. */
  waitAfter(failure: Failure | undefined, connectedMs: number): number | undefined {
    const waitMs = failure?.permanent ? this.waitAfterPermanent(failure, connectedMs) : this.backoff.next(connectedMs);
    if (waitMs === undefined && this.lastWasQuiet) this.tellJournal(`giving up: ${failure?.message}`);
    return waitMs;
  }

  /** A ban, missing services or an expired certificate would end a new run. In one that has worked, they will pass. */
  private waitAfterPermanent(failure: Failure, connectedMs: number): number | undefined {
    const { persists, firstWaitMs } = this.options;
    const isTurnedAway = failure instanceof LoginRefusal && failure.subject === "other";
    if (!(persists || isTurnedAway) || !this.hasWorked || failure.exitCode === EXIT_LOCAL) return undefined;
    const blamesPassword = failure instanceof LoginRefusal && failure.subject === "credentials";
    if (!blamesPassword) return this.backoff.next(connectedMs);

    const multiple = PASSWORD_RETRY_WAITS[this.passwordRefusals];
    this.passwordRefusals++;
    if (multiple === undefined) return undefined;
    const waitMs = Math.min(multiple * firstWaitMs, MAX_TIME_MS);
    if (this.passwordRefusals === 1) {
      const plan = `${PASSWORD_RETRY_WAITS.length} more times, first in ${formatDuration(waitMs)}, and then gives up`;
      this.tellJournal(`the password has worked before, so confab tries it ${plan}`);
    }
    return waitMs;
  }

  private tellJournal(text: string): void {
    this.events.screenEvent({ kind: "journal", text });
  }
}
