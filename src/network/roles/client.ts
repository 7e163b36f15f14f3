// The role of a client: it dials, serves the connection, and under --reconnect does so again and again.

import { loginOf, scriptOf } from "../../actor/settings.ts";
import { Failure, failureOf, reason, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Link } from "../links/link.ts";
import { TLS_ALERT_BYTES } from "../links/tls/records.ts";
import { dial } from "../links/transports/index.ts";
import type { Service } from "../services/service.ts";
import type { SessionRunner } from "../services/session-runner.ts";
import { Reconnecting } from "./reconnecting.ts";
import { type Role, runConnection } from "./role.ts";

class ConnectTimeout extends Error {}

export interface ClientOptions {
  /** The client's number, where there are several. */
  id?: number;
  /** What the protocol remembers across connections, such as IRC's channels, if it remembers anything. */
  session?: SessionRunner;
}

export class Client implements Role {
  /** How the last connection failed, if it did. */
  failure: Failure | undefined;
  private readonly id: number;
  private readonly session: SessionRunner | undefined;
  /** Undefined without --reconnect. */
  private readonly reconnecting: Reconnecting | undefined;
  private connection: Connection | undefined;
  private peerHasSpoken = false;
  /** Cuts short the dialling, or the wait before it. */
  private pending = new AbortController();
  /** What the user has asked for since the current attempt began. */
  private request: "stop" | "reconnect" | undefined;

  constructor(
    private readonly context: Context,
    private readonly service: Service,
    { id = 0, session }: ClientOptions = {},
  ) {
    const { role, service: serviceSettings } = context.settings;
    this.id = id;
    this.session = session;
    if (role.kind !== "client" || role.reconnectDelay === undefined) return;

    const hasAccount = loginOf(serviceSettings)?.account !== undefined;
    const logsIn = hasAccount || scriptOf(serviceSettings) !== undefined;
    // With a session, a login that has once worked is tried again after almost any refusal.
    const persists = hasAccount && session !== undefined;
    this.reconnecting = new Reconnecting({ firstWaitMs: role.reconnectDelay, logsIn, persists }, context.events);
  }

  async run(): Promise<number> {
    const { events, toTerminal } = this.context;
    while (this.request !== "stop") {
      this.request = undefined;
      const failure = await this.attempt();
      const connectedMs = this.connection ? Date.now() - this.connection.status.openedAt : 0;
      this.failure = failure;
      this.peerHasSpoken ||= (this.connection?.status.bytes.received ?? 0) > TLS_ALERT_BYTES;
      this.connection = undefined;
      if (this.request === "reconnect") continue;
      if (this.request === "stop" || !this.reconnecting) return failure?.exitCode ?? 0;

      if (!failure) this.reconnecting.closed(this.session?.closingReason);
      const waitMs = this.reconnecting.waitAfter(failure, connectedMs);
      if (waitMs === undefined) return failure?.exitCode ?? 0;
      events.notice(`Reconnecting in ${formatDuration(waitMs)} ...`);
      toTerminal({ type: "waiting" });
      await this.sleep(waitMs);
    }
    return 0;
  }

  stop(): void {
    this.interrupt("stop");
  }

  /**
   * Ends the attempt with this failure, unless its work is done and only the peer's close is waited for. This is for a
   * check's time limit, and a check never reconnects.
   */
  abort(failure: Failure): void {
    if (this.connection?.status.state === "lingering") this.connection.leave();
    else if (this.connection) this.connection.fail(failure);
    else this.pending.abort(failure);
  }

  reconnect(): void {
    if (this.request !== "stop") this.interrupt("reconnect");
  }

  connections(): Connection[] {
    return this.connection ? [this.connection] : [];
  }

  private interrupt(request: "stop" | "reconnect"): void {
    this.request = request;
    this.pending.abort();
    this.connection?.leave();
  }

  /** Makes one connection and serves it to its end. Resolves with its failure, which has been reported. */
  private async attempt(): Promise<Failure | undefined> {
    const { settings, events } = this.context;
    const { endpoint, proxy } = settings.target;
    const { host, port = 0 } = endpoint.address;
    const isRepeat = (failure: Failure): boolean => this.reconnecting?.noteFailure(failure) ?? false;
    events.connectionEvent({ kind: "connection-start", host, port, encoding: settings.traffic.namedEncoding }, this.id);

    try {
      this.connection = new Connection(await this.connect(), this.id, this.context);
    } catch (error) {
      // An attempt that the user has cut short is no failure.
      const failure = this.request ? undefined : connectFailure(error, proxy !== undefined);
      if (failure) events.failure(failure, proxy?.address ?? endpoint.address, this.id, { quiet: isRepeat(failure) });
      else events.connectionEvent({ kind: "disconnect" }, this.id);
      return failure;
    }

    if (this.request) this.connection.leave();
    void this.reconnecting?.watchForRecovery(this.connection);
    return runConnection(this.connection, this.context, this.service, {
      isQuiet: isRepeat,
      peerHasSpoken: this.peerHasSpoken,
    });
  }

  /** Dials the target, through the proxy if there is one. -w limits the whole of that. */
  private async connect(): Promise<Link> {
    const { proxy, timeoutMs } = this.context.settings.target;
    const pending = new AbortController();
    const { signal } = pending;
    this.pending = pending;
    const aborted = new Promise<never>((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    const timer = this.context.clock.after(timeoutMs, () =>
      pending.abort(new ConnectTimeout(`timed out after ${formatDuration(timeoutMs)}`)),
    );

    const open = (isRedial: boolean): Promise<Link> => this.open(signal, isRedial);
    const connecting = proxy
      ? import("../links/proxy.ts").then(({ tunnel }) => tunnel(proxy, this.context, open))
      : open(false);
    try {
      return await Promise.race([connecting, aborted]);
    } finally {
      timer.cancel();
    }
  }

  /** Opens a socket to the target or to its proxy. A proxy that asks for a password may hang up, and is then redialled. */
  private async open(signal: AbortSignal, isRedial: boolean): Promise<Link> {
    const { endpoint, proxy } = this.context.settings.target;
    const link = await dial({ ...endpoint, address: proxy?.address ?? endpoint.address }, this.context, signal);
    signal.addEventListener("abort", () => {
      // Once the link has a connection, that closes it in good order.
      if (!this.connection) link.stream.destroy();
    });
    if (signal.aborted) link.stream.destroy();
    else if (!isRedial)
      this.context.events.connectionEvent({ kind: "connection-complete", peer: link.remote }, this.id);
    return link;
  }

  /** Waits, unless the user asks for something first. */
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

function connectFailure(error: unknown, throughProxy: boolean): Failure {
  if (throughProxy || error instanceof Failure) return failureOf(error, "failed to connect to proxy");
  const why = reason(error);
  return withNcatText(`failed to connect to server: ${why}`, error instanceof ConnectTimeout ? "TIMEOUT" : why);
}
