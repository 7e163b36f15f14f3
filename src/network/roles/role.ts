// A role is a way of making connections: as a client, as a listener, or as a series of clients for a check or a scan.
// Whichever role made a connection, `runConnection` then takes it from its handshakes to its last event.

import { isListener, type Settings } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { connectionLost, type Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import { startTls } from "../connection/start-tls.ts";
import type { Context } from "../context.ts";
import { TLS_ALERT, TLS_ALERT_BYTES } from "../links/tls/records.ts";
import type { Service } from "../services/service.ts";

export interface Role {
  /** Makes and serves connections until the run is over, and resolves with the exit code. */
  run(): Promise<number>;
  /** The user wants to leave. */
  stop(): void;
  /** The user has asked for a new connection, at the command prompt. */
  reconnect(): void;
  /** The connections that are up now. */
  connections(): Connection[];
}

/** What the role knows and the connection does not, such as how earlier connections to the same peer went. */
interface RoleKnowledge {
  /** A failure for which this is true is recorded, but kept from stderr, as one is that has been reported before. */
  isQuiet?: (failure: Failure) => boolean;
  /** Whether the peer has said more than a TLS alert, which shows that we speak its language. */
  peerHasSpoken?: boolean;
}

/**
 * Takes a new connection through its handshakes and its service, and records how it ended. Resolves with its failure, if
 * it had one.
 */
export async function runConnection(
  connection: Connection,
  context: Context,
  service: Service,
  { isQuiet = () => false, peerHasSpoken = false }: RoleKnowledge = {},
): Promise<Failure | undefined> {
  const { settings, events, alerts } = context;
  const served = serve(connection, context, service);

  const failure = await connection.closed;
  const place = isListener(settings.role) ? connection.link.remote : settings.target.endpoint.address;
  const summary = { fallback: connection.status.usedFallback };
  if (failure) events.failure(failure, place, connection.id, { ...summary, quiet: isQuiet(failure) });
  else
    events.connectionEvent({ kind: "disconnect", ...connection.link.websocket?.closeFrame, ...summary }, connection.id);
  if (!peerHasSpoken && mayWantTls(connection, settings))
    alerts.warnOnce(
      `${formatAddress(place)} ended the connection without a line of text; if it speaks TLS, give --tls`,
    );

  const serviceFailure = await served;
  if (!serviceFailure) return failure;
  events.failure(serviceFailure, place, connection.id, { quiet: isQuiet(serviceFailure) });
  // A reset can fail both the connection and its script. The script's failure then says more, and has the higher code.
  const saysMore = serviceFailure.exitCode > (failure?.exitCode ?? 0) || serviceFailure.permanent;
  return saysMore ? serviceFailure : failure;
}

/** Resolves with the service's failure. An error that is thrown on the way becomes the connection's own. */
async function serve(connection: Connection, context: Context, service: Service): Promise<Failure | undefined> {
  try {
    const isUp = await shakeHands(connection, context);
    return isUp ? await service(connection) : undefined;
  } catch (error) {
    connection.fail(connectionLost(error));
    return undefined;
  }
}

/** Starts TLS and then the WebSocket, as far as they were asked for. Resolves with whether all went well. */
async function shakeHands(connection: Connection, context: Context): Promise<boolean> {
  const { tls, websocket } = context.settings.target;
  if (tls.start === "at-once") await startTls(connection, context);
  if (tls.start === "starttls") {
    const { starttls } = await import("../services/script/login.ts");
    await starttls(connection, context);
  }
  const isSecure = connection.link.tls !== undefined && connection.status.open;
  if (tls.start !== "on-request" && !isSecure) return false;

  if (!websocket) return true;
  const { startWebSocket } = await import("../connection/start-websocket.ts");
  return startWebSocket(connection, context, websocket);
}

/**
 * Whether a plaintext client seems to have reached a TLS port. A TLS server answers plain text with one alert record.
 * Or it closes without reading all that we sent, and that resets the connection.
 */
function mayWantTls({ status, link }: Connection, settings: Settings): boolean {
  const { personality, role, traffic, target } = settings;
  const isPlainClient =
    !isListener(role) && traffic.carrier === "stream" && target.tls.start === "on-request" && !link.tls;
  // Ncat gives no such hint, and scripts compare its stderr.
  const wantsHint = personality !== "ncat" && traffic.direction !== "send-only";
  const { received, sent } = status.bytes;
  if (!isPlainClient || !wantsHint || sent === 0) return false;

  if (received === 0) return status.wasReset;
  return received <= TLS_ALERT_BYTES && status.firstByte === TLS_ALERT;
}
