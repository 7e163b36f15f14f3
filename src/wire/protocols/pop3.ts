// POP3, for fetching mail (RFC 1939), with its capabilities (RFC 2449), SASL (RFC 5034) and STLS (RFC 2595).

import { Failure } from "../../base/failure.ts";
import { answerToStarttls, commandLines, responsesTo } from "./command-readers.ts";
import { CommandSecrets } from "./command-secrets.ts";
import {
  type Account,
  ANY_ANSWER,
  answerTo,
  type Dialogue,
  type LastAnswer,
  type LoginStart,
  verdictOf,
} from "./dialogues.ts";
import type { PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import { askedMechanism, MAIL_MECHANISMS, notOffered, type SaslProfile, saslExchange } from "./sasl.ts";
import type { Reader } from "./stream-reader.ts";

const verbs = words("APOP AUTH CAPA DELE LIST NOOP PASS QUIT RETR RSET STAT STLS TOP UIDL USER");

const REFUSAL = /^-ERR/;
/** The server asks for the next line of a SASL login. */
const CHALLENGE = /^\+(?: |$)/;
/** The commands whose +OK is followed by a dot-ended text. LIST and its like have one only without an argument. */
const HAS_TEXT = /^(?:(?:RETR|TOP)\b|(?:LIST|UIDL|AUTH|LANG)$)/i;
/** The commands that no other may follow at once, even if the server has announced PIPELINING. */
const NEVER_PIPELINED = /^(?:USER|PASS|APOP)\b/i;

/** A client waits for the reply to each command, unless the server has announced PIPELINING (RFC 2449, section 6.6). */
function* readCommand(line: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  // There is no telling whether the reply to a private extension has a text.
  if (/^X[A-Z]{3}\b/i.test(line)) return "uncountable";
  if (/^CAPA\b/i.test(line)) pending.expect("capabilities");
  else pending.expect(HAS_TEXT.test(line) ? "text" : "");

  if (/^STLS$/i.test(line)) return yield* answerToStarttls(pending, /^\+OK/);
  if (/^AUTH\s/i.test(line)) yield* responsesTo(pending, CHALLENGE);
  else if (!pending.serverPipelines || NEVER_PIPELINED.test(line)) yield "turn";
  return undefined;
}

function* readReplies(pending: PendingRequests): Reader {
  for (;;) {
    const line = yield "line";
    if (REFUSAL.test(line)) {
      pending.refuse(line);
      continue;
    }
    const isOk = line.startsWith("+OK");
    if (!isOk && !CHALLENGE.test(line)) return;
    if (isOk && pending.oldestKind === "text") yield "dotted";
    if (isOk && pending.oldestKind === "capabilities") yield* readCapabilities(pending);
    pending.answer(line);
  }
}

function* readCapabilities(pending: PendingRequests): Reader {
  for (let line = yield "line"; line !== "."; line = yield "line") {
    if (/^PIPELINING$/i.test(line)) pending.serverPipelines = true;
  }
}

/** These response codes say that the server cannot take a login now, and not that the password is wrong (RFC 3206). */
const TRY_LATER = /^-ERR \[(?:SYS\/TEMP|IN-USE|LOGIN-DELAY)/i;
/** A server that announces AUTH-RESP-CODE marks every verdict on the credentials with [AUTH] (RFC 3206, section 6). */
const LACKS_AUTH_CODE = /^(?!-ERR \[AUTH[\]/])/i;
/** Other servers may still name a fault of their own, or a locked mailbox in the words of RFC 1939's examples. */
const OTHER_CAUSES = /^-ERR (?!\[AUTH)(?:\[SYS\/|.*(?:maildrop already locked|unable to lock))/i;
const SASL: SaslProfile = { command: "AUTH", challenge: CHALLENGE, ask: (step) => answerTo([step, ANY_ANSWER]) };

/** The steps are in the language of docs/scripts.md. */
function* dialogue(account: Account, { greeting, secure }: LoginStart): Dialogue {
  if (!greeting) yield ["< +OK..."];
  // An old server does not know CAPA.
  const capaAnswer = yield* answerTo(["> CAPA", ANY_ANSWER]);
  const capabilities = (capaAnswer.startsWith("+OK") ? yield ["...", "< ."] : []).map((line) => line.toUpperCase());
  const offered = words(capabilities.find((line) => line.startsWith("SASL ")) ?? "").slice(1);

  const asked = askedMechanism(account);
  const mechanism = asked ?? (capabilities.includes("USER") ? undefined : "plain");
  const usesSasl = mechanism !== undefined && offered.includes(mechanism.toUpperCase());
  const hasUnusedTls = !secure && capabilities.includes("STLS");
  // USER and PASS stand in for the mechanism LOGIN, and are also tried where nothing else is known to work.
  if (!usesSasl && asked !== undefined && asked !== "login") return notOffered([asked], offered, hasUnusedTls);

  let answer = yield* usesSasl ? saslExchange(mechanism, account, SASL) : userAndPass();
  // If USER was only a guess, the mechanism LOGIN is left to try.
  const lacksUser = !usesSasl && !capabilities.includes("USER") && !answer.passwordSent && !TRY_LATER.test(answer.text);
  if (lacksUser && offered.includes("LOGIN")) answer = yield* saslExchange("login", account, SASL);

  if (TRY_LATER.test(answer.text)) throw new Failure(answer.text);
  if (answer.text.startsWith("+OK")) return undefined;
  return verdictOf(answer, capabilities.includes("AUTH-RESP-CODE") ? LACKS_AUTH_CODE : OTHER_CAUSES);
}

function* userAndPass(): Generator<string[], LastAnswer, string[]> {
  const toUser = yield* answerTo(["> USER {{user}}", ANY_ANSWER]);
  if (!toUser.startsWith("+OK")) return { text: toUser, passwordSent: false };
  const text = yield* answerTo(["> PASS {{password}}", ANY_ANSWER]);
  return { text, passwordSent: true };
}

export const pop3: Protocol = {
  ...REQUEST_REPLY,
  port: 110,
  tlsPort: 995,
  verbs,
  counting: { requests: commandLines(readCommand), replies: readReplies, refusal: REFUSAL },
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*PASS\s+/i, /^\s*(?:APOP|AUTH)\s+\S+\s+/i],
      sasl: { opens: /^\s*AUTH\s/i, challenge: CHALLENGE, verbs },
    }),
  turnsAway: (line, isGreeting) => isGreeting && REFUSAL.test(line),
  // No reply is special to a missing login. But every command that is of any use needs one.
  login: { dialogue, mechanisms: MAIL_MECHANISMS, needsTls: true, demandedBy: REFUSAL },
  starttls: { script: ["< +OK...", "> STLS", "< +OK...", "* starttls"], answers: () => () => true },
};
