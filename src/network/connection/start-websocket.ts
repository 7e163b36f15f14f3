// Upgrades a connection to a WebSocket with the HTTP handshake of RFC 6455, section 4, as the client or as the server.

import type { Duplex } from "node:stream";
import {
  isListener,
  type ScriptSettings,
  type Settings,
  scriptOf,
  type TrafficSettings,
} from "../../actor/settings.ts";
import type { Address } from "../../base/address.ts";
import { Failure, reason } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { MAX_MESSAGE_BYTES } from "../../wire/framing.ts";
import type { Head } from "../../wire/http-head.ts";
import type { Side } from "../../wire/script/parse.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";
import {
  answerUpgrade,
  requestUpgrade,
  startOfBody,
  upgradeFailure,
  type WebSocketSettings,
} from "../../wire/websocket/handshake.ts";
import type { EventLog } from "../events/event-log.ts";
import { type Link, negotiate } from "../links/link.ts";
import { type MessageOptions, WebSocketLayer } from "../links/websocket/layer.ts";
import type { Connection } from "./connection.ts";

/** When an upgrade is refused, the side that is turned away gets this long to read why. */
const REFUSAL_MS = 1000;
/** An error message quotes this much of the body of a refusal, which may be a whole web page. */
const MAX_REASON_LENGTH = 300;

interface UpgradeContext {
  settings: Pick<Settings, "target" | "role" | "traffic" | "service">;
  events: EventLog;
  redactor: Redactor;
}

/** Resolves with whether the WebSocket is up. If it is not, the connection has been ended. */
export async function startWebSocket(
  connection: Connection,
  { settings, events, redactor }: UpgradeContext,
  websocket: WebSocketSettings,
): Promise<boolean> {
  const { timeoutMs, endpoint } = settings.target;
  const isServer = isListener(settings.role);
  const silence = `no ${isServer ? "request" : "answer"} within ${formatDuration(timeoutMs)}`;
  const cancelTimeout = connection.scope.after(timeoutMs, () => connection.fail(upgradeFailure(silence)));

  /** The client's side of the handshake. Resolves with the subprotocol that the server chose, if any. */
  const request = async (stream: Duplex): Promise<string | undefined> => {
    const key = crypto.getRandomValues(new Uint8Array(16)).toBase64();
    const { subprotocol, refusal } = await negotiate(stream, requestUpgrade(websocket, key));
    if (!refusal) return subprotocol;

    cancelTimeout();
    const body = await readStartOfBody(connection, stream, refusal.head);
    const shown = redactor.text(body, connection.id, { cutOff: true }).replace(/\s+/g, " ").trim();
    throw upgradeFailure(shown ? `${refusal.why}: ${shown.slice(0, MAX_REASON_LENGTH)}` : refusal.why);
  };

  const handshake = async (link: Link): Promise<Link> => {
    const ownAddresses = [link.local, endpoint.address];
    const subprotocol = isServer ? await accept(connection, websocket, ownAddresses) : await request(link.stream);
    const chosen = subprotocol ? `, with the subprotocol ${subprotocol}` : "";
    events.notice(`WebSocket established${chosen}`, connection.id, 1);

    const layer = new WebSocketLayer(link, {
      client: !isServer,
      // The peer's close frame can come in the same read as the handshake, before a script has begun.
      expectedCloseCode: closeCodeOf(scriptOf(settings.service), isServer ? "client" : "server"),
      ...messageOptions(settings.traffic, websocket, subprotocol),
    });
    // A meter counts from the next write. The layer may write a pong before we write anything, so the meter starts now.
    const meter = layer.meter();
    connection.scope.onClose(meter.close);
    return { ...link, stream: layer, meter: () => meter, websocket: layer };
  };

  try {
    await connection.upgrade(handshake);
  } catch (error) {
    connection.fail(error instanceof Failure ? error : upgradeFailure(reason(error)));
  }
  cancelTimeout();
  return connection.status.open;
}

/** The server's side of the handshake. Resolves with the subprotocol that it chose, if any. */
async function accept(
  connection: Connection,
  websocket: WebSocketSettings,
  ownAddresses: Address[],
): Promise<string | undefined> {
  const { stream } = connection.link;
  const { response, refusal, subprotocol } = await negotiate(stream, answerUpgrade(websocket, ownAddresses));
  const written = new Promise((resolve) => stream.write(response, resolve));
  await Promise.race([written, connection.closed]);
  if (!refusal) return subprotocol;

  // Closing at once could reset the connection before the client has read our answer.
  const clientEnded = new Promise((resolve) => stream.end().once("end", resolve).resume());
  await Promise.race([clientEnded, connection.scope.sleep(REFUSAL_MS)]);
  throw new Failure(refusal);
}

/** Reads the first of the body that follows a refusal's head, since that often says what was wrong. */
async function readStartOfBody(connection: Connection, stream: Duplex, head: Head): Promise<string> {
  const enough = Promise.withResolvers<void>();
  let body = Buffer.alloc(0);
  const take = (bytes: Buffer): void => {
    body = Buffer.concat([body, bytes]);
    if (!startOfBody(head, body).enough) return;
    stream.pause();
    enough.resolve();
  };
  stream.on("data", take).on("end", enough.resolve).on("close", enough.resolve).resume();
  // The head alone may say that there is no body.
  take(Buffer.alloc(0));
  await Promise.race([connection.scope.sleep(REFUSAL_MS), enough.promise]);
  return startOfBody(head, body).text;
}

/** The code with which a script says that `side` closes, if it says so. */
function closeCodeOf(script: ScriptSettings | undefined, side: Side): number | undefined {
  const closes = script?.steps.filter((step) => step.kind === "close");
  return closes?.find(({ from }) => from === side)?.code;
}

function messageOptions(
  { unit, maxLineLength }: TrafficSettings,
  websocket: WebSocketSettings,
  subprotocol: string | undefined,
): Omit<MessageOptions, "client"> {
  const raw = unit === "byte";
  // IRCv3 has a subprotocol in which each line is a binary message, as IRC's text need not be UTF-8.
  const binaryIsText = subprotocol === "binary.ircv3.net" && !raw;
  return {
    raw,
    sendsText: raw ? websocket.text : !binaryIsText,
    binaryIsText,
    maxMessageBytes: Math.max(MAX_MESSAGE_BYTES, Number.isFinite(maxLineLength) ? maxLineLength : 0),
  };
}
