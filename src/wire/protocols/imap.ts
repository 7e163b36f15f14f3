import { Failure } from "../../base/failure.ts";
import type { SecretSpan, SentLine } from "../secrets/spans.ts";
import { restOf } from "../secrets/spans.ts";
import { CommandSecrets } from "./command-secrets.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader } from "./reply-counter.ts";
import { commandLines, type Unanswered } from "./reply-counter.ts";

const verbs = words(`APPEND AUTHENTICATE CAPABILITY CLOSE COPY CREATE DELETE DONE EXAMINE EXPUNGE FETCH IDLE LIST LOGIN
  LOGOUT MOVE NOOP RENAME SEARCH SELECT STARTTLS STATUS STORE UID`);

/** A command goes on through its literals, such as {5}, each of which is followed by that many bytes. */
class ImapSecrets extends CommandSecrets {
  private literal: { tag: string; secret: boolean; left: number } | undefined;

  override get listening(): boolean {
    return this.literal !== undefined || super.listening;
  }

  override sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    const { literal } = this;
    const spans = literal ? (literal.secret ? restOf(text) : []) : super.sent(line);
    if (literal && bytes < literal.left) {
      this.literal = { ...literal, left: Math.max(0, literal.left - bytes - endingBytes) };
      return spans;
    }
    const afterLiteral = text.slice(Math.max(0, text.length - bytes + (literal?.left ?? 0)));
    const size = /\{(\d{1,15})\+?\}$/.exec(afterLiteral.slice(-20))?.[1];
    const command = literal ?? { tag: text.trim().split(" ", 1).join(), secret: spans.length > 0 };
    this.literal = size === undefined ? undefined : { ...command, left: Number(size) };
    return spans;
  }

  override received(text: string): void {
    // The server refused the command instead of asking for its literal. A password that follows is still one.
    if (this.literal && !this.literal.secret && text.startsWith(`${this.literal.tag} `)) this.literal = undefined;
    super.received(text);
  }
}

const LITERAL = /\{(\d{1,15})(\+?)\}$/;

/** A request's kind is its tag, as replies may come in any order. */
function* request(first: string, unanswered: Unanswered): Reader<boolean> {
  const [, tag, verb = ""] = /^([^\0- (){%*"\\+\x7f-\xff]+) +(\S+)/.exec(first) ?? [];
  if (!tag) return false;
  unanswered.expect(tag);
  for (let literal = LITERAL.exec(first); literal; literal = LITERAL.exec(yield "line")) {
    if (!literal[2] && (yield "answer") !== "+") return true;
    yield Number(literal[1]);
  }
  // Each "+" asks for one more line: an answer to a challenge, or DONE.
  if (/^(?:AUTHENTICATE|IDLE)$/i.test(verb))
    while ((yield "answer") === "+") yield /^IDLE$/i.test(verb) ? "idle" : "line";
  return !/^COMPRESS$/i.test(verb);
}

function* replies(unanswered: Unanswered): Reader {
  let line = yield "line";
  unanswered.answer("", "");
  for (; ; line = yield "line") {
    const [, tag, status] = /^(\S+)(?: (OK|NO|BAD|BYE|PREAUTH)\b)?/i.exec(line) ?? [];
    if (tag === "+") unanswered.goAhead(tag);
    // An untagged BAD answers some command whose tag the server could not read.
    else if (tag === "*" ? /^BAD$/i.test(status ?? "") : !status) return;
    else if (tag !== "*") unanswered.answer("", tag);
    // The text of a status is free, and has no literals.
    else if (!status)
      for (let literal = LITERAL.exec(line); literal; literal = LITERAL.exec(yield "line")) yield Number(literal[1]);
  }
}

function* dialogue(_: Account, greeted: boolean): Dialogue {
  if (!greeted && /^\* PREAUTH/i.test(`${yield [String.raw`<~ (?i)^\* (?:OK|PREAUTH)\b`]}`)) return;
  const offers = (yield ["* ignore-case", "> can CAPABILITY", "...", "< can OK..."]).join(" ").toUpperCase().split(" ");
  if (offers.includes("AUTH=PLAIN")) {
    const [asked = ""] = (yield ["> in AUTHENTICATE PLAIN", "...", "<~ ^(?:\\+|in )"]).slice(-1);
    if (!asked.startsWith("+")) return asked;
    yield ["> {{sasl-plain user password}}"];
  } else if (offers.includes("LOGINDISABLED")) return "the server offers neither AUTH=PLAIN nor LOGIN";
  else yield ["> in LOGIN {{quote user}} {{quote password}}"];
  const [verdict = ""] = (yield ["...", "< in ..."]).slice(-1);
  if (/^in NO \[(?:UNAVAILABLE|INUSE|LIMIT)\]/i.test(verdict)) throw new Failure(verdict);
  return /^in OK/i.test(verdict) ? undefined : verdict;
}

export const imap: Protocol = {
  ...REQUEST_REPLY,
  port: 143,
  tlsPort: 993,
  verbs,
  quote: (text) => `"${text.replace(/["\\]/g, "\\$&")}"`,
  counting: { requests: commandLines(request), replies, endsIdle: /^DONE$/i },
  secrets: () =>
    new ImapSecrets({
      secretAfter: [/^\s*(?:\S+\s+)?LOGIN\s+/i, /^\s*(?:\S+\s+)?AUTHENTICATE\s+\S+\s+/i],
      sasl: { opens: /^\s*\S+\s+AUTHENTICATE\s/i, challenge: /^\+/, verbs },
    }),
  login: { dialogue, startsTls: true },
  starttls: {
    script: [String.raw`<~ (?i)^\* OK\b`, "> tls STARTTLS", String.raw`<~ (?i)^tls OK\b`, "* starttls"],
    answers(greeted = false) {
      return (line) => {
        const answers = (greeted ? /^tls |^\* BYE\b/i : /^\* /).test(line);
        greeted ||= answers;
        return answers;
      };
    },
  },
};
