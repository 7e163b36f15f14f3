import { Backoff } from "../../base/backoff.ts";
import { Failure, failureOf, reason, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Link } from "../links/link.ts";
import { dial } from "../links/transports/index.ts";
import type { Service } from "../services/service.ts";
import type { Role } from "./role.ts";
import { runConnection } from "./role.ts";

class TimedOut extends Error {}

function connectFailure(error: unknown, throughProxy: boolean): Failure {
  if (throughProxy || error instanceof Failure) return failureOf(error, "failed to connect to proxy");
  const why = reason(error);
  return withNcatText(`failed to connect to server: ${why}`, error instanceof TimedOut ? "TIMEOUT" : why);
}

/** Connects, and under --reconnect connects again. */
export class Client implements Role {
  /** How the last connection failed, if it did. */
  failure: Failure | undefined;
  private connection: Connection | undefined;
  /** Cuts short the dialling, or the wait before it. */
  private pending = new AbortController();
  private asked: "stop" | "reconnect" | undefined;

  constructor(
    private readonly context: Context,
    private readonly service: Service,
    /** Its number, where there are several clients. */
    private readonly id = 0,
  ) {}

  async run(): Promise<number> {
    const { settings, events, toTerminal } = this.context;
    const firstWait = settings.role.kind === "client" ? settings.role.reconnectDelay : undefined;
    const backoff = firstWait === undefined ? undefined : new Backoff(firstWait);
    while (this.asked !== "stop") {
      this.asked = undefined;
      const failure = await this.converse();
      this.failure = failure;
      const connectedMs = this.connection ? Date.now() - this.connection.status.openedAt : 0;
      this.connection = undefined;
      if (this.asked === "reconnect") continue;
      if (this.asked === "stop" || !backoff || failure?.permanent) return failure?.exitCode ?? 0;
      const wait = backoff.next(connectedMs);
      events.notice(`Reconnecting in ${formatDuration(wait)} ...`);
      toTerminal({ type: "waiting" });
      await this.sleep(wait);
    }
    return 0;
  }

  stop(): void {
    this.interrupt("stop");
  }

  /** Ends the attempt with this failure, unless its work is done and only the peer's close is waited for. */
  abort(failure: Failure): void {
    if (this.connection?.status.state === "lingering") this.connection.leave();
    else if (this.connection) this.connection.fail(failure);
    else this.pending.abort(failure);
  }

  reconnect(): void {
    if (this.asked !== "stop") this.interrupt("reconnect");
  }

  connections(): Connection[] {
    return this.connection ? [this.connection] : [];
  }

  private interrupt(request: "stop" | "reconnect"): void {
    this.asked = request;
    this.pending.abort();
    this.connection?.leave();
  }

  private async converse(): Promise<Failure | undefined> {
    const { settings, events } = this.context;
    const { host, port = 0 } = settings.target.endpoint.address;
    events.connectionEvent({ kind: "connection-start", host, port, encoding: settings.traffic.namedEncoding }, this.id);
    try {
      this.connection = new Connection(await this.connect(), this.id, this.context);
    } catch (error) {
      const failure = this.asked ? undefined : connectFailure(error, settings.target.proxy !== undefined);
      if (failure) events.failure(failure, settings.target.proxy?.address ?? settings.target.endpoint.address, this.id);
      else events.connectionEvent({ kind: "disconnect" }, this.id);
      return failure;
    }
    if (this.asked) this.connection.leave();
    return runConnection(this.connection, this.context, this.service);
  }

  private async connect(): Promise<Link> {
    const { settings, events } = this.context;
    const { endpoint, proxy } = settings.target;
    const connectTimeout = settings.target.timeoutMs;
    const pending = new AbortController();
    this.pending = pending;
    const timer = this.context.clock.after(connectTimeout, () =>
      pending.abort(new TimedOut(`timed out after ${formatDuration(connectTimeout)}`)),
    );
    const open = async (again: boolean): Promise<Link> => {
      const link = await dial(
        { ...endpoint, address: proxy?.address ?? endpoint.address },
        this.context,
        pending.signal,
      );
      pending.signal.addEventListener("abort", () => this.connection || link.stream.destroy());
      if (pending.signal.aborted) link.stream.destroy();
      else if (!again) events.connectionEvent({ kind: "connection-complete", peer: link.remote }, this.id);
      return link;
    };
    const aborted = new Promise<never>((_, reject) =>
      pending.signal.addEventListener("abort", () => reject(pending.signal.reason)),
    );
    try {
      const connecting = proxy
        ? import("../links/proxy.ts").then(({ tunnel }) => tunnel(proxy, this.context, open))
        : open(false);
      return await Promise.race([connecting, aborted]);
    } finally {
      timer.cancel();
    }
  }

  private sleep(ms: number): Promise<void> {
    this.pending = new AbortController();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.pending.signal.addEventListener("abort", () => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
