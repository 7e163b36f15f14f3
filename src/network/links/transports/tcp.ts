import { once } from "node:events";
import { type AddressInfo, createServer, Socket } from "node:net";
import type { Endpoint } from "../../../actor/settings.ts";
import { unmapped } from "../../../base/address.ts";
import { reason } from "../../../base/failure.ts";
import { keepUrgentDataInline, tcpMeter } from "../../../system/meter.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";
import { dialAny, listenOnAll } from "./ip.ts";

/** Shorter than the time after which most NATs forget a silent connection. */
const KEEPALIVE_AFTER_MS = 60_000;

export function dial(endpoint: Endpoint, context: Context, signal: AbortSignal): Promise<Link> {
  return dialAny(endpoint, context, signal, async (target, source, signal) => {
    const socket = new Socket({ allowHalfOpen: true }).pause();
    const wildcard = target.host.includes(":") ? "::" : "0.0.0.0";
    socket.connect({ ...target, localAddress: source && (source.host || wildcard), localPort: source?.port });
    await connected(socket, signal);
    return linkOf(socket);
  });
}

export async function connected(socket: Socket, signal: AbortSignal): Promise<void> {
  try {
    await once(
      socket.on("error", () => {}),
      "connect",
      { signal },
    );
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export function listen({ settings, alerts }: Context, accept: (link: Link) => void): Promise<Listener> {
  return listenOnAll(settings.target.endpoint, async (address) => {
    const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
      accept(linkOf(socket.on("error", () => {}))),
    );
    await once(server.listen({ ...address, ipv6Only: address.host.includes(":") }), "listening");
    server.on("error", (error) => alerts.warnRarely(`cannot accept a connection: ${reason(error)}`));
    return {
      addresses: [{ host: address.host, port: (server.address() as AddressInfo).port }],
      close: () => server.close(),
    };
  });
}

function linkOf(socket: Socket): Link {
  socket.setNoDelay(true).setKeepAlive(true, KEEPALIVE_AFTER_MS);
  return {
    stream: socket,
    meter: () => tcpMeter(socket),
    socket: {
      keepUrgentData: () => keepUrgentDataInline(socket),
      reset: () => socket.destroyed || socket.resetAndDestroy(),
    },
    local: { host: unmapped(socket.localAddress ?? ""), port: socket.localPort ?? 0 },
    remote: { host: unmapped(socket.remoteAddress ?? ""), port: socket.remotePort ?? 0 },
  };
}
