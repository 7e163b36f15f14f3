import { isListener } from "../../actor/settings.ts";
import { Failure, reason } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { MAX_MESSAGE_BYTES } from "../../wire/framing.ts";
import {
  answerUpgrade,
  requestUpgrade,
  startOfBody,
  upgradeFailure,
  type WebSocketSettings,
} from "../../wire/websocket/handshake.ts";
import type { Context } from "../context.ts";
import type { Link } from "../links/link.ts";
import { negotiate } from "../links/link.ts";
import { WebSocketLayer } from "../links/websocket/layer.ts";
import type { Connection } from "./connection.ts";

/** A client that is turned away gets this long to read why. */
const REFUSAL_MS = 1000;
const MAX_REASON_LENGTH = 300;

/** Upgrades to a WebSocket, as the server when listening, or ends the connection. Resolves with whether it is up. */
export async function startWebSocket(
  connection: Connection,
  { settings, events, redactor }: Context,
  websocket: WebSocketSettings,
): Promise<boolean> {
  const { maxLineLength } = settings.traffic;
  const { endpoint } = settings.target;
  const connectTimeout = settings.target.timeoutMs;
  const listen = isListener(settings.role);
  const raw = settings.traffic.unit === "byte";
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
  const request = async ({ stream }: Link): Promise<string | undefined> => {
    const key = crypto.getRandomValues(new Uint8Array(16)).toBase64();
    const { subprotocol, refusal } = await negotiate(stream, requestUpgrade(websocket, key));
    if (!refusal) return subprotocol;
    cancel();
    let body = Buffer.alloc(0);
    await Promise.race([
      connection.scope.sleep(REFUSAL_MS),
      new Promise<void>((enough) => {
        const take = (bytes: Buffer): void => {
          body = Buffer.concat([body, bytes]);
          if (startOfBody(refusal.head, body).enough) enough(void stream.pause());
        };
        stream.on("data", take).on("end", enough).on("close", enough).resume();
        take(Buffer.alloc(0));
      }),
    ]);
    const text = redactor.text(startOfBody(refusal.head, body).text, connection.id, { cutOff: true });
    const shown = text.replace(/\s+/g, " ").trim();
    throw upgradeFailure(`${refusal.why}${shown && `: ${shown.slice(0, MAX_REASON_LENGTH)}`}`);
  };
  const wrap = async (link: Link): Promise<Link> => {
    const subprotocol = await (listen ? accept : request)(link);
    events.notice(
      `WebSocket established${subprotocol ? `, with the subprotocol ${subprotocol}` : ""}`,
      connection.id,
      1,
    );
    const binaryIsText = subprotocol === "binary.ircv3.net" && !raw;
    const layer = new WebSocketLayer(link, {
      client: !listen,
      raw,
      sendsText: raw ? websocket.text : !binaryIsText,
      binaryIsText,
      maxMessageBytes: Math.max(MAX_MESSAGE_BYTES, Number.isFinite(maxLineLength) ? maxLineLength : 0),
    });
    // Counting begins before any pong is written.
    const meter = layer.meter();
    connection.scope.onClose(meter.close);
    return { ...link, stream: layer, meter: () => meter, websocket: layer };
  };
  await connection
    .upgrade(wrap)
    .catch((error: unknown) => connection.fail(error instanceof Failure ? error : upgradeFailure(reason(error))));
  cancel();
  return connection.status.open;
}
