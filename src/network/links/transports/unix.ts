import { once } from "node:events";
import { createServer, Socket } from "node:net";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";
import { connected } from "./tcp.ts";

export async function dial({ address }: Endpoint, _context: Context, signal: AbortSignal): Promise<Link> {
  const socket = new Socket({ allowHalfOpen: true }).pause().connect({ path: address.host });
  await connected(socket, signal);
  return { stream: socket, local: { host: "" }, remote: address };
}

export async function listen({ settings }: Context, accept: (link: Link) => void): Promise<Listener> {
  const { address } = settings.target.endpoint;
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
    accept({ stream: socket.on("error", () => {}), local: address, remote: address }),
  );
  await once(server.listen({ path: address.host }), "listening");
  // Closing would remove the socket's file, which Ncat leaves. The server turns latecomers away itself.
  return { addresses: [address], close: () => {} };
}
