import { Failure, reason } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { MAX_MESSAGE_BYTES } from "../../wire/framing.ts";
import {
  answerUpgrade,
  requestUpgrade,
  upgradeFailure,
  type WebSocketSettings,
} from "../../wire/websocket/handshake.ts";
import type { Context } from "../context.ts";
import type { Link } from "../links/link.ts";
import { negotiate } from "../links/negotiate.ts";
import { WebSocketLayer } from "../links/websocket/layer.ts";
import type { Connection } from "./connection.ts";

/** A client that is turned away gets this long to read why. */
const REFUSAL_MS = 1000;

/** Upgrades to a WebSocket, as the server when listening, or ends the connection. Resolves with whether it is up. */
export async function startWebSocket(
  connection: Connection,
  { settings, events }: Context,
  websocket: WebSocketSettings,
): Promise<boolean> {
  const { connectTimeout, listen, raw, maxLineLength, endpoint } = settings;
  const cancel = connection.scope.after(connectTimeout, () =>
    connection.fail(upgradeFailure(`no ${listen ? "request" : "answer"} within ${formatDuration(connectTimeout)}`)),
  );
  const accept = async ({ stream, local }: Link): Promise<string | undefined> => {
    const { response, refusal, subprotocol } = await negotiate(
      stream,
      answerUpgrade(websocket, [local, endpoint.address]),
    );
    await Promise.race([new Promise((written) => stream.write(response, written)), connection.closed]);
    if (!refusal) return subprotocol;
    const ended = new Promise((resolve) => stream.end().once("end", resolve).resume());
    await Promise.race([ended, connection.scope.sleep(REFUSAL_MS)]);
    throw new Failure(refusal);
  };
  const wrap = async (link: Link): Promise<Link> => {
    const key = crypto.getRandomValues(new Uint8Array(16)).toBase64();
    const subprotocol = await (listen ? accept(link) : negotiate(link.stream, requestUpgrade(websocket, key)));
    events.notice(
      `WebSocket established${subprotocol ? `, with the subprotocol ${subprotocol}` : ""}`,
      connection.id,
      1,
    );
    const maxBytes = Math.max(MAX_MESSAGE_BYTES, maxLineLength);
    const layer = new WebSocketLayer(link, !listen, raw, maxBytes);
    // Counting begins before any pong is written.
    const meter = layer.meter();
    connection.scope.onClose(meter.close);
    return {
      ...link,
      stream: layer,
      meter: () => meter,
      endsBothWays: true,
      refusesTls: "a WebSocket cannot be upgraded; connect with wss://",
      ping: () => layer.ping(),
      midMessage: () => layer.midMessage,
      rejection: () => layer.rejection,
      farewell: () => layer.farewell,
    };
  };
  await connection
    .upgrade(wrap)
    .catch((error: unknown) => connection.fail(error instanceof Failure ? error : upgradeFailure(reason(error))));
  cancel();
  return connection.status.open;
}
