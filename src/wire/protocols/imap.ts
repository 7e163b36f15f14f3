// IMAP, for reading mail on a server (RFC 9051).
//
// Each command begins with a tag of the client's choosing, and its final reply begins with the same tag. The server's
// other lines begin with "*", or with "+" when it asks the client to go on. A line of either side can end with a size
// in braces, such as {5}. That announces a literal: so many raw bytes, after which the line goes on.

import { Failure } from "../../base/failure.ts";
import { restOf, type SecretSpan, type SentLine } from "../secrets/spans.ts";
import { commandLines, doubtfulLine } from "./command-readers.ts";
import { CommandSecrets } from "./command-secrets.ts";
import { type Account, type AnswerFilter, answerTo, type Dialogue } from "./dialogues.ts";
import { MAYBE_ANSWERED, type PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

const verbs = words(`APPEND AUTHENTICATE CAPABILITY CLOSE COPY CREATE DELETE DONE EXAMINE EXPUNGE FETCH IDLE LIST LOGIN
  LOGOUT MOVE NOOP RENAME SEARCH SELECT STARTTLS STATUS STORE UID`);

/** The announcement of a literal. With a "+", the bytes follow at once, and the server's go-ahead is not waited for. */
const LITERAL = /\{(\d{1,15})(\+?)\}$/;
/** The longest that such an announcement can be, with room to spare. */
const LITERAL_LENGTH = 20;

/** A literal that the client is sending, or is about to. */
interface SentLiteral {
  /** The tag of its command. */
  tag: string;
  /** Whether its command is a login, so that the literal is a password or a user's name. */
  secret: boolean;
  bytesLeft: number;
}

/** Finds passwords as in any protocol of commands, and follows a command through its literals. */
class ImapSecrets extends CommandSecrets {
  private literal: SentLiteral | undefined;

  override get listening(): boolean {
    return this.literal !== undefined || super.listening;
  }

  override sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    const { literal } = this;
    if (!literal) {
      const spans = super.sent(line);
      const tag = text.trim().split(" ", 1).join();
      this.literal = literalAtEndOf(text, { tag, secret: spans.length > 0 });
      return spans;
    }

    if (bytes < literal.bytesLeft) {
      this.literal = { ...literal, bytesLeft: Math.max(0, literal.bytesLeft - bytes - endingBytes) };
    } else {
      // The literal ends within this line, and the rest of the line may announce the next one.
      const afterLiteral = text.slice(Math.max(0, text.length - (bytes - literal.bytesLeft)));
      this.literal = literalAtEndOf(afterLiteral, literal);
    }
    return literal.secret ? restOf(text) : [];
  }

  override received(text: string): void {
    // A final reply in the place of the go-ahead means that no literal will be read, and that the next line is a command.
    // But a password that is sent all the same is still a password.
    const { literal } = this;
    if (literal && !literal.secret && text.startsWith(`${literal.tag} `)) this.literal = undefined;
    super.received(text);
  }
}

function literalAtEndOf(text: string, { tag, secret }: Omit<SentLiteral, "bytesLeft">): SentLiteral | undefined {
  const size = LITERAL.exec(text.slice(-LITERAL_LENGTH))?.[1];
  return size === undefined ? undefined : { tag, secret, bytesLeft: Number(size) };
}

/** A tag, of the characters that the grammar allows in one, and then the command's name. */
const COMMAND = /^([^\0- (){%*"\\+\x7f-\xff]+) +(\S+)/;
/** What `readReplies` gives for a line that begins with "+". */
const GO_AHEAD = "+";

/**
 * A client may send a command before the last one is answered (RFC 9051, section 5.5). It waits only for a go-ahead, and
 * for the result of a login or of STARTTLS. Replies may come in any order, so a request's kind is its tag.
 */
function* readCommand(firstLine: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  const [, tag, name = ""] = COMMAND.exec(firstLine) ?? [];
  if (!tag) return yield* doubtfulLine(pending);
  const command = name.toUpperCase();
  pending.expect(tag);

  for (let literal = LITERAL.exec(firstLine); literal; literal = LITERAL.exec(yield "line")) {
    const [, size, followsAtOnce] = literal;
    const reply = followsAtOnce ? GO_AHEAD : yield "answer";
    if (reply !== GO_AHEAD) {
      pending.refuseBody({ command, reply });
      return undefined;
    }
    yield Number(size);
  }

  // Each go-ahead asks for one more line: the answer to a challenge, or the DONE that ends IDLE.
  if (command === "AUTHENTICATE" || command === "IDLE") {
    while ((yield "answer") === GO_AHEAD) yield command === "IDLE" ? "idle" : "line";
  }
  const isUnanswered = pending.newest?.kind === tag;
  if ((command === "LOGIN" || command === "STARTTLS") && isUnanswered) yield "turn";
  return command === "COMPRESS" ? "other protocol" : undefined;
}

function* readReplies(pending: PendingRequests): Reader {
  let line = yield "line";
  // The first line is the greeting, which has no tag.
  pending.answer(line, "");
  for (; ; line = yield "line") {
    const [, tag, word] = /^(\S+)(?: (OK|NO|BAD|BYE|PREAUTH)\b)?/i.exec(line) ?? [];
    const status = word?.toUpperCase();
    if (tag === GO_AHEAD) {
      pending.goAhead(GO_AHEAD);
    } else if (tag !== "*") {
      if (!status) return;
      if (status === "OK") pending.answer(line, tag);
      else pending.refuse(line, tag);
    } else if (status === "BAD") {
      // This answers a line whose tag the server could not read. If we took that line for a command, the count is off.
      if (pending.newest?.kind !== MAYBE_ANSWERED) return;
      pending.refuse(line, MAYBE_ANSWERED);
    } else if (!status) {
      // Data can hold literals. The text after a status cannot, whatever it ends with.
      for (let literal = LITERAL.exec(line); literal; literal = LITERAL.exec(yield "line")) yield Number(literal[1]);
    }
  }
}

/** These response codes say that the server cannot take a login now, and not that the password is wrong (RFC 5530). */
const TRY_LATER = /^in NO \[(?:UNAVAILABLE|INUSE|LIMIT)\]/i;

/** The tags are "can", for the question about capabilities, and "in", for the login. */
function* dialogue(_: Account, greeted: boolean): Dialogue {
  if (!greeted) {
    const greeting = yield* answerTo([String.raw`<~ (?i)^\* (?:OK|PREAUTH)\b`]);
    // The server knows already who we are.
    if (/^\* PREAUTH/i.test(greeting)) return undefined;
  }
  const answers = yield ["* ignore-case", "> can CAPABILITY", "...", "< can OK..."];
  const capabilities = answers.join(" ").toUpperCase().split(" ");

  if (capabilities.includes("AUTH=PLAIN")) {
    const answer = yield* answerTo(["> in AUTHENTICATE PLAIN", "...", "<~ ^(?:\\+|in )"]);
    if (!answer.startsWith(GO_AHEAD)) return answer;
    yield ["> {{sasl-plain user password}}"];
  } else if (capabilities.includes("LOGINDISABLED")) {
    return "the server offers neither AUTH=PLAIN nor LOGIN";
  } else {
    yield ["> in LOGIN {{quote user}} {{quote password}}"];
  }

  const verdict = yield* answerTo(["...", "< in ..."]);
  if (TRY_LATER.test(verdict)) throw new Failure(verdict);
  return /^in OK/i.test(verdict) ? undefined : verdict;
}

/** The first answer is the greeting. After it, only the tagged reply counts, or the server's goodbye. */
function starttlsAnswers(greetedAtStart = false): AnswerFilter {
  let greeted = greetedAtStart;
  return (line) => {
    const isAnswer = (greeted ? /^tls |^\* BYE\b/i : /^\* /).test(line);
    greeted ||= isAnswer;
    return isAnswer;
  };
}

export const imap: Protocol = {
  ...REQUEST_REPLY,
  port: 143,
  tlsPort: 993,
  verbs,
  quote: (text) => `"${text.replace(/["\\]/g, "\\$&")}"`,
  counting: {
    requests: commandLines(readCommand),
    replies: readReplies,
    refusal: /^\S+ (?:NO|BAD)\b/i,
    endsIdle: /^DONE$/i,
  },
  secrets: () =>
    new ImapSecrets({
      secretAfter: [/^\s*(?:\S+\s+)?LOGIN\s+/i, /^\s*(?:\S+\s+)?AUTHENTICATE\s+\S+\s+/i],
      sasl: { opens: /^\s*\S+\s+AUTHENTICATE\s/i, challenge: /^\+/, verbs },
    }),
  login: { dialogue, startsTls: true },
  starttls: {
    script: [String.raw`<~ (?i)^\* OK\b`, "> tls STARTTLS", String.raw`<~ (?i)^tls OK\b`, "* starttls"],
    answers: starttlsAnswers,
  },
};
