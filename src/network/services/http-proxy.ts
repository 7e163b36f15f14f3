import { PassThrough, Writable } from "node:stream";
import { type Address, formatAddress } from "../../wire/address.ts";
import { Failure } from "../../wire/failure.ts";
import { type Handshake, OversizedHead } from "../../wire/handshake.ts";
import { ProxyGate } from "../../wire/proxy/gate.ts";
import {
  forwardedResponse,
  type ProxyRequest,
  parseProxyRequest,
  Refusal,
  statusResponse,
} from "../../wire/proxy/request.ts";
import type { Context, Service } from "../context.ts";
import type { Link } from "../link.ts";
import { negotiate } from "../negotiate.ts";
import type { Peer } from "../peer.ts";
import { dial } from "../transports/tcp.ts";
import { relay } from "./relay.ts";

const REFUSAL_LINGER_MS = 1000;

/** An HTTP proxy. Like Ncat's, it serves one request to a connection. */
export function httpProxy(context: Context, credentials: string | undefined): Service {
  const gate = credentials === undefined ? undefined : new ProxyGate(credentials);
  return async (peer) => {
    try {
      const request = await readRequest(peer, context);
      gate?.check(request);
      context.hub.notice(`${request.method} ${formatAddress(request.target)}`, peer.conn);
      const origin = await reach(request.target, peer, context);
      if (request.forward) await forward(request.forward, peer, origin);
      else {
        peer.write(statusResponse(200));
        relay(peer, origin.stream, origin.stream);
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (peer.open) context.hub.notice(`Answered ${error.message}`, peer.conn);
      peer.write(error.response);
      peer.close(REFUSAL_LINGER_MS);
      // What the client goes on sending may hold its credentials.
      peer.discardInput();
    }
  };
}

function* readHead(): Handshake<Buffer> {
  return yield "head";
}

/** The head is read off the bare link, so that its credentials reach no log. */
async function readRequest(peer: Peer, { settings }: Context): Promise<ProxyRequest> {
  let head: Buffer | Refusal = new Refusal(400);
  const cancel = peer.after(settings.connectTimeout, () => {
    peer.link.stream.write(statusResponse(408));
    peer.fail(new Failure("a client sent no request in time"));
  });
  await peer.handshake(async (link) => {
    head = await negotiate(link.stream, readHead()).catch(
      (error: unknown) => new Refusal(error instanceof OversizedHead ? 413 : 400),
    );
    return link;
  });
  cancel();
  if (head instanceof Refusal) throw head;
  return parseProxyRequest(head);
}

async function reach(target: Address, peer: Peer, context: Context): Promise<Link> {
  const { endpoint, connectTimeout } = context.settings;
  const dialling = new AbortController();
  const cancel = peer.after(connectTimeout, () => dialling.abort());
  peer.onClose(() => dialling.abort());
  const origin = await dial({ ...endpoint, domain: "ip", address: target }, context, dialling.signal).catch(
    () => undefined,
  );
  cancel();
  if (!origin) throw new Refusal(504);
  peer.onClose(() => origin.stream.destroy());
  if (leadsBack(origin, peer.link.local, endpoint.address.host)) throw new Refusal(403);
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
  peer: Peer,
  { stream }: Link,
): Promise<void> {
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
  relay(peer, body, response);
  const responseHead = await negotiate(stream, readHead()).catch(() => Buffer.alloc(0));
  response.write(forwardedResponse(responseHead));
  answered.resolve();
  stream.on("error", () => response.end()).pipe(response);
}
