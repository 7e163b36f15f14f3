// The HTTP proxy that `-l --proxy-type http` serves. Like Ncat's, it takes one request on each connection.
//
// It connects to the origin, the server that the request names. A CONNECT then becomes a tunnel, and any other request
// is forwarded, with its response. This file does the I/O. Which requests are taken, and how their headers are
// rewritten, is in wire/proxy/server.ts. A head is the first line and the headers of a request or a response.

import type { Socket } from "node:net";
import { PassThrough, Writable } from "node:stream";
import type { TargetSettings } from "../../actor/settings.ts";
import { type Address, formatAddress } from "../../base/address.ts";
import { Failure, failureOf } from "../../base/failure.ts";
import { FloodReader } from "../../system/flood-reader.ts";
import { type Handshake, OversizedHead } from "../../wire/handshake.ts";
import {
  forwardedResponse,
  ProxyAuthenticator,
  type ProxyRequest,
  parseProxyRequest,
  Refusal,
  statusResponse,
} from "../../wire/proxy/server.ts";
import type { Connection } from "../connection/connection.ts";
import { discardingConsumer } from "../connection/consumer.ts";
import type { Context } from "../context.ts";
import type { EventLog } from "../events/event-log.ts";
import { type Link, negotiate } from "../links/link.ts";
import { dial } from "../links/transports/tcp.ts";
import { type Relay, type RelayContext, relay, resetAfterOutput } from "./relay.ts";
import type { Service } from "./service.ts";

/** The hosts that make a listener take connections at more than one of this machine's addresses. */
const MANY_ADDRESSES = ["", "0.0.0.0", "::", "localhost"];

/** Opens a TCP connection, and gives it as a link: a stream and its two addresses. The signal gives the attempt up. */
type Dial = (address: Address, signal: AbortSignal) => Promise<Link>;

/** Makes the service. `credentials` are those of --proxy-auth. Without them, any client may use the proxy. */
export function httpProxy(context: Context, credentials: string | undefined): Service {
  const { settings, events, backpressure } = context;
  const { endpoint, timeoutMs } = settings.target;
  const authenticator = credentials === undefined ? undefined : new ProxyAuthenticator(credentials);
  // Options such as -4 and -n apply to an origin too. It is reached over IP, whatever the proxy listens on.
  const dialOrigin: Dial = (address, signal) => dial({ ...endpoint, domain: "ip", address }, context, signal);

  return async (connection) => {
    try {
      const request = await readRequest(connection, timeoutMs);
      authenticator?.check(request);
      events.notice(`${request.method} ${formatAddress(request.target)}`, connection.id);

      const origin = await connectToOrigin(request.target, connection, dialOrigin, settings.target);
      if (request.forward) await forward(request.forward, connection, origin, { backpressure });
      else tunnel(connection, origin, { backpressure });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refuse(connection, error, events);
    }
    return undefined;
  };
}

/** Answers with an error status, and closes the connection. */
function refuse(connection: Connection, refusal: Refusal, events: EventLog): void {
  if (connection.status.open) events.notice(`Answered ${refusal.message}`, connection.id);
  connection.send(refusal.response);
  connection.close();
  // What the client goes on sending may hold its credentials, so that is thrown away without being logged.
  connection.handTo(discardingConsumer(connection));
}

/** A handshake that only reads one head. What follows the head stays in the stream. */
function* readHead(): Handshake<Buffer> {
  return yield "head";
}

/** Reads the head of the client's request, and throws a Refusal if it is a bad one. */
async function readRequest(connection: Connection, timeoutMs: number): Promise<ProxyRequest> {
  const cancelTimeout = connection.scope.after(timeoutMs, () => {
    // The connection itself sends nothing while its link is lent out, so this is written straight to the stream.
    connection.link.stream.write(statusResponse(408));
    connection.fail(new Failure("a client sent no request in time"));
  });

  // The head may hold credentials. `upgrade` lends out the link with nothing logged, so they reach no log.
  let head: Buffer | Refusal = new Refusal(400);
  await connection.upgrade(async (link) => {
    head = await negotiate(link.stream, readHead()).catch(
      (error: unknown) => new Refusal(error instanceof OversizedHead ? 413 : 400),
    );
    return link;
  });
  cancelTimeout();

  if (head instanceof Refusal) throw head;
  return parseProxyRequest(head);
}

/** Connects to the origin for as long as the client's connection lasts, or throws a Refusal. */
async function connectToOrigin(
  address: Address,
  connection: Connection,
  dialOrigin: Dial,
  { endpoint, timeoutMs }: Pick<TargetSettings, "endpoint" | "timeoutMs">,
): Promise<Link> {
  const dialling = new AbortController();
  const cancelTimeout = connection.scope.after(timeoutMs, () => dialling.abort());
  connection.scope.onClose(() => dialling.abort());
  const origin = await dialOrigin(address, dialling.signal).catch(() => undefined);
  cancelTimeout();
  if (!origin) throw new Refusal(504);

  connection.scope.onClose(() => closeOrigin(origin, connection.status));
  if (leadsBackToProxy(origin, connection.link.local, endpoint.address.host)) throw new Refusal(403);
  return origin;
}

/**
 * Ends the connection to the origin in the way that the client's has ended. If that broke, the origin gets a reset, so
 * that it does not take half an upload for the whole. If it ended well, the origin first gets all that is still queued.
 */
function closeOrigin(origin: Link, client: Connection["status"]): void {
  const socket = origin.stream as Socket;
  if (socket.destroyed) return;

  const clientBroke = client.error && !client.peerEnded;
  if (clientBroke) origin.socket?.reset();
  else if (client.userLeft) socket.destroy();
  else socket.destroySoon();
}

/**
 * Whether the proxy has connected to itself, under any of its names. `proxy` is the address at which the client reached
 * the proxy, and `listenHost` is the host that the proxy was told to listen on.
 */
function leadsBackToProxy({ local, remote }: Link, proxy: Address, listenHost: string): boolean {
  if (remote.port !== proxy.port) return false;
  if (remote.host === proxy.host) return true;

  const isThisMachine = remote.host === local.host || remote.host.startsWith("127.");
  return isThisMachine && MANY_ADDRESSES.includes(listenHost);
}

/** Serves a CONNECT: from now on, bytes pass unchanged in both directions, and each direction ends by itself. */
function tunnel(connection: Connection, origin: Link, context: RelayContext): void {
  connection.send(statusResponse(200));
  const toClient = new PassThrough();
  const relayed = relay(connection, context, origin.stream, toClient);
  void passOriginOn(origin, toClient, relayed, connection).then(() => connection.endInput());
}

/** Serves a GET, a HEAD or a POST. Resolves once the head of the response is on its way, and throws if that is bad. */
async function forward(
  { head, bodyLength, expectsContinue }: NonNullable<ProxyRequest["forward"]>,
  connection: Connection,
  origin: Link,
  context: RelayContext,
): Promise<void> {
  const answered = Promise.withResolvers<void>();
  const body = bodyWriter(origin.stream, bodyLength, answered.promise);
  const toClient = new PassThrough();

  origin.stream.write(head);
  // The origin is asked in HTTP/1.0, which has no "100 Continue", so the proxy gives that answer itself.
  if (expectsContinue) toClient.write("HTTP/1.1 100 Continue\r\n\r\n");
  const relayed = relay(connection, context, body, toClient);

  // A head that cannot be read counts as an empty one, for which `forwardedResponse` throws a 502.
  const responseHead = await negotiate(origin.stream, readHead()).catch(() => Buffer.alloc(0));
  toClient.write(forwardedResponse(responseHead));
  answered.resolve();

  void passOriginOn(origin, toClient, relayed, connection).then(() => connection.close());
}

/** A stream that passes a request's body on to the origin. `answered` resolves once the response has begun. */
function bodyWriter(toOrigin: Writable, bodyLength: number, answered: Promise<void>): Writable {
  let remaining = bodyLength;
  return new Writable({
    // Whatever follows the body, such as a second request, was meant for the proxy. It is dropped.
    write: (bytes: Buffer, _, done) => {
      const part = bytes.subarray(0, remaining);
      remaining -= part.length;
      if (part.length > 0) toOrigin.write(part, () => done());
      else done();
    },
    // Some servers drop a request whose client half-closes before the answer, so the client's end waits for that. If
    // the body was cut short, though, the origin is waiting for the rest, and has to be told at once.
    final: (done) => {
      if (remaining > 0) toOrigin.end();
      else void answered.then(() => toOrigin.end());
      done();
    },
  });
}

/**
 * Writes the origin's bytes to `toClient`, and resolves when the relay has sent them all. If the origin ends with a
 * reset, the client gets a reset too, but only after every byte that came before it.
 */
async function passOriginOn(
  { stream }: Link,
  toClient: PassThrough,
  { drained }: Relay,
  connection: Connection,
): Promise<void> {
  // When a reset comes, the runtime discards the bytes that the kernel still holds. A FloodReader rescues those, and
  // is used here for nothing else. It reuses its buffer, so the bytes are copied.
  const rescued = (bytes: Buffer): boolean => toClient.write(Buffer.from(bytes));
  FloodReader.for(stream, rescued, () => false);

  // A pipe stops at an error. It leaves behind what the stream has buffered, and does not end its destination.
  const flushAndEnd = (): void => {
    stream.unpipe(toClient);
    for (let rest = stream.read(); rest && toClient.writable; rest = stream.read()) toClient.write(rest);
    toClient.end();
  };
  if (stream.destroyed) flushAndEnd();
  else stream.on("error", flushAndEnd).pipe(toClient);
  await drained;

  const resetClient = (): Promise<void> =>
    resetAfterOutput(connection, failureOf(stream.errored, "the connection to the origin was lost"));
  // An origin that has ended its output in good order can still reset later, while the client is sending.
  if (stream.errored) await resetClient();
  else stream.on("error", resetClient);
}
