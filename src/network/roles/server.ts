import type { ListenSettings } from "../../actor/settings.ts";
import { scriptOf } from "../../actor/settings.ts";
import { type Address, formatAddress } from "../../base/address.ts";
import { EXIT_LOCAL, type Failure, failureOf, localFailure, reason } from "../../base/failure.ts";
import { type HostMatcher, parseHostSpec } from "../../wire/host-spec.ts";
import { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Countdown } from "../events/clock.ts";
import type { Link, Listener } from "../links/link.ts";
import { listen } from "../links/transports/index.ts";
import { resolve } from "../links/transports/ip.ts";
import type { Service } from "../services/service.ts";
import type { Role } from "./role.ts";
import { runConnection } from "./role.ts";

/**
 * At the limit of -m, newcomers wait until no client has left for this long. In a burst, those who came before them
 * may have closed already, and only reading shows that.
 */
const ROOM_WAIT_MS = 200;
const MAX_WAITING = 4096;

export interface ServerWatcher {
  listening?(addresses: Address[]): void;
  /** A client is over. */
  served?(failure: Failure | undefined): void;
}

/** Listens, and serves one client or, with -k, many. */
export class Server implements Role {
  private readonly clients = new Map<Connection, Promise<Failure | undefined>>();
  private readonly outcome = Promise.withResolvers<number>();
  /** Those that have yet to ask for a WebSocket. Anyone can knock at a web port, so they are not clients yet. */
  private readonly knocking = new WeakSet<Connection>();
  private readonly waiting: Link[] = [];
  private roomWait: Countdown | undefined;
  private listener: Listener | undefined;
  private onlyClient: Connection | undefined;
  private accepting = true;
  private admitted = 0;

  constructor(
    private readonly context: Context,
    private readonly service: Service,
    private readonly options: ListenSettings,
    private readonly watcher: ServerWatcher = {},
  ) {}

  async run(): Promise<number> {
    const { settings, events } = this.context;
    try {
      await this.listen();
    } catch (error) {
      const { host, port } = settings.target.endpoint.address;
      const failure = failureOf(
        error,
        `cannot listen on ${host ? formatAddress({ host, port }) : `port ${port}`}`,
        EXIT_LOCAL,
      );
      events.failure(failure);
      return failure.exitCode;
    }
    const exitCode = await this.outcome.promise;
    this.listener?.close();
    // A client that left by itself is no failure of a listener with -k. One that is cut short is.
    const failures = await Promise.all(this.clients.values());
    const cutShort = failures.find(Boolean);
    // The transcript of a listener ends with a disconnect of its own, unless its one client's says it.
    if (this.options.keepOpen || this.admitted === 0) events.connectionEvent({ kind: "disconnect" });
    return exitCode || (cutShort?.exitCode ?? 0);
  }

  stop(): void {
    this.accepting = false;
    this.admitWaiting();
    for (const connection of this.clients.keys()) connection.leave();
    this.outcome.resolve(0);
  }

  get idle(): boolean {
    return this.clients.size + this.waiting.length === 0;
  }

  reconnect(): void {
    this.context.alerts.warn("a listener has nothing to reconnect to");
  }

  connections(): Connection[] {
    return [...this.clients.keys()].filter((connection) => connection.status.open);
  }

  private async listen(): Promise<void> {
    const { settings, events, toTerminal } = this.context;
    const allows = await loadAccessList(this.options, settings.target.endpoint.numericOnly);
    const upgrades = scriptOf(settings.service)?.steps.some(({ kind }) => kind === "starttls");
    if (settings.target.tls.start === "at-once" || upgrades)
      await (await import("../links/tls/index.ts")).prepareListener(this.context);
    const ready = Promise.withResolvers<void>();
    this.listener = await listen(this.context, (link) => void ready.promise.then(() => this.arrive(link, allows)));
    const { host, port } = settings.target.endpoint.address;
    events.connectionEvent({
      kind: "connection-start",
      host,
      port: this.listener.addresses[0]?.port ?? port ?? 0,
      listening: true,
      encoding: settings.traffic.namedEncoding,
    });
    for (const address of this.listener.addresses) events.notice(`Listening on ${formatAddress(address)}`);
    toTerminal({ type: "waiting" });
    ready.resolve();
    this.watcher.listening?.(this.listener.addresses);
  }

  private arrive(link: Link, allows: (ip: string) => boolean): void {
    if (!allows(link.remote.host)) this.refuse(link, "not allowed");
    else if (this.waiting.length >= MAX_WAITING) this.refuse(link, "too many connections");
    else this.waiting.push(link);
    this.admitWaiting();
  }

  private admitWaiting(): void {
    while (this.waiting.length > 0 && (!this.accepting || this.makeRoom())) {
      this.roomWait?.restart();
      const link = this.waiting.shift();
      if (link && this.accepting) this.admit(link);
      else link?.stream.destroy();
    }
    if (this.waiting.length === 0) return;
    this.roomWait ??= this.context.clock.after(ROOM_WAIT_MS, () => {
      const before = this.admitted;
      this.admitWaiting();
      if (this.admitted > before) return;
      this.roomWait = undefined;
      for (const link of this.waiting.splice(0)) this.refuse(link, "too many connections");
    });
  }

  private refuse(link: Link, why: string): void {
    const { events, backpressure } = this.context;
    if (!backpressure.paused) events.notice(`Refused ${formatAddress(link.remote)}: ${why}`);
    link.stream.destroy();
  }

  private admit(link: Link): void {
    const { events } = this.context;
    this.admitted++;
    const connection = new Connection(link, this.options.keepOpen ? this.admitted : 0, this.context);
    events.connectionEvent({ kind: "connection-complete", peer: link.remote, incoming: true }, connection.id);
    const service: Service = () => {
      this.serving(connection);
      return this.service(connection);
    };
    const finished = runConnection(connection, this.context, service).then((failure) => {
      this.clients.delete(connection);
      if (connection.id > 0) this.context.redactor.forget(connection.id);
      if (connection === this.onlyClient) this.outcome.resolve(failure?.exitCode ?? 0);
      this.watcher.served?.(failure);
      this.admitWaiting();
      return failure;
    });
    this.clients.set(connection, finished);
    if (this.context.settings.target.websocket) this.knocking.add(connection);
    else this.serving(connection);
  }

  private serving(connection: Connection): void {
    this.knocking.delete(connection);
    if (this.options.keepOpen || this.onlyClient) return;
    this.onlyClient = connection;
    this.accepting = false;
    this.listener?.close();
    for (const other of this.clients.keys()) if (other !== connection) other.leave();
  }

  /** A datagram peer never says goodbye, and one that is half-closed or in its handshake may be long gone: the stalest gives way. */
  private makeRoom(): boolean {
    if (this.clients.size < this.options.maxConnections) return true;
    const { endpoint } = this.context.settings.target;
    const { service } = this.context.settings;
    const connections = this.connections();
    if (connections.length < this.options.maxConnections) return true;
    const [stalest] = connections
      .filter(
        (connection) =>
          endpoint.datagrams ||
          this.knocking.has(connection) ||
          (connection.status.peerEnded && service.kind === "conversation"),
      )
      .sort((a, b) => silenceOf(b) - silenceOf(a));
    stalest?.leave();
    return stalest !== undefined;
  }
}

function silenceOf({ scope, status }: Connection): number {
  return scope.clock.now() - status.lastHeardAt;
}

/** Names are resolved once, here. A host on both lists is refused. */
export async function loadAccessList({ allow, deny }: ListenSettings, numericOnly: boolean): Promise<HostMatcher> {
  const compile = async (specs: string[]): Promise<HostMatcher> => {
    const matchers: HostMatcher[] = [];
    for (const spec of specs) matchers.push(...(await matchersFor(spec, numericOnly)));
    return (ip) => matchers.some((matches) => matches(ip));
  };
  const allowed = allow && (await compile(allow));
  const denied = await compile(deny);
  return (ip) => !denied(ip) && (allowed?.(ip) ?? true);
}

async function matchersFor(spec: string, numericOnly: boolean): Promise<HostMatcher[]> {
  const parsed = parseHostSpec(spec);
  if ("matches" in parsed) return [parsed.matches];
  const addresses = await resolve(parsed.name, { family: 0, numericOnly }).catch((error: unknown) => {
    throw localFailure(`cannot use the access list: ${reason(error)}`);
  });
  return addresses.map(parsed.around);
}
