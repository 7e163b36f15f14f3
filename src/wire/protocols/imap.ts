// IMAP, for reading mail on a server (RFC 9051).
//
// Each command begins with a tag of the client's choosing, and its final reply begins with the same tag. The server's
// other lines begin with "*", or with "+" when it asks the client to go on. A line of either side can end with a size
// in braces, such as {5}. That announces a literal: so many raw bytes, after which the line goes on.

import { Failure } from "../../base/failure.ts";
import { restOf, type SecretSpan, type SentLine } from "../secrets/spans.ts";
import { answerToStarttls, commandLines, doubtfulLine } from "./command-readers.ts";
import { CommandSecrets } from "./command-secrets.ts";
import {
  type Account,
  type AnswerFilter,
  answerTo,
  type Dialogue,
  type LastAnswer,
  type LoginStart,
  verdictOf,
} from "./dialogues.ts";
import { MAYBE_ANSWERED, type PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { GivingUp } from "./reply-counter.ts";
import {
  askedMechanism,
  firstOffered,
  MAIL_MECHANISMS,
  type MailMechanism,
  notOffered,
  type SaslProfile,
  saslExchange,
} from "./sasl.ts";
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

  /** While a literal is under way, the server's lines matter: it may refuse the literal. */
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
 *
 * A reader yields what it wants next (see `Want`): a line, a number of bytes to skip, "answer" for the reply that says
 * whether to go on, "turn" to wait for the final reply, or "idle" for a line that may take any time to come.
 */
function* readCommand(firstLine: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  const [, tag, name = ""] = COMMAND.exec(firstLine) ?? [];
  // Some servers answer a line that is no command, and some do not.
  if (!tag) return yield* doubtfulLine(pending);
  const command = name.toUpperCase();
  pending.expect(tag);

  let literal = LITERAL.exec(firstLine);
  while (literal) {
    const [, size, followsAtOnce] = literal;
    const reply = followsAtOnce ? GO_AHEAD : yield "answer";
    if (reply !== GO_AHEAD) {
      pending.refuseBody({ command, reply });
      return undefined;
    }
    yield Number(size);
    const restOfLine = yield "line";
    literal = LITERAL.exec(restOfLine);
  }

  if (command === "AUTHENTICATE") yield* answersToChallenges();
  if (command === "IDLE") {
    const reply = yield "answer";
    // The server then waits for the line DONE, for as long as it takes.
    if (reply === GO_AHEAD) yield "idle";
  }
  const isUnanswered = pending.newest?.kind === tag;
  if (command === "STARTTLS" && isUnanswered) yield* answerToStarttls(pending, /^\S+ OK/i);
  if ((command === "LOGIN" || command === "IDLE") && isUnanswered) yield "turn";
  return command === "COMPRESS" ? "other protocol" : undefined;
}

/** Each go-ahead of a login asks for one more line. */
function* answersToChallenges(): Reader {
  while ((yield "answer") === GO_AHEAD) yield "line";
}

/** Skips the literals in a line of data. Each is followed by the rest of that line, which may announce another. */
function* skipLiterals(line: string): Reader {
  let literal = LITERAL.exec(line);
  while (literal) {
    yield Number(literal[1]);
    const restOfLine = yield "line";
    literal = LITERAL.exec(restOfLine);
  }
}

/** It returns, and so gives up counting, at a line that it cannot place. */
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
      // A sent line of one word is no command, so it is pending under the kind MAYBE_ANSWERED. But a server may take
      // that word for a tag, and refuse the line under it.
      else pending.refuse(line, pending.newest?.kind === MAYBE_ANSWERED && !pending.has(tag) ? MAYBE_ANSWERED : tag);
    } else if (status === "BAD") {
      // This answers a line whose tag the server could not read. If we took that line for a command, the count is off.
      if (pending.newest?.kind !== MAYBE_ANSWERED) return;
      pending.refuse(line, MAYBE_ANSWERED);
    } else if (!status) {
      // Data can hold literals. The text after a status cannot, whatever it ends with.
      yield* skipLiterals(line);
    }
  }
}

/** These response codes say that the server cannot take a login now, and not that the password is wrong (RFC 5530). */
const TRY_LATER = /^in NO \[(?:UNAVAILABLE|INUSE|LIMIT)\]/i;

/** Nor is the password at fault in a syntax error, or under these codes. */
const OTHER_CAUSES = /^in (?:BAD\b|NO \[(?:SERVERBUG|CLIENTBUG|CANNOT|CORRUPTION|PRIVACYREQUIRED)\])/i;
const BYE = /^\* BYE\b/i;
const BAD = /^in BAD\b/i;

/** Sends a line of the login, and gives the go-ahead or the verdict. Untagged lines may come first, and a BYE ends it. */
function* ask(step: string): Generator<string[], string, string[]> {
  const answer = yield* answerTo([step, "...", String.raw`<~ ^(?:\+|in |\* BYE\b)`]);
  if (BYE.test(answer)) throw new Failure(answer);
  return answer;
}

const SASL: SaslProfile = { command: "in AUTHENTICATE", challenge: /^\+/, ask };
/** The server knows already who we are. */
const PREAUTH = /^\* PREAUTH/i;

/** The steps are in the language of docs/scripts.md. The tags are "can", for the capabilities, and "in", for the login. */
function* dialogue(account: Account, start: LoginStart): Dialogue {
  const greeting = start.greeting ?? (yield* answerTo([String.raw`<~ (?i)^\* (?:OK|PREAUTH)\b`]));
  if (PREAUTH.test(greeting)) return undefined;
  const capabilities = yield* askCapabilities();
  const offered = capabilities.flatMap((word) => /^AUTH=(\S+)/.exec(word)?.[1] ?? []);

  const asked = askedMechanism(account);
  // The command LOGIN stands in for the mechanism of that name, and for PLAIN unless that was asked for.
  const mayUseCommand = (asked === undefined || asked === "login") && !capabilities.includes("LOGINDISABLED");
  // The command takes fewer lines than the mechanism LOGIN, which is therefore the last choice.
  const unasked: MailMechanism[] = mayUseCommand ? ["plain"] : ["plain", "login"];
  const candidates = asked ? [asked] : unasked;
  const mechanism = firstOffered(candidates, offered);
  const hasUnusedTls = !start.secure && capabilities.includes("STARTTLS");
  if (!mechanism && !mayUseCommand) return notOffered(candidates, offered, hasUnusedTls);

  const answer = yield* mechanism ? saslExchange(mechanism, account, SASL) : loginCommand(account, start);
  if (TRY_LATER.test(answer.text)) throw new Failure(answer.text);
  return /^in OK/i.test(answer.text) ? undefined : verdictOf(answer, OTHER_CAUSES);
}

/** Gives the words of the server's answer, in upper case. */
function* askCapabilities(): Generator<string[], string[], string[]> {
  const lines = yield ["* ignore-case", "> can CAPABILITY", "...", String.raw`<~ ^(?:can |\* BYE\b)`];
  const status = lines.at(-1) ?? "";
  if (!/^can OK/i.test(status)) throw new Failure(status);
  return lines.join(" ").toUpperCase().split(" ");
}

/**
 * A quoted string of IMAP4rev1 holds only ASCII (RFC 3501, section 4.3). Many servers take more, so quotes are tried first.
 * A server that calls them a syntax error has not judged the password, and gets it again as a literal.
 */
function* loginCommand(
  { user, password = "" }: Account,
  { sizeOf }: LoginStart,
): Generator<string[], LastAnswer, string[]> {
  const toQuoted = yield* ask("> in LOGIN {{quote user}} {{quote password}}");
  const isAscii = /^[\0-\x7f]*$/.test(user + password);
  if (isAscii || !BAD.test(toQuoted)) return { text: toQuoted, passwordSent: true };

  for (const step of [`> in LOGIN {${sizeOf(user)}}`, `> {{user}} {${sizeOf(password)}}`]) {
    const answer = yield* ask(step);
    if (!answer.startsWith(GO_AHEAD)) return { text: answer, passwordSent: false };
  }
  const text = yield* ask("> {{password}}");
  return { text, passwordSent: true };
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
  turnsAway: (line) => BYE.test(line),
  // IMAP has no reply that means "log in first". Nearly every command needs a login, so any refusal is taken for that.
  login: { dialogue, mechanisms: MAIL_MECHANISMS, needsTls: true, demandedBy: /^\S+ (?:NO|BAD)\b/i },
  starttls: {
    script: [String.raw`<~ (?i)^\* OK\b`, "> tls STARTTLS", String.raw`<~ (?i)^tls OK\b`, "* starttls"],
    answers: starttlsAnswers,
  },
};
