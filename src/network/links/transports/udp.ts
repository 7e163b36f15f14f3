// The UDP transport (-u). UDP has no connections, so this makes a link (a stream and its two addresses) of the
// datagrams that are exchanged with one peer.

import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { reason } from "../../../base/failure.ts";
import type { SendDatagram } from "../../../system/libc/socket.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link, Listener } from "../link.ts";
import { DatagramPeers, DatagramStream } from "./datagrams.ts";
import { type DialContext, dialAny, isIpv6, listenOnAll, type Notices, wildcardLike } from "./ip.ts";

/** The kernel drops what does not fit in this buffer, so it is asked for room for a burst. It may grant less. */
const RECEIVE_BUFFER_BYTES = 4 << 20;

/** Makes a socket that exchanges datagrams with the endpoint. Nothing is sent, so success does not show a peer. */
export function dial(
  endpoint: Endpoint,
  context: DialContext & { alerts: Alerts },
  signal: AbortSignal,
): Promise<Link> {
  return dialAny(endpoint, context, signal, async (target, source) => {
    const socket = await boundSocket({ host: source?.host || wildcardLike(target.host), port: source?.port ?? 0 });
    const stream = new DatagramStream(context.alerts, {
      send: (bytes, done) => socket.send(bytes, done),
      dispose: () => socket.close(),
    });
    socket.on("message", (datagram) => stream.deliver(datagram));
    socket.on("error", (error) => stream.destroy(error));

    // The target may be a broadcast address, which only IPv4 has.
    if (!isIpv6(target.host)) socket.setBroadcast(true);
    socket.connect(target.port, target.host);
    await once(socket, "connect");
    return { stream, local: localAddressOf(socket), remote: target };
  });
}

/** Listens on every address of the endpoint's host. Each new sender is accepted as a peer. */
export function listen(
  endpoint: Endpoint,
  accept: (link: Link) => void,
  { events, alerts }: { events: Notices; alerts: Alerts },
): Promise<Listener> {
  return listenOnAll(endpoint, async (address) => {
    const socket = await boundSocket(address);
    const peers = new DatagramPeers(alerts, localAddressOf(socket), accept);
    socket.on("error", (error) => events.notice(`UDP error: ${reason(error)}`, 0, 2));
    socket.on("message", (datagram, { address: host, port }) => {
      const sender = { host, port };
      peers.deliver(datagram, sender, senderTo(socket, sender));
    });

    // The accepted peers share this socket, so it has to stay open.
    return { addresses: [localAddressOf(socket)], close: () => peers.stopAccepting() };
  });
}

/**
 * Sends to one peer of a listening socket. The kernel may use a send to report that some other peer of the socket has
 * gone, and has then not tried that send at all. So a send that fails is tried once more.
 */
function senderTo(socket: Socket, { host, port }: Required<Address>): SendDatagram {
  return (bytes, done) => {
    socket.send(bytes, port, host, (error) => {
      if (error) socket.send(bytes, port, host, done);
      else done();
    });
  };
}

async function boundSocket({ host, port }: Required<Address>): Promise<Socket> {
  const ipv6 = isIpv6(host);
  const socket = createSocket({ type: ipv6 ? "udp6" : "udp4", ipv6Only: ipv6, recvBufferSize: RECEIVE_BUFFER_BYTES });
  socket.bind(port, host);
  await once(socket, "listening");
  return socket;
}

function localAddressOf(socket: Socket): Address {
  const { address, port } = socket.address();
  return { host: address, port };
}
