// Decides what the end of stdin does to a connection and to the run. docs/endings.md gives these rules for users.

import { type EndingSettings, type EndOfInput, isListener, type Settings } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { parseDuration, parsePositiveDuration } from "../base/units.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import type { Arguments } from "./arguments.ts";
import type { OptionName } from "./options.ts";

type OtherSettings = Pick<Settings, "target" | "role" | "service" | "traffic">;

/** With any of these, confab may have more to send after the end of stdin, or was told not to pass that end on. */
const KEEPS_SENDING: OptionName[] = [
  "reconnect",
  "ping",
  "ping-interval",
  "every",
  "reply",
  "on-prompt",
  "no-shutdown",
];

/** `asNc` says that the program was run under the name nc. */
export function endingOf(args: Arguments, others: OtherSettings, asNc: boolean): EndingSettings {
  const { target, role, traffic } = others;
  const wait = args.parsed("wait", parseDuration);
  const ending: EndingSettings = {
    atEndOfInput: endOfInputOf(args, others, wait),
    atPeerEnd: args.has("keep-open") && !isListener(role) ? "wait for stdin" : "judge",
    atRefusal: args.has("fail") ? "fail" : "ignore",
    // Lingering keeps a peer from resetting the connection, and nothing resets a datagram socket.
    lingers: traffic.carrier !== "datagrams" && wait !== 0,
    stall: { limitMs: target.timeoutMs, source: wait ? "-w" : "default" },
    quitAfter: args.parsed("quit-after", quitTime),
    idleTimeout: args.parsed("idle-timeout", parsePositiveDuration),
  };

  if (args.has("fail")) checkRepliesAreRead(ending, traffic);

  // A datagram peer never closes, so a raw client would stay for ever unless something else is set to end it.
  const isRawDatagramClient = traffic.carrier === "datagrams" && traffic.unit === "byte" && !isListener(role);
  const endsOtherwise = keepsSending(args, others) || args.has("quit-after") || args.has("idle-timeout");
  if (!isRawDatagramClient || endsOtherwise) return ending;

  // Ncat quits at the end of stdin. OpenBSD's nc waits for replies, for as long as -w says after each.
  if (!asNc || !wait) return { ...ending, quitAfter: 0 };
  return ending.atEndOfInput === "close" ? ending : { ...ending, atEndOfInput: { closeAfterSilenceMs: wait } };
}

/** --fail must not pass a run whose refusals nobody has looked for. */
function checkRepliesAreRead({ atEndOfInput }: EndingSettings, traffic: OtherSettings["traffic"]): void {
  if (!traffic.protocol || traffic.carrier !== "stream")
    throw localFailure(
      "--fail needs a protocol, to know what a refusal is; give a URL such as smtp://HOST, or --protocol",
    );
  if (atEndOfInput === "close") throw localFailure("--fail cannot be used with -w 0, which waits for no replies");
}

/** As in OpenBSD's nc, a negative -q waits for ever. */
function quitTime(text: string): number | undefined {
  const isNegative = text.startsWith("-") && parseDuration(text.slice(1)) > 0;
  return isNegative ? undefined : parseDuration(text);
}

/** Whether the sending side must stay open after the end of stdin. On IRC it must, to answer each PING. */
function keepsSending(args: Arguments, { traffic }: OtherSettings): boolean {
  const protocol = protocolNamed(traffic.protocol);
  const answersForEver = protocol !== undefined && protocol.replies.length > 0 && !protocol.counting;
  return answersForEver || KEEPS_SENDING.some((name) => args.has(name));
}

function endOfInputOf(args: Arguments, others: OtherSettings, wait: number | undefined): EndOfInput {
  const { target, role, service, traffic } = others;
  const isWebSocket = traffic.carrier === "messages";

  // A WebSocket cannot half-close, and a child that has closed its stdout may still be reading.
  if (isWebSocket && service.kind === "exec") return "nothing";
  // These ask for no replies. OpenBSD's nc reads -w0 in that way.
  if (traffic.direction === "send-only" || wait === 0) return "close";
  if (keepsSending(args, others)) return "nothing";
  // A broker's clients go on talking to one another.
  if (service.kind === "broker") return "nothing";
  // To end a WebSocket is to close it. A listener stays for its client, and -q says how long a client stays.
  if (isWebSocket && (isListener(role) || args.has("quit-after"))) return "nothing";

  // SCTP has no half-close. A raw stream is closed, as in Ncat, and a conversation stays for its replies.
  if (target.endpoint.domain === "sctp")
    return traffic.unit === "byte" && service.kind === "conversation" ? "close" : "nothing";
  // Of the datagram transports, only DTLS can say that it has ended. Even there, a client stays for its replies.
  if (traffic.carrier === "datagrams")
    return target.tls.start === "at-once" && isListener(role) ? "half-close" : "nothing";
  return "half-close";
}
