import type { SecretSpan, SentLine } from "../secrets/spans.ts";
import type { Account, Dialogue, Protocol } from "./protocol.ts";
import { REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader, Unanswered } from "./reply-counter.ts";

const PAYLOAD = /^(?:H?PUB|H?MSG)\s.*?(\d+)\s*$/i;
const CREDENTIAL = /"(?:pass|auth_token|jwt|sig)"\s*:\s*"((?:[^"\\]|\\.)*)/dgi;

/** The credentials of a CONNECT. One in a message's payload is masked too, which does no harm. */
function secretsIn({ text }: SentLine): SecretSpan[] {
  if (!/^\s*CONNECT\s/i.test(text)) return [];
  return Array.from(text.matchAll(CREDENTIAL), ({ 1: password = "", indices }) => {
    const [start = 0, end = 0] = indices?.[1] ?? [];
    return { start, end, passwords: [password] };
  });
}

/** The server says +OK to each command, unless CONNECT turns that off. */
function* requests(unanswered: Unanswered): Reader {
  unanswered.expect("INFO");
  for (let verbose = true; ; ) {
    const line = (yield "start").trim();
    const verb = /^\w*/.exec(line)?.[0].toUpperCase();
    if (verb === "CONNECT") verbose = !/"verbose"\s*:\s*false/.test(line);
    if (verb === "PING") unanswered.expect("PONG");
    else if (verbose && verb !== "PONG" && line !== "") unanswered.expect("+OK");
    if (line === "") return;
    unanswered.subscribed ||= verb === "SUB";
    const size = PAYLOAD.exec(line)?.[1];
    if (size) yield Number(size) + 2;
  }
}

function* replies(unanswered: Unanswered): Reader {
  for (;;) {
    const line = yield "line";
    const [word, size] = [line.split(" ", 1).join(), PAYLOAD.exec(line)?.[1]];
    if (size) yield Number(size) + 2;
    else unanswered.answer(line, word === "-ERR" ? "+OK" : word);
  }
}

function* dialogue({ user }: Account, greeted: boolean): Dialogue {
  const who = user ? '"user":{{quote user}},"pass":{{quote password}} ' : '"auth_token":{{quote password}} ';
  yield [...(greeted ? [] : ["< INFO ..."]), "! -ERR 'Authorization...", `> CONNECT {"verbose":true,${who}}`, "< +OK"];
  return undefined;
}

export const nats: Protocol = {
  ...REQUEST_REPLY,
  port: 4222,
  tlsPort: 4222,
  verbs: words("CONNECT HPUB PING PONG PUB SUB UNSUB"),
  replies: [{ pattern: /^PING$/, text: "PONG" }],
  counting: { requests, replies },
  secrets: () => ({ sent: secretsIn }),
  login: { dialogue, answers: () => (line) => line !== "PING" },
  starttls: { script: ["< INFO ...", "* starttls"], answers: () => () => true },
};
