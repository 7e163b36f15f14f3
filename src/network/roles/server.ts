// The listener (-l): decides which of the peers that connect are served, and when the run is over.
//
// A peer arrives as a link, which is a stream and its two addresses. It is checked against --allow and --deny, waits if
// the limit of -m has been reached, and is then admitted: it becomes a connection, and is handed to the service.
// Without -k, the first client to be served is the only one, and the run ends with it.

import { type ListenSettings, scriptOf } from "../../actor/settings.ts";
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
import { passesOverProbes, watchForProbe } from "./probes.ts";
import { RefusalReporter } from "./refusals.ts";
import { type Role, runConnection } from "./role.ts";

/**
 * At the limit of -m, newcomers are refused only once no room has come free for this long. In a burst, the clients
 * ahead of them may have closed already, and only reading shows that. A longer wait would delay a due refusal.
 */
const ROOM_WAIT_MS = 200;
/** How many newcomers may wait for room. It allows for a large burst, and bounds the sockets that are held open. */
const MAX_WAITING = 4096;

/** Lets the owner of a server follow what it does. */
export interface ServerWatcher {
  /** The server has begun to listen. */
  listening?(addresses: Address[]): void;
  /** A client's connection is over. */
  served?(failure: Failure | undefined): void;
}

/** Listens, and serves one client or, with -k, many. */
export class Server implements Role {
  /** Each admitted connection, with a promise of how it ends. */
  private readonly clients = new Map<Connection, Promise<Failure | undefined>>();
  /** Resolves with an exit code when the server is stopped, or its only client is over. */
  private readonly finished = Promise.withResolvers<number>();
  /**
   * The connections that have yet to finish a WebSocket handshake. Anything may connect to a web port, so none of these
   * becomes the only client, and each can be dropped to make room.
   */
  private readonly awaitingUpgrade = new WeakSet<Connection>();
  /** The newcomers that wait for room, oldest first. */
  private readonly waiting: Link[] = [];
  private readonly refusals: RefusalReporter;
  private roomWait: Countdown | undefined;
  private listener: Listener | undefined;
  /** Without -k, the one client that is served. */
  private onlyClient: Connection | undefined;
  private accepting = true;
  private admittedCount = 0;

  constructor(
    private readonly context: Context,
    private readonly service: Service,
    private readonly options: ListenSettings,
    private readonly watcher: ServerWatcher = {},
  ) {
    this.refusals = new RefusalReporter(context, options.maxConnections);
  }

  async run(): Promise<number> {
    const { settings, events } = this.context;
    try {
      await this.listen();
    } catch (error) {
      const { host, port } = settings.target.endpoint.address;
      const place = host ? formatAddress({ host, port }) : `port ${port}`;
      const failure = failureOf(error, `cannot listen on ${place}`, EXIT_LOCAL);
      events.failure(failure);
      return failure.exitCode;
    }

    const exitCode = await this.finished.promise;
    this.listener?.close();
    this.refusals.endPeriod();

    // With -k, a client that failed earlier does not fail the run. A client that our own end cuts short does.
    const failures = await Promise.all(this.clients.values());
    const cutShort = failures.find(Boolean);

    // A transcript ends with a disconnect. Without -k, the disconnect of the client serves as that.
    if (this.options.keepOpen || this.admittedCount === 0) events.connectionEvent({ kind: "disconnect" });
    return exitCode || (cutShort?.exitCode ?? 0);
  }

  stop(): void {
    this.accepting = false;
    // As the server accepts no more, this closes those who wait.
    this.admitWaiting();
    for (const connection of this.clients.keys()) connection.leave();
    this.finished.resolve(0);
  }

  /** Whether no peer is being served, and none waits to be. */
  get idle(): boolean {
    return this.clients.size === 0 && this.waiting.length === 0;
  }

  reconnect(): void {
    this.context.alerts.warn("a listener has nothing to reconnect to");
  }

  connections(): Connection[] {
    return [...this.clients.keys()].filter((connection) => connection.status.open);
  }

  private async listen(): Promise<void> {
    const { target, service } = this.context.settings;
    const isAllowed = await loadAccessList(this.options, target.endpoint.numericOnly);

    const scriptStartsTls = scriptOf(service)?.steps.some(({ kind }) => kind === "starttls");
    if (target.tls.start === "at-once" || scriptStartsTls) {
      const { prepareListener } = await import("../links/tls/index.ts");
      await prepareListener(this.context);
    }

    // A peer can reach the first address while the next is still being bound. Its events must follow the announcement.
    const announced = Promise.withResolvers<void>();
    this.listener = await listen(this.context, (link) => {
      void announced.promise.then(() => this.arrive(link, isAllowed));
    });
    this.announce(this.listener.addresses);
    announced.resolve();
    this.watcher.listening?.(this.listener.addresses);
  }

  private announce(addresses: Address[]): void {
    const { settings, events, toTerminal } = this.context;
    const { host, port } = settings.target.endpoint.address;
    events.connectionEvent({
      kind: "connection-start",
      host,
      // For port 0, the system has chosen one.
      port: addresses[0]?.port ?? port ?? 0,
      listening: true,
      encoding: settings.traffic.namedEncoding,
    });
    for (const address of addresses) events.notice(`Listening on ${formatAddress(address)}`);
    toTerminal({ type: "waiting" });
  }

  private arrive(link: Link, isAllowed: HostMatcher): void {
    if (!isAllowed(link.remote.host)) this.refuse(link, "not allowed");
    else if (this.waiting.length >= MAX_WAITING) this.refuseForLackOfRoom(link);
    else this.waiting.push(link);
    this.admitWaiting();
  }

  /** Admits the newcomers that there is room for. Once the server accepts no more, it closes them all instead. */
  private admitWaiting(): void {
    while (this.waiting.length > 0) {
      const mustWait = this.accepting && !this.makeRoom();
      if (mustWait) break;

      this.roomWait?.restart();
      const link = this.waiting.shift();
      if (link && this.accepting) this.admit(link);
      else link?.stream.destroy();
    }

    if (this.waiting.length > 0) this.roomWait ??= this.context.clock.after(ROOM_WAIT_MS, () => this.endRoomWait());
  }

  /** Looks for room once more. If that admits anyone, the wait starts over, and otherwise all who wait are refused. */
  private endRoomWait(): void {
    const admittedBefore = this.admittedCount;
    this.admitWaiting();
    if (this.admittedCount > admittedBefore) return;

    this.roomWait = undefined;
    for (const link of this.waiting.splice(0)) this.refuseForLackOfRoom(link);
  }

  private refuseForLackOfRoom(link: Link): void {
    this.refusals.add(link.remote);
    this.refuse(link, "too many connections");
  }

  private refuse(link: Link, why: string): void {
    const { events, backpressure } = this.context;
    // Pausing the sockets does not stop new peers from coming, so their notices would overfill a backlog that is full.
    if (!backpressure.paused) events.notice(`Refused ${formatAddress(link.remote)}: ${why}`);
    link.stream.destroy();
  }

  /**
   * Makes a connection of a link, and serves it. Without -k, the connection that first counts as a client is the only
   * one. That is usually at once, but on a WebSocket it is after the handshake. For a mock that passes over probes it is
   * after a handshake, or at the first byte, or else when the connection has failed.
   */
  private admit(link: Link): void {
    const { settings, events } = this.context;
    this.admittedCount++;
    // A run with one client does not number it. The secrets of 0 are kept to the end, for the run's last messages.
    const id = this.options.keepOpen ? this.admittedCount : 0;
    const connection = new Connection(link, id, this.context);
    events.connectionEvent({ kind: "connection-complete", peer: link.remote, incoming: true }, id);

    const mayBeProbe = passesOverProbes(scriptOf(settings.service));
    const wasProbe = mayBeProbe ? watchForProbe(connection) : () => false;

    // The service is called only once the handshakes have succeeded.
    const service: Service = () => {
      const hasShakenHands = connection.link.tls || connection.link.websocket;
      if (hasShakenHands || !mayBeProbe) this.countAsClient(connection);
      else void this.countAtFirstByte(connection);
      return this.service(connection);
    };
    // A probe's failure is kept from stderr.
    const ended = runConnection(connection, this.context, service, { isQuiet: wasProbe }).then((failure) => {
      if (wasProbe()) {
        this.passOver(connection);
        return undefined;
      }
      // A peer that failed before its first byte, as by staying silent, was a client all the same.
      if (mayBeProbe && !this.awaitingUpgrade.has(connection)) this.countAsClient(connection);
      this.reportServed(connection, failure);
      return failure;
    });
    this.clients.set(connection, ended);

    if (settings.target.websocket) this.awaitingUpgrade.add(connection);
    else if (!mayBeProbe) this.countAsClient(connection);
  }

  private async countAtFirstByte(connection: Connection): Promise<void> {
    await connection.nextReadOrEnd();
    if (connection.status.bytes.received > 0) this.countAsClient(connection);
  }

  private passOver(probe: Connection): void {
    this.context.events.notice("Passed over a connection that sent nothing", probe.id);
    this.release(probe);
  }

  private reportServed(connection: Connection, failure: Failure | undefined): void {
    if (connection === this.onlyClient) this.finished.resolve(failure?.exitCode ?? 0);
    this.watcher.served?.(failure);
    this.release(connection);
  }

  /** Forgets a connection that is over, and gives its place to a newcomer. */
  private release(connection: Connection): void {
    this.clients.delete(connection);
    if (connection.id > 0) this.context.redactor.forget(connection.id);
    this.admitWaiting();
  }

  /** Takes a connection for a real client. Without -k, the first such client is the only one, and the rest must go. */
  private countAsClient(connection: Connection): void {
    this.awaitingUpgrade.delete(connection);
    if (this.options.keepOpen || this.onlyClient) return;

    this.onlyClient = connection;
    this.accepting = false;
    this.listener?.close();
    for (const other of this.clients.keys()) {
      if (other !== connection) other.leave();
    }
  }

  /**
   * Returns whether there is room for one more client. At the limit of -m, it makes room if some clients may be gone
   * already, by dropping whichever of those has been silent the longest.
   */
  private makeRoom(): boolean {
    const { maxConnections } = this.options;
    if (this.clients.size < maxConnections) return true;

    // `clients` also holds connections that have closed, and whose service is still winding up.
    const open = this.connections();
    if (open.length < maxConnections) return true;

    const candidates = open.filter((connection) => this.mayBeGone(connection));
    const [stalest] = candidates.sort((a, b) => silenceOf(b) - silenceOf(a));
    stalest?.leave();
    return stalest !== undefined;
  }

  /**
   * A datagram peer never says that it has left. Nor does a peer that has closed its sending side, which a conversation
   * would go on writing to. A peer that has not asked for its WebSocket may never do so.
   */
  private mayBeGone(connection: Connection): boolean {
    const { target, service } = this.context.settings;
    const halfClosed = connection.status.peerEnded && service.kind === "conversation";
    return target.endpoint.datagrams || halfClosed || this.awaitingUpgrade.has(connection);
  }
}

/** How many milliseconds ago the peer was last heard from. */
function silenceOf({ scope, status }: Connection): number {
  return scope.clock.now() - status.lastHeardAt;
}

/**
 * Makes one test of --allow and --deny. A host that is on both lists is refused. Names are resolved once, here, unless
 * `numericOnly` (-n) forbids that.
 */
async function loadAccessList({ allow, deny }: ListenSettings, numericOnly: boolean): Promise<HostMatcher> {
  const matcherOfAny = async (specs: string[]): Promise<HostMatcher> => {
    const matchers: HostMatcher[] = [];
    for (const spec of specs) matchers.push(...(await matchersFor(spec, numericOnly)));
    return (ip) => matchers.some((matches) => matches(ip));
  };

  const isAllowed = allow ? await matcherOfAny(allow) : () => true;
  const isDenied = await matcherOfAny(deny);
  return (ip) => !isDenied(ip) && isAllowed(ip);
}

/** The tests for one entry of an access list. A name gives one for each of its addresses. */
async function matchersFor(spec: string, numericOnly: boolean): Promise<HostMatcher[]> {
  const parsed = parseHostSpec(spec);
  if ("matches" in parsed) return [parsed.matches];

  const addresses = await resolve(parsed.name, { family: 0, numericOnly }).catch((error: unknown) => {
    throw localFailure(`cannot use the access list: ${reason(error)}`);
  });
  return addresses.map(parsed.around);
}
