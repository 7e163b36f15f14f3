import type { Context } from "../context.ts";
import type { Service } from "./service.ts";

/** As long as Ncat waits for a datagram to be refused. */
const REFUSAL_WAIT_MS = 2000;

/** -z: connecting was the point. Datagrams have no connection, so one byte is sent to see if it is refused. */
export function probe({ settings }: Context): Service {
  return async (peer) => {
    if (settings.endpoint.datagrams && !peer.link.security) {
      peer.onData = () => peer.leave();
      peer.start();
      peer.write(Buffer.of(0));
      await peer.wait(REFUSAL_WAIT_MS);
    }
    peer.leave();
    return undefined;
  };
}
