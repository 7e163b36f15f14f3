// NNTP, for news (RFC 3977), with its logins (RFC 4643) and STARTTLS (RFC 4642).

import { Failure } from "../../base/failure.ts";
import { answerToStarttls, commandLines, NUMBERED_REFUSAL, responsesTo, textAfter } from "./command-readers.ts";
import { CommandSecrets } from "./command-secrets.ts";
import { type Account, ANY_ANSWER, answerTo, type Dialogue, finalReplies, type LoginStart } from "./dialogues.ts";
import type { PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

const verbs =
  words(`ARTICLE AUTHINFO BODY CAPABILITIES DATE GROUP HEAD HELP LAST LIST LISTGROUP MODE NEXT OVER POST QUIT
  STARTTLS STAT`);

/** The replies that a dot-ended text follows. 211 has one only as the answer to LISTGROUP, and not to GROUP. */
const HAS_TEXT = /^(?:10[01]|215|22[01245]|23[01]|282)/;
/** A private extension, but for the old ones whose replies are listed above. Its reply may or may not have a text. */
const UNKNOWN_EXTENSION = /^X(?!(?:OVER|HDR|PAT|GTITLE)\b)/i;

/** A client may pipeline its commands, except those whose descriptions forbid it (RFC 3977, section 3.5). */
function* readCommand(line: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  if (/^COMPRESS/i.test(line)) return "other protocol";
  if (UNKNOWN_EXTENSION.test(line)) return "uncountable";
  const [command = ""] = words(line.toUpperCase());
  pending.expect(command === "LISTGROUP" ? command : "");

  if (command === "STARTTLS") return yield* answerToStarttls(pending, /^382/);
  // After a refusal, a QUIT shows that no article follows.
  if (command === "POST" || command === "IHAVE")
    yield* textAfter(pending, { command, goAhead: /^(?:340|335)/, noBodyIf: /^QUIT$/i });
  // 381 asks for the password, and 383 is a challenge of SASL.
  else if (command === "AUTHINFO") yield* responsesTo(pending, /^38[13]/);
  // The article of TAKETHIS follows with no go-ahead (RFC 4644).
  else if (command === "TAKETHIS") yield "dotted";
  else if (command === "MODE") yield "turn";
  return undefined;
}

function* readReplies(pending: PendingRequests): Reader {
  for (;;) {
    const line = yield "line";
    if (!/^\d{3}\b/.test(line)) return;
    if (HAS_TEXT.test(line) || (line.startsWith("211") && pending.oldestKind === "LISTGROUP")) yield "dotted";
    if (NUMBERED_REFUSAL.test(line)) pending.refuse(line);
    else pending.answer(line);
  }
}

/** The steps are in the language of docs/scripts.md. */
function* dialogue(_: Account, { greeting }: LoginStart): Dialogue {
  // 200 allows posting and 201 does not. 281 lets the user in, and 381 asks for the password.
  if (!greeting) yield ["<~ ^20[01]"];
  let answer = yield* answerTo(["> AUTHINFO USER {{user}}", ANY_ANSWER]);
  if (answer.startsWith("381")) answer = yield* answerTo(["> AUTHINFO PASS {{password}}", ANY_ANSWER]);
  if (answer.startsWith("281")) return undefined;
  // Only 481 rejects the credentials (RFC 4643, section 2.3). 483, for one, asks for TLS.
  if (answer.startsWith("481")) return answer;
  if (/^(?:48|5)/.test(answer)) return { turnedAway: answer };
  throw new Failure(answer);
}

export const nntp: Protocol = {
  ...REQUEST_REPLY,
  port: 119,
  tlsPort: 563,
  verbs,
  counting: { requests: commandLines(readCommand), replies: readReplies, refusal: NUMBERED_REFUSAL },
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*AUTHINFO\s+(?:PASS|SASL\s+\S+)\s+/i],
      sasl: { opens: /^\s*AUTHINFO\s+SASL\s/i, challenge: /^383\b/, verbs },
      dottedText: {
        opens: /^\s*(?:POST|(?:IHAVE|TAKETHIS)\s+\S+)\s*$/i,
        goAhead: /^(?:340|335)\b/,
        // Until the server has agreed to take an article, this line is masked even inside one.
        plainLogin: /^AUTHINFO PASS \S+$/i,
      },
    }),
  // 400 can come at any time, and the server then closes (RFC 3977, section 3.2.1).
  turnsAway: (line, isGreeting) => (isGreeting ? NUMBERED_REFUSAL : /^400/).test(line),
  login: { dialogue, needsTls: true, demandedBy: /^480/ },
  starttls: { script: ["<~ ^20[01]", "> STARTTLS", "< 382...", "* starttls"], answers: finalReplies },
};
