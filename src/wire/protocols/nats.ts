// NATS, a message broker with a protocol of text lines. The server greets with INFO, and pings its clients.
// This is the smallest file that has every part of a protocol, so it is the one to copy for a new protocol.

import { Failure } from "../../base/failure.ts";
import type { SecretSpan, SentLine } from "../secrets/spans.ts";
import { type Account, ANY_ANSWER, answerTo, type Dialogue, type LoginStart } from "./dialogues.ts";
import type { PendingRequests } from "./pending-requests.ts";
import { type PayloadJudge, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

/** A line that announces a message. Its last number is the size of the payload, which is followed by CR LF. */
const HAS_PAYLOAD = /^(?:H?PUB|H?MSG)\s.*?(\d+)\s*$/i;
/** A field of CONNECT's JSON that holds a credential. */
const CREDENTIAL = /"(?:pass|auth_token|jwt|sig)"\s*:\s*"((?:[^"\\]|\\.)*)/dgi;
const REFUSAL = /^-ERR/;

/** Finds the credentials of a CONNECT. A payload that looks like a CONNECT is masked too, which does no harm. */
function secretsIn({ text }: SentLine): SecretSpan[] {
  if (!/^\s*CONNECT\s/i.test(text)) return [];
  return Array.from(text.matchAll(CREDENTIAL), ({ 1: password = "", indices }) => {
    const [start = 0, end = 0] = indices?.[1] ?? [];
    return { start, end, passwords: [password] };
  });
}

/** A client waits only for the greeting, which may ask for TLS. A request's kind is the word that its reply begins with. */
function* readRequests(pending: PendingRequests): Reader<GivingUp> {
  pending.expect("INFO");
  yield "turn";
  // The server says +OK to each command, unless CONNECT turns that off.
  let verbose = true;
  for (;;) {
    const line = (yield "request").trim();
    if (line === "") return "uncountable";
    const command = /^\w*/.exec(line)?.[0].toUpperCase();
    if (command === "CONNECT") verbose = !/"verbose"\s*:\s*false/.test(line);

    if (command === "PING") pending.expect("PONG");
    else if (verbose && command !== "PONG") pending.expect("+OK");
    else pending.expectNoReply();
    if (command === "SUB") pending.subscribed = true;

    const size = HAS_PAYLOAD.exec(line)?.[1];
    if (size) yield Number(size) + 2;
  }
}

function* readReplies(pending: PendingRequests): Reader {
  for (;;) {
    const line = yield "line";
    const size = HAS_PAYLOAD.exec(line)?.[1];
    if (size) yield Number(size) + 2;
    else if (REFUSAL.test(line)) pending.refuse(line, "+OK");
    else pending.answer(line, line.split(" ", 1).join());
  }
}

/** The payload of a message is as many bytes as its line announces, whatever they look like. */
function payloadJudge(): PayloadJudge {
  let bytesLeft = 0;
  return (line, bytes) => {
    const isPayload = bytesLeft > 0;
    const size = isPayload ? undefined : HAS_PAYLOAD.exec(line)?.[1];
    bytesLeft = size === undefined ? bytesLeft - bytes : Number(size) + 2;
    return isPayload;
  };
}

const TLS_REQUIRED = /^INFO .*"tls_required"\s*:\s*true/;

/** The steps are in the language of docs/scripts.md. */
function* dialogue({ user }: Account, { greeting, secure }: LoginStart): Dialogue {
  const info = greeting ?? (yield* answerTo(["< INFO ..."]));
  if (TLS_REQUIRED.test(info) && !secure) yield ["* starttls"];
  // Unless a client asks for headers, the server strips them from its messages, and hangs up at an HPUB.
  const headers = /"headers"\s*:\s*true/.test(info) ? '"headers":true,' : "";
  // The space keeps the JSON's closing brace apart from those of the script's last {{name}}.
  const who = user ? '"user":{{quote user}},"pass":{{quote password}} ' : '"auth_token":{{quote password}} ';
  const answer = yield* answerTo([`> CONNECT {"verbose":true,${headers}${who}}`, ANY_ANSWER]);
  if (answer.trimEnd() === "+OK") return undefined;
  // The server gave up waiting for the CONNECT, and so has not seen the password.
  if (answer.startsWith("-ERR 'Authorization Timeout")) return { turnedAway: answer };
  if (answer.startsWith("-ERR 'Authorization")) return answer;
  throw new Failure(answer);
}

export const nats: Protocol = {
  ...REQUEST_REPLY,
  port: 4222,
  tlsPort: 4222,
  verbs: words("CONNECT HPUB PING PONG PUB SUB UNSUB"),
  replies: [{ pattern: /^PING$/, text: "PONG", commandsOnly: true }],
  counting: { requests: readRequests, replies: readReplies, refusal: REFUSAL },
  secrets: () => ({ sent: secretsIn }),
  payloads: payloadJudge,
  turnsAway: (line) => /^-ERR 'maximum (?:account active )?connections exceeded/i.test(line),
  login: {
    dialogue,
    answers: () => (line) => line !== "PING",
    demandedBy: /^INFO .*"auth_required"\s*:\s*true/,
    loneWordIs: "token",
  },
  // No command asks for TLS. The client just starts its handshake once it has the greeting.
  starttls: { script: ["< INFO ...", "* starttls"], answers: () => () => true, demandedBy: TLS_REQUIRED },
};
