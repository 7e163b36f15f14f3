import type { Socket } from "node:net";
import { PassThrough, Writable } from "node:stream";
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
import type { Link } from "../links/link.ts";
import { negotiate } from "../links/link.ts";
import { dial } from "../links/transports/tcp.ts";
import { type Relay, relay, resetAfterOutput } from "./relay.ts";
import type { Service } from "./service.ts";

/** An HTTP proxy. Like Ncat's, it serves one request to a connection. */
export function httpProxy(context: Context, credentials: string | undefined): Service {
  const authenticator = credentials === undefined ? undefined : new ProxyAuthenticator(credentials);
  return async (connection) => {
    try {
      const request = await readRequest(connection, context);
      authenticator?.check(request);
      context.events.notice(`${request.method} ${formatAddress(request.target)}`, connection.id);
      const origin = await reach(request.target, connection, context);
      if (request.forward) await forward(request.forward, connection, context, origin);
      else {
        connection.send(statusResponse(200));
        const answers = new PassThrough();
        void passOn(origin, answers, relay(connection, context, origin.stream, answers), connection).then(() =>
          connection.endInput(),
        );
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (connection.status.open) context.events.notice(`Answered ${error.message}`, connection.id);
      connection.send(error.response);
      connection.close();
      // What the client goes on sending may hold its credentials.
      connection.handTo(discardingConsumer(connection));
    }
    return undefined;
  };
}

function* readHead(): Handshake<Buffer> {
  return yield "head";
}

/** The head is read off the bare link, so that its credentials reach no log. */
async function readRequest(connection: Connection, { settings }: Context): Promise<ProxyRequest> {
  let head: Buffer | Refusal = new Refusal(400);
  const cancel = connection.scope.after(settings.target.timeoutMs, () => {
    connection.link.stream.write(statusResponse(408));
    connection.fail(new Failure("a client sent no request in time"));
  });
  await connection.upgrade(async (link) => {
    head = await negotiate(link.stream, readHead()).catch(
      (error: unknown) => new Refusal(error instanceof OversizedHead ? 413 : 400),
    );
    return link;
  });
  cancel();
  if (head instanceof Refusal) throw head;
  return parseProxyRequest(head);
}

async function reach(target: Address, connection: Connection, context: Context): Promise<Link> {
  const { endpoint } = context.settings.target;
  const connectTimeout = context.settings.target.timeoutMs;
  const dialling = new AbortController();
  const cancel = connection.scope.after(connectTimeout, () => dialling.abort());
  connection.scope.onClose(() => dialling.abort());
  const origin = await dial({ ...endpoint, domain: "ip", address: target }, context, dialling.signal).catch(
    () => undefined,
  );
  cancel();
  if (!origin) throw new Refusal(504);
  connection.scope.onClose(() => {
    const socket = origin.stream as Socket;
    // The origin is to see a broken connection as broken, and to get the whole of one that ended well.
    if (socket.destroyed) return;
    if (connection.status.error && !connection.status.peerEnded) origin.socket?.reset();
    else if (connection.status.userLeft) socket.destroy();
    else socket.destroySoon();
  });
  if (leadsBack(origin, connection.link.local, endpoint.address.host)) throw new Refusal(403);
  return origin;
}

/** Whether the proxy has connected to itself, by any of its names. */
function leadsBack({ local, remote }: Link, own: Address, listenHost: string): boolean {
  const thisMachine = remote.host === local.host || remote.host.startsWith("127.");
  const everyAddress = ["", "0.0.0.0", "::", "localhost"].includes(listenHost);
  return remote.port === own.port && (remote.host === own.host || (everyAddress && thisMachine));
}

async function forward(
  { head, bodyLength, expectsContinue }: NonNullable<ProxyRequest["forward"]>,
  connection: Connection,
  context: Context,
  origin: Link,
): Promise<void> {
  const { stream } = origin;
  let unsent = bodyLength;
  const answered = Promise.withResolvers<void>();
  const body = new Writable({
    // Whatever follows the body was meant for the proxy, not for the origin.
    write: (bytes: Buffer, _, done) => {
      const part = bytes.subarray(0, unsent);
      unsent -= part.length;
      if (part.length > 0) stream.write(part, () => done());
      else done();
    },
    // Some servers drop a request whose client half-closes before the answer.
    final: (done) => {
      if (unsent > 0) stream.end();
      else void answered.promise.then(() => stream.end());
      done();
    },
  });
  const response = new PassThrough();
  stream.write(head);
  if (expectsContinue) response.write("HTTP/1.1 100 Continue\r\n\r\n");
  const relayed = relay(connection, context, body, response);
  const responseHead = await negotiate(stream, readHead()).catch(() => Buffer.alloc(0));
  response.write(forwardedResponse(responseHead));
  answered.resolve();
  void passOn(origin, response, relayed, connection).then(() => connection.close());
}

/** Relays the origin's bytes to their end. If that end is a reset, the client gets one too, after the bytes. */
async function passOn(origin: Link, answers: PassThrough, { drained }: Relay, connection: Connection): Promise<void> {
  const { stream } = origin;
  // This is here for what the kernel still holds when a reset comes.
  FloodReader.for(
    stream,
    (bytes) => answers.write(Buffer.from(bytes)),
    () => false,
  );
  const broke = (): void => {
    stream.unpipe(answers);
    for (let rest = stream.read(); rest && answers.writable; rest = stream.read()) answers.write(rest);
    answers.end();
  };
  if (stream.destroyed) broke();
  else stream.on("error", broke).pipe(answers);
  await drained;
  if (!stream.errored) return void stream.on("error", () => reset(connection, stream.errored));
  await reset(connection, stream.errored);
}

function reset(connection: Connection, cause: unknown): Promise<void> {
  return resetAfterOutput(connection, failureOf(cause, "the connection to the origin was lost"));
}
