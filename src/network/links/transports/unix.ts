// The transport for Unix stream sockets (-U): presents each as a link (a stream and its two addresses). The `host` of
// an address is the socket's path. A link needs no meter, because a write puts the bytes straight in the peer's queue.

import { once } from "node:events";
import { createServer, Socket } from "node:net";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Link, Listener } from "../link.ts";
import { connected, tolerateErrors } from "./tcp.ts";

/** Connects to the socket at the endpoint's path. Our own socket has no name. */
export async function dial({ address }: Endpoint, _context: unknown, signal: AbortSignal): Promise<Link> {
  const socket = new Socket({ allowHalfOpen: true }).pause();
  socket.connect({ path: address.host });
  await connected(socket, signal);
  return { stream: socket, local: { host: "" }, remote: address };
}

/** Listens at the endpoint's path. A client's socket seldom has a name, so that path stands for both ends. */
export async function listen({ address }: Endpoint, accept: (link: Link) => void): Promise<Listener> {
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => {
    tolerateErrors(socket);
    accept({ stream: socket, local: address, remote: address });
  });
  server.listen({ path: address.host });
  await once(server, "listening");

  // Closing the server would remove the socket's file, which Ncat leaves in place. So it stays open, and `accept` has
  // to turn away the peers that come after `close`.
  return { addresses: [address], close: () => {} };
}
