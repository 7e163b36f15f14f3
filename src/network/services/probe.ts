import { byteConsumer, discardingConsumer } from "../connection/consumer.ts";
import type { Context } from "../context.ts";
import type { Service } from "./service.ts";

/** As long as Ncat waits for a datagram to be refused. */
const REFUSAL_WAIT_MS = 2000;

/** -z: connecting was the point. Datagrams have no connection, so one byte is sent to see if it is refused. */
export function probe({ settings }: Context): Service {
  return async (connection) => {
    if (settings.target.endpoint.datagrams && !connection.link.tls) {
      connection.handTo(byteConsumer(connection, () => connection.leave()));
      connection.send(Buffer.of(0));
      await connection.scope.sleep(REFUSAL_WAIT_MS);
    }
    if (connection.link.tls?.version === "TLSv1.3") {
      // Such a server judges our certificate, or the lack of one, after the handshake. Its answer to our close says how.
      connection.handTo(discardingConsumer(connection));
      connection.close();
    } else connection.leave();
    return undefined;
  };
}
