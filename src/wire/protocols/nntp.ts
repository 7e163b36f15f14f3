import { CommandSecrets } from "./command-secrets.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { finalReplies, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader } from "./reply-counter.ts";
import { commandLines, responsesTo, textAfter, type Unanswered } from "./reply-counter.ts";

const verbs =
  words(`ARTICLE AUTHINFO BODY CAPABILITIES DATE GROUP HEAD HELP LAST LIST LISTGROUP MODE NEXT OVER POST QUIT
  STARTTLS STAT`);

/** The replies that a dot-ended text follows. 211 is one only as the answer to LISTGROUP. */
const WITH_TEXT = /^(?:10[01]|215|22[01245]|23[01]|282)/;

function* request(line: string, unanswered: Unanswered): Reader<boolean> {
  // The reply to an extension that is not known here may have a text.
  if (/^(?:COMPRESS|X(?!(?:OVER|HDR|PAT|GTITLE)\b))/i.test(line)) return false;
  unanswered.expect(/^LISTGROUP\b/i.test(line) ? "LISTGROUP" : "");
  if (/^(?:POST|IHAVE)\b/i.test(line)) return yield* textAfter(unanswered, /^(?:340|335)/);
  if (/^AUTHINFO\s/i.test(line)) yield* responsesTo(unanswered, /^38[13]/);
  if (/^TAKETHIS\b/i.test(line)) yield "dotted";
  return true;
}

function* replies(unanswered: Unanswered): Reader {
  for (let line = yield "line"; /^\d{3}\b/.test(line); line = yield "line") {
    if (WITH_TEXT.test(line) || (line.startsWith("211") && unanswered.oldest === "LISTGROUP")) yield "dotted";
    unanswered.answer(line);
  }
}

function* dialogue(_: Account, greeted: boolean): Dialogue {
  if (!greeted) yield ["<~ ^20[01]"];
  const answer = yield ["! 48...", "! 5...", "> AUTHINFO USER {{user}}", "<~ ^[23]81"];
  if (answer.at(-1)?.startsWith("381")) yield ["> AUTHINFO PASS {{password}}", "< 281..."];
  return undefined;
}

export const nntp: Protocol = {
  ...REQUEST_REPLY,
  port: 119,
  tlsPort: 563,
  verbs,
  counting: { requests: commandLines(request), replies },
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*AUTHINFO\s+(?:PASS|SASL\s+\S+)\s+/i],
      sasl: { opens: /^\s*AUTHINFO\s+SASL\s/i, challenge: /^383\b/, verbs },
      dottedText: {
        opens: /^\s*(?:POST|(?:IHAVE|TAKETHIS)\s+\S+)\s*$/i,
        goAhead: /^(?:340|335)\b/,
        plainLogin: /^AUTHINFO PASS \S+$/i,
      },
    }),
  login: { dialogue, startsTls: true },
  starttls: { script: ["<~ ^20[01]", "> STARTTLS", "< 382...", "* starttls"], answers: finalReplies },
};
