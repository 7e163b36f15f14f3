// Runs short-lived clients, and tries again when they fail.
//
// confab check plays each script on a connection of its own, and -z tries each port. Both are made of jobs: a job is
// one script or one port, and an attempt is one connection that is made for it. Under --retry-for, a job gets attempt
// after attempt, until one succeeds or the time is up. The scan of -z is at the end of this file.

import { type CheckSettings, frozen, type ScanSettings, type Settings, scriptOf } from "../../actor/settings.ts";
import { EXIT_LOCAL, EXIT_NETWORK, EXIT_SCRIPT, Failure, LoginRefusal } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Service } from "../services/service.ts";
import { Client } from "./client.ts";
import type { Role } from "./role.ts";

// The wait between attempts doubles from the first of these to the second. A server that is just starting is found
// quickly, and one that stays down gets about one connection a second.
const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;
/** However little is left of --retry-for, an attempt gets this long to connect, unless -w gives it less. */
const MIN_TIMEOUT_MS = 1000;

/** Makes the service, which is what is done with a connection, for the settings and the event log of this context. */
export type ServiceFor = (context: Context) => Promise<Service>;

/** One script to check, or one port to try. */
export interface Job {
  /** The groups of settings that this job has in place of the run's. */
  overrides: Partial<Pick<Settings, "service" | "target">>;
  /** The number that its connections have in the transcript, or 0 for none. */
  id: number;
  /** Without -v, its traffic is shown only if it fails. */
  quiet?: boolean;
  /** --max-time: how many milliseconds all its attempts may take together. */
  maxTime?: number;
}

/** Runs jobs, any number at a time, and keeps track of their clients so that all can be stopped. */
export class Attempts {
  /** Whether `stop` has been called. A job that ends with no failure after that may not have been finished. */
  stopped = false;
  private readonly clients = new Set<Client>();
  /** Cuts short the wait between two attempts. */
  private readonly stopping = Promise.withResolvers<void>();

  constructor(
    private readonly context: Context,
    private readonly serviceFor: ServiceFor,
    private readonly role: CheckSettings | ScanSettings,
  ) {}

  /** Resolves with the failure of the job's last attempt, once any traffic that is to be shown has been. */
  async run(job: Job): Promise<Failure | undefined> {
    const { settings, events, backpressure } = this.context;
    const { retryFor = 0 } = this.role;
    const startedAt = performance.now();
    const leftOf = (limitMs: number): number => limitMs - (performance.now() - startedAt);
    const outOfTime = this.outOfTimeFailure(job);

    for (let waitMs = FIRST_RETRY_MS; ; waitMs = Math.min(2 * waitMs, MAX_RETRY_MS)) {
      const withheld = this.withholdsTraffic(job) ? events.withheld() : undefined;
      const context = {
        ...this.context,
        settings: this.settingsFor(job, leftOf(retryFor)),
        events: withheld?.events ?? events,
      };
      const client = new Client(context, await this.serviceFor(context), { id: job.id });
      await backpressure.roomToSend();
      if (this.stopped) return undefined;

      const abort = (): void => client.abort(outOfTime);
      const deadline = job.maxTime ? setTimeout(abort, Math.max(0, leftOf(job.maxTime))) : undefined;
      this.clients.add(client);
      await client.run();
      this.clients.delete(client);
      clearTimeout(deadline);

      const { failure } = client;
      const wantsRetry = failure && failure !== outOfTime && isWorthRetrying(failure) && leftOf(retryFor) > 0;
      const pauseMs = Math.min(waitMs, leftOf(retryFor));
      const noTimeToRetry = wantsRetry && leftOf(job.maxTime ?? Infinity) <= pauseMs;
      if (wantsRetry && !noTimeToRetry) await Promise.race([Bun.sleep(pauseMs), this.stopping.promise]);

      const isLast = !wantsRetry || noTimeToRetry || this.stopped;
      const passedQuietly = job.quiet && !failure;
      if (settings.verbosity > 0 || (isLast && !passedQuietly)) withheld?.show({ numbered: false });

      if (noTimeToRetry) {
        events.failure(outOfTime);
        return outOfTime;
      }
      if (isLast) return failure;
    }
  }

  /** Ends the attempts that are under way, and starts no more. */
  stop(): void {
    this.stopped = true;
    this.stopping.resolve();
    for (const client of this.clients) client.stop();
  }

  /** The connections of the attempts that are under way. */
  connections(): Connection[] {
    return [...this.clients].flatMap((client) => client.connections());
  }

  /** Whether an attempt's traffic is kept from the screen until the attempt is over. */
  private withholdsTraffic({ quiet = false }: Job): boolean {
    const { role } = this;
    // With -v all of it is shown, but jobs that run side by side must not mix their lines.
    if (this.context.settings.verbosity > 0) return role.kind === "check" && role.jobs > 1;
    // Without -v, only the last attempt is shown, and for a quiet job only if that fails.
    return quiet || (role.retryFor ?? 0) > 0;
  }

  /** The settings for one attempt, which starts when `retryLeftMs` of --retry-for are left. */
  private settingsFor({ overrides }: Job, retryLeftMs: number): Settings {
    const { settings } = this.context;
    let { timeoutMs } = settings.target;
    // A connection that hangs must not outlast --retry-for by much.
    if (this.role.retryFor) timeoutMs = Math.min(timeoutMs, Math.max(retryLeftMs, MIN_TIMEOUT_MS));

    const target = overrides.target ?? settings.target;
    return frozen({ ...settings, ...overrides, target: { ...target, timeoutMs } });
  }

  private outOfTimeFailure({ overrides, maxTime = 0 }: Job): Failure {
    const script = scriptOf(overrides.service ?? this.context.settings.service);
    return new Failure(`${script?.path}: ran out of time after ${formatDuration(maxTime)} (--max-time)`, EXIT_SCRIPT);
  }
}

/**
 * --retry-for tries again after more than --reconnect does, such as a bad certificate. But waiting does not mend a
 * fault on our own side, and a refused password that is tried over and over can lock its account.
 */
function isWorthRetrying(failure: Failure): boolean {
  if (!failure.permanent) return true;
  return failure.exitCode !== EXIT_LOCAL && !(failure instanceof LoginRefusal);
}

/** Makes a role that does its work through these attempts. `run` resolves with the exit code. */
export function roleOf(attempts: Attempts, run: () => Promise<number>): Role {
  return {
    run,
    stop: () => attempts.stop(),
    reconnect: () => {},
    connections: () => attempts.connections(),
  };
}

/** The role for -z with several ports, or with --retry-for. It succeeds if any of the ports is open. */
export function scan(context: Context, serviceFor: ServiceFor, role: ScanSettings): Role {
  const { target } = context.settings;
  const { address } = target.endpoint;
  const attempts = new Attempts(context, serviceFor, role);

  return roleOf(attempts, async () => {
    let exitCode = EXIT_NETWORK;
    for (const port of role.ports ?? [address.port]) {
      const endpoint = { ...target.endpoint, address: { ...address, port } };
      const failure = await attempts.run({ overrides: { target: { ...target, endpoint } }, id: 0 });
      if (attempts.stopped) break;

      // A closed port is a failure on the network, and the scan goes on. Anything worse ends it.
      if (failure && failure.exitCode > EXIT_NETWORK) return failure.exitCode;
      if (!failure) exitCode = 0;
    }
    return exitCode;
  });
}
