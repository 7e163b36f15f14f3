// -z, which only tests whether a port is open. For a stream, having connected is the answer.

import type { Traffic } from "../../wire/framing.ts";
import { byteConsumer, discardingConsumer } from "../connection/consumer.ts";
import type { Service } from "./service.ts";

/** How long Ncat waits for a datagram to be refused. */
const REFUSAL_WAIT_MS = 2000;

export function probe({ carrier }: Traffic): Service {
  return async (connection) => {
    // Datagrams have no connection. So one byte is sent, and the port counts as open unless an ICMP error comes back.
    if (carrier === "datagrams" && !connection.link.tls) {
      connection.handTo(byteConsumer(connection, () => connection.leave()));
      connection.send(Buffer.of(0));
      await connection.scope.sleep(REFUSAL_WAIT_MS);
    }

    // Under TLS 1.3 a server judges our certificate, or the lack of one, only after the handshake seems done to us.
    // So we close in good order and read on: a refusal comes as an alert.
    if (connection.link.tls?.version === "TLSv1.3") {
      connection.handTo(discardingConsumer(connection));
      connection.close();
    } else {
      connection.leave();
    }
    return undefined;
  };
}
