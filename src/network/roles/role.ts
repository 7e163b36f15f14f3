import type { Settings } from "../../actor/settings.ts";
import { isListener } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { connectionLost, type Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import { startTls } from "../connection/start-tls.ts";
import type { Context } from "../context.ts";
import { TLS_ALERT, TLS_ALERT_BYTES } from "../links/tls/records.ts";
import type { Service } from "../services/service.ts";

/** Makes connections: a client, a listener, or a series of clients. */
export interface Role {
  /** Resolves with the exit code. */
  run(): Promise<number>;
  stop(): void;
  reconnect(): void;
  connections(): Connection[];
}

/** Takes a new connection through TLS, a WebSocket upgrade and its service, and records how it ended. */
export async function runConnection(
  connection: Connection,
  context: Context,
  service: Service,
): Promise<Failure | undefined> {
  const { settings, events, alerts } = context;
  const served = establish(connection, context)
    .then((up) => (up ? service(connection) : undefined))
    .catch((error: unknown) => void connection.fail(connectionLost(error)));
  const failure = await connection.closed;
  const place = isListener(settings.role) ? connection.link.remote : settings.target.endpoint.address;
  const ending = { fallback: connection.status.usedFallback };
  if (failure) events.failure(failure, place, connection.id, ending);
  else
    events.connectionEvent({ kind: "disconnect", ...connection.link.websocket?.closeFrame, ...ending }, connection.id);
  if (mayWantTls(connection, settings))
    alerts.warnOnce(
      `${formatAddress(place)} ended the connection without a line of text; if it speaks TLS, give --tls`,
    );
  const loss = await served;
  if (loss) events.failure(loss, place, connection.id);
  // A script's verdict says more than the reset that caused it.
  return loss && (loss.exitCode > (failure?.exitCode ?? 0) || loss.permanent) ? loss : failure;
}

/** Resolves with whether every handshake went well. */
async function establish(connection: Connection, context: Context): Promise<boolean> {
  const { tls, websocket } = context.settings.target;
  if (tls.start === "starttls") await (await import("../services/script/login.ts")).starttls(connection, context);
  if (tls.start === "at-once") await startTls(connection, context);
  if (tls.start !== "on-request" && !(connection.link.tls && connection.status.open)) return false;
  if (!websocket) return true;
  return (await import("../connection/start-websocket.ts")).startWebSocket(connection, context, websocket);
}

/** A TLS server answers plain text with an alert, or with a reset, as it leaves without reading much. */
function mayWantTls({ status, link }: Connection, settings: Settings): boolean {
  const { personality } = settings;
  const { tls } = settings.target;
  const listen = isListener(settings.role);
  const sendOnly = settings.traffic.direction === "send-only";
  const { received, sent } = status.bytes;
  if (personality === "ncat" || listen || sendOnly || settings.traffic.carrier !== "stream") return false;
  if (tls.start !== "on-request" || link.tls || sent === 0) return false;
  if (received > 0) return received <= TLS_ALERT_BYTES && status.firstByte === TLS_ALERT;
  return status.wasReset;
}
