import { type CheckSettings, frozen, type ScanSettings, type Settings, scriptOf } from "../../actor/settings.ts";
import { EXIT_LOCAL, EXIT_NETWORK, EXIT_SCRIPT, Failure, LoginRefusal } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Service } from "../services/service.ts";
import { Client } from "./client.ts";
import type { Role } from "./role.ts";

const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;

export type ServiceFor = (context: Context) => Promise<Service>;

export interface Job {
  /** How its settings differ from the run's. */
  variant: Partial<Pick<Settings, "service" | "target">>;
  id: number;
  /** Its traffic is shown only if it fails. */
  quiet?: boolean;
  maxTime?: number;
}

/** Runs clients that each do one job and end, again and again under --retry-for. */
export class Attempts {
  private readonly clients = new Set<Client>();
  private readonly stopping = Promise.withResolvers<void>();
  stopped = false;

  constructor(
    private readonly context: Context,
    private readonly serviceFor: ServiceFor,
    private readonly role: CheckSettings | ScanSettings,
  ) {}

  /** Resolves with the last attempt's failure, once that attempt's traffic has been shown if it is to be. */
  async run({ variant, id, quiet, maxTime }: Job): Promise<Failure | undefined> {
    const { settings, events, backpressure } = this.context;
    const startedAt = performance.now();
    const left = (limit: number): number => limit - (performance.now() - startedAt);
    const { verbosity } = settings;
    const connectTimeout = settings.target.timeoutMs;
    const { retryFor = 0 } = this.role;
    const outOfTime = new Failure(
      `${scriptOf(variant.service ?? settings.service)?.path}: ran out of time after ${formatDuration(maxTime ?? 0)} (--max-time)`,
      EXIT_SCRIPT,
    );
    // Side by side, each job's traffic is shown in one piece.
    const withholds = verbosity === 0 ? quiet || retryFor > 0 : this.role.kind === "check" && this.role.jobs > 1;
    for (let waitMs = FIRST_RETRY_MS; ; waitMs = Math.min(2 * waitMs, MAX_RETRY_MS)) {
      const withheld = withholds ? events.withheld() : undefined;
      // A connection that hangs must not outlast the retrying by much.
      const timeout = retryFor ? Math.min(connectTimeout, Math.max(left(retryFor), MAX_RETRY_MS)) : connectTimeout;
      const own = frozen({
        ...settings,
        ...variant,
        target: { ...(variant.target ?? settings.target), timeoutMs: timeout },
      });
      const context = { ...this.context, settings: own, events: withheld?.events ?? events };
      const client = new Client(context, await this.serviceFor(context), id);
      await backpressure.roomToSend();
      if (this.stopped) return undefined;
      const deadline = maxTime && setTimeout(() => client.abort(outOfTime), left(maxTime));
      this.clients.add(client);
      await client.run();
      this.clients.delete(client);
      clearTimeout(deadline);
      let { failure } = client;
      // A refused password that is tried over and over can lock its account.
      const isFinal = failure?.permanent && (failure.exitCode === EXIT_LOCAL || failure instanceof LoginRefusal);
      const retries = failure && failure !== outOfTime && !isFinal && left(retryFor) > 0;
      const pause = Math.min(waitMs, left(retryFor));
      const timeIsUp = retries && left(maxTime ?? Infinity) <= pause;
      if (retries && !timeIsUp) await Promise.race([Bun.sleep(pause), this.stopping.promise]);
      const isLast = !retries || timeIsUp || this.stopped;
      if (verbosity > 0 || (isLast && (failure || !quiet))) withheld?.show(true);
      if (timeIsUp) {
        failure = outOfTime;
        events.failure(failure);
      }
      if (isLast) return failure;
    }
  }

  stop(): void {
    this.stopped = true;
    this.stopping.resolve();
    for (const client of this.clients) client.stop();
  }

  connections(): Connection[] {
    return [...this.clients].flatMap((client) => client.connections());
  }
}

/** A role that does its work through attempts. */
export function roleOf(attempts: Attempts, run: () => Promise<number>): Role {
  return { run, stop: () => attempts.stop(), reconnect: () => {}, connections: () => attempts.connections() };
}

/** -z with several ports, or with --retry-for. One port that is open makes it a success. */
export function scan(context: Context, serviceFor: ServiceFor, role: ScanSettings): Role {
  const { endpoint } = context.settings.target;
  const attempts = new Attempts(context, serviceFor, role);
  return roleOf(attempts, async () => {
    let exitCode = EXIT_NETWORK;
    for (const port of role.ports ?? [endpoint.address.port]) {
      const failure = await attempts.run({
        variant: {
          target: { ...context.settings.target, endpoint: { ...endpoint, address: { ...endpoint.address, port } } },
        },
        id: 0,
      });
      if (attempts.stopped) break;
      if (failure && failure.exitCode > EXIT_NETWORK) return failure.exitCode;
      if (!failure) exitCode = 0;
    }
    return exitCode;
  });
}
