import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { reason } from "../../../base/failure.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";
import { DatagramPeers, DatagramStream } from "./datagrams.ts";
import { dialAny, listenOnAll } from "./ip.ts";

/** Room for a burst; the kernel may grant less. */
const RECEIVE_BUFFER_BYTES = 4 << 20;

export function dial(endpoint: Endpoint, context: Context, signal: AbortSignal): Promise<Link> {
  return dialAny(endpoint, context, signal, async (target, source) => {
    const ipv6 = target.host.includes(":");
    const socket = await bound({ host: source?.host || (ipv6 ? "::" : "0.0.0.0"), port: source?.port ?? 0 });
    const stream = new DatagramStream(
      context.alerts,
      (bytes, done) => socket.send(bytes, done),
      () => socket.close(),
    );
    socket.on("message", (datagram) => stream.deliver(datagram)).on("error", (error) => stream.destroy(error));
    if (!ipv6) socket.setBroadcast(true);
    socket.connect(target.port, target.host);
    await once(socket, "connect");
    return { stream, local: addressOf(socket), remote: target };
  });
}

export function listen({ settings, events, alerts }: Context, accept: (link: Link) => void): Promise<Listener> {
  return listenOnAll(settings.target.endpoint, async (address) => {
    const socket = await bound(address);
    const peers = new DatagramPeers(alerts, addressOf(socket), accept);
    socket.on("error", (error) => events.notice(`UDP error: ${reason(error)}`, 0, 2));
    socket.on("message", (datagram, { address: host, port }) =>
      peers.deliver(datagram, { host, port }, (bytes, done) =>
        // A send can fail with the news that another peer has gone, and then has not been tried.
        socket.send(bytes, port, host, (error) => (error ? socket.send(bytes, port, host, done) : done())),
      ),
    );
    return { addresses: [addressOf(socket)], close: () => peers.stopAccepting() };
  });
}

async function bound({ host, port }: Required<Address>): Promise<Socket> {
  const ipv6 = host.includes(":");
  const socket = createSocket({ type: ipv6 ? "udp6" : "udp4", ipv6Only: ipv6, recvBufferSize: RECEIVE_BUFFER_BYTES });
  await once(socket.bind(port, host), "listening");
  return socket;
}

function addressOf(socket: Socket): Address {
  const { address, port } = socket.address();
  return { host: address, port };
}
