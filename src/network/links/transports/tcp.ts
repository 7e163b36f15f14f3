// The TCP transport: connects and listens, and presents each socket as a link (a stream and its two addresses).
//
// Every socket starts paused, so that no data is emitted before it has a reader. It also allows half-open connections,
// so that the peer's end does not end our side too.

import { once } from "node:events";
import { type AddressInfo, createServer, Socket } from "node:net";
import type { Endpoint } from "../../../actor/settings.ts";
import { unmapped } from "../../../base/address.ts";
import { reason } from "../../../base/failure.ts";
import { keepUrgentDataInline, tcpMeter } from "../../../system/meter.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link, Listener } from "../link.ts";
import { type DialContext, dialAny, isIpv6, listenOnAll, wildcardLike } from "./ip.ts";

/** The silence after which the kernel sends keep-alive probes. Most NATs remember a silent connection for longer. */
const KEEPALIVE_AFTER_MS = 60_000;

/** Connects to whichever address of the endpoint's host answers first. */
export function dial(endpoint: Endpoint, context: DialContext, signal: AbortSignal): Promise<Link> {
  return dialAny(endpoint, context, signal, async (target, source, attemptSignal) => {
    const socket = new Socket({ allowHalfOpen: true }).pause();
    const localAddress = source && (source.host || wildcardLike(target.host));
    socket.connect({ ...target, localAddress, localPort: source?.port });
    await connected(socket, attemptSignal);
    return linkOf(socket);
  });
}

/** Listens on every address of the endpoint's host. */
export function listen(
  endpoint: Endpoint,
  accept: (link: Link) => void,
  { alerts }: { alerts: Alerts },
): Promise<Listener> {
  return listenOnAll(endpoint, async (address) => {
    const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
      tolerateErrors(socket);
      accept(linkOf(socket));
    });
    // IPv4 gets a socket of its own on the same port, so the IPv6 socket must not claim both.
    server.listen({ ...address, ipv6Only: isIpv6(address.host) });
    await once(server, "listening");
    server.on("error", (error) => alerts.warnRarely(`cannot accept a connection: ${reason(error)}`));

    const { port } = server.address() as AddressInfo;
    return { addresses: [{ host: address.host, port }], close: () => server.close() };
  });
}

/** Waits for a socket to connect. If that fails, or `signal` gives up, this destroys the socket and rejects. */
export async function connected(socket: Socket, signal: AbortSignal): Promise<void> {
  tolerateErrors(socket);
  try {
    await once(socket, "connect", { signal });
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Keeps an error from ending the worker while the socket is between owners, and has no other listener. */
export function tolerateErrors(socket: Socket): void {
  socket.on("error", () => {});
}

/** Closes a socket with a reset, unless it is closed already. */
export function resetSocket(socket: Socket): void {
  if (!socket.destroyed) socket.resetAndDestroy();
}

function linkOf(socket: Socket): Link {
  // A typed line should leave at once, and not wait to be joined with the next (Nagle's algorithm).
  socket.setNoDelay(true);
  socket.setKeepAlive(true, KEEPALIVE_AFTER_MS);

  return {
    stream: socket,
    meter: () => tcpMeter(socket),
    socket: {
      keepUrgentData: () => keepUrgentDataInline(socket),
      reset: () => resetSocket(socket),
    },
    local: { host: unmapped(socket.localAddress ?? ""), port: socket.localPort ?? 0 },
    remote: { host: unmapped(socket.remoteAddress ?? ""), port: socket.remotePort ?? 0 },
  };
}
