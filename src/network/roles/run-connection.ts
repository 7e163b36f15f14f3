import type { Settings } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { connectionLost, type Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import { secure } from "../connection/start-tls.ts";
import type { Context } from "../context.ts";
import { MAX_RECORD_BYTES, TLS_ALERT, TLS_ALERT_BYTES } from "../links/tls/records.ts";
import type { Service } from "../services/service.ts";

/** Takes a new connection through TLS, a WebSocket upgrade and its service, and records how it ended. */
export async function runConnection(
  connection: Connection,
  context: Context,
  service: Service,
): Promise<Failure | undefined> {
  const { settings, events, alerts } = context;
  const serve = async (): Promise<Failure | undefined> => {
    if (settings.tls.start === "starttls")
      await (await import("../services/script/starttls.ts")).starttls(connection, context);
    if (settings.tls.start === "at-once") await secure(connection, context);
    if (settings.tls.start !== "on-request" && !(connection.link.security && connection.open)) return undefined;
    if (settings.websocket)
      await (await import("../connection/start-websocket.ts")).upgrade(connection, context, settings.websocket);
    return settings.websocket && !(connection.link.websocket && connection.open) ? undefined : service(connection);
  };
  const served = serve().catch((error: unknown) => void connection.fail(connectionLost(error)));
  const failure = await connection.closed;
  const place = settings.listen ? connection.link.remote : settings.endpoint.address;
  if (failure) events.failure(failure, place, connection.conn);
  else events.milestone({ kind: "disconnect", ...connection.link.websocket?.farewell }, connection.conn);
  if (mayWantTls(connection, settings))
    alerts.warnOnce(
      `${formatAddress(place)} ended the connection without a line of text; if it speaks TLS, give --tls`,
    );
  const loss = await served;
  if (loss) events.failure(loss, place, connection.conn);
  // A script's verdict says more than the reset that caused it.
  return loss && loss.exitCode > (failure?.exitCode ?? 0) ? loss : failure;
}

/** A TLS server answers plain text with an alert or with nothing, and leaves without reading much. */
function mayWantTls(connection: Connection, { personality, raw, listen, sendOnly, tls, endpoint }: Settings): boolean {
  const { received, sent } = connection.bytes;
  if (personality === "ncat" || listen || sendOnly || endpoint.datagrams) return false;
  if (tls.start !== "on-request" || connection.link.security || connection.link.websocket || sent === 0) return false;
  if (received > 0) return received <= TLS_ALERT_BYTES && connection.firstByte === TLS_ALERT;
  return (
    connection.wasReset ||
    (!raw && connection.remoteEnded && sent <= MAX_RECORD_BYTES && connection.life.lastState !== "leaving")
  );
}
