// SMTP, for sending mail (RFC 5321), with its logins (RFC 4954) and STARTTLS (RFC 3207).

import { Failure } from "../../base/failure.ts";
import { readRest, type SecretSpan, type SentLine } from "../secrets/spans.ts";
import {
  answerToStarttls,
  commandLines,
  NUMBERED_REFUSAL,
  numberedReplies,
  responsesTo,
  textAfter,
} from "./command-readers.ts";
import { CommandSecrets } from "./command-secrets.ts";
import {
  type Account,
  ANY_ANSWER,
  type Dialogue,
  finalReplies,
  type LoginStart,
  numberedReplyTo,
  verdictOf,
} from "./dialogues.ts";
import type { PendingRequests } from "./pending-requests.ts";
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

const verbs = words("AUTH BDAT DATA EHLO EXPN HELO HELP MAIL NOOP QUIT RCPT RSET STARTTLS VRFY");

/** BDAT sends a mail in chunks of a given size, in the place of DATA (RFC 3030). */
function chunkSize(line: string): number {
  return Number(/^\s*BDAT +(\d+)/i.exec(line)?.[1] ?? 0);
}

/** Finds passwords as in any protocol of commands, but passes over the chunks of a mail. */
class SmtpSecrets extends CommandSecrets {
  /** How many bytes of a chunk are still to come. */
  private chunkLeft = 0;

  override sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    if (this.chunkLeft === 0) {
      if (!this.inText) this.chunkLeft = chunkSize(text);
      return super.sent(line);
    }
    // A chunk can end in the middle of a line, and then the rest of that line is a command.
    const rest = bytes - this.chunkLeft;
    this.chunkLeft = Math.max(0, this.chunkLeft - bytes - endingBytes);
    return rest > 0 ? readRest(this, line, rest) : [];
  }
}

/** A mail is a transaction, from MAIL up to one of these. */
const ENDS_TRANSACTION = /^(?:DATA|RSET|HELO|EHLO|QUIT|BDAT +\d+ +LAST)\b/i;
/** The commands that another may follow at once, if the server has announced PIPELINING (RFC 2920, section 3.1). */
const MAY_BE_PIPELINED = /^(?:MAIL|RCPT|RSET|BDAT|DATA)\b/i;
/** If DATA is refused, piped input may still hold the mail's text. A next line of QUIT or RSET shows it does not. */
const DATA = { command: "DATA", goAhead: /^354/, noBodyIf: /^(?:QUIT|RSET)$/i };

/** A client waits for the reply to each command, except where both the command and the server allow pipelining. */
function* readCommand(line: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  pending.expect();
  if (/^MAIL\s/i.test(line)) pending.inTransaction = true;
  else if (ENDS_TRANSACTION.test(line)) pending.inTransaction = false;
  // The server lists its extensions anew for each EHLO. After HELO there are none.
  if (/^(?:HELO|EHLO|STARTTLS)\b/i.test(line)) pending.serverPipelines = false;

  if (/^AUTH\s/i.test(line)) {
    yield* responsesTo(pending, /^334/);
    return undefined;
  }
  if (/^STARTTLS$/i.test(line)) return yield* answerToStarttls(pending, /^220/);
  if (/^DATA$/i.test(line)) {
    const textWasSent = yield* textAfter(pending, DATA);
    if (!textWasSent) return undefined;
  }
  // Yielding a number skips that many bytes: the chunk of a BDAT, and none after any other command.
  yield chunkSize(line);

  // A server may refuse a text or a chunk before its end, and then there is no reply left to wait for.
  const mayGoOn = pending.serverPipelines && MAY_BE_PIPELINED.test(line);
  // "turn" holds the next command back until the reply has come.
  if (!mayGoOn && pending.count > 0) yield "turn";
  // LHLO begins LMTP, which answers a mail once for each of its recipients.
  return /^LHLO\b/i.test(line) ? "uncountable" : undefined;
}

/** A command line may have 512 bytes (RFC 5321, section 4.5.3.1.4). */
const SASL: SaslProfile = {
  command: "AUTH",
  challenge: /^334/,
  ask: (step) => numberedReplyTo([step, ANY_ANSWER]),
  maxCommandBytes: 512,
};

/** The command or its mechanism is not understood, or TLS must come first (RFC 4954, sections 4 and 6). */
const OTHER_CAUSES = /^(?:50[0234]|538|530 .*STARTTLS)/i;

/** The steps are in the language of docs/scripts.md. */
function* dialogue(account: Account, { greeting, secure }: LoginStart): Dialogue {
  const extensions = yield [...(greeting ? [] : ["< 220..."]), "> EHLO {{client}}", "< 250..."];
  // Old servers write "AUTH=LOGIN", as a draft of the standard did.
  const lists = extensions.flatMap((line) => /^250[- ]AUTH[ =](.*)/.exec(line.toUpperCase())?.[1] ?? []);
  const offered = [...new Set(lists.flatMap(words))];

  const asked = askedMechanism(account);
  const candidates: MailMechanism[] = asked ? [asked] : ["plain", "login"];
  const mechanism = firstOffered(candidates, offered);
  const hasUnusedTls = !secure && extensions.some((line) => /^250[- ]STARTTLS\b/i.test(line));
  if (!mechanism) return notOffered(candidates, offered, hasUnusedTls);

  const answer = yield* saslExchange(mechanism, account, SASL);
  if (answer.text.startsWith("235")) return undefined;
  // A code that begins with 4 is a failure for now.
  if (!answer.text.startsWith("5")) throw new Failure(answer.text);
  return verdictOf(answer, OTHER_CAUSES);
}

export const smtp: Protocol = {
  ...REQUEST_REPLY,
  port: 25,
  tlsPort: 465,
  otherPort: 587,
  verbs,
  counting: { requests: commandLines(readCommand), replies: numberedReplies, refusal: NUMBERED_REFUSAL },
  secrets: () =>
    new SmtpSecrets({
      secretAfter: [/^\s*AUTH\s+\S+\s+/i],
      sasl: { opens: /^\s*AUTH\s/i, challenge: /^334\b/, verbs },
      dottedText: {
        opens: /^\s*DATA\s*$/i,
        goAhead: /^354\b/,
        plainLogin: /^AUTH (?:PLAIN|LOGIN|XOAUTH2|OAUTHBEARER|CRAM-MD5)(?: \S+)?$/i,
      },
    }),
  // 421 can come at any time, and the server then closes (RFC 5321, section 3.8).
  turnsAway: (line, isGreeting) => (isGreeting ? NUMBERED_REFUSAL : /^421/).test(line),
  login: {
    dialogue,
    answers: finalReplies,
    mechanisms: MAIL_MECHANISMS,
    needsTls: true,
    namesClient: true,
    demandedBy: /^530 (?!.*STARTTLS)/i,
  },
  starttls: {
    script: ["< 220...", "> EHLO {{client}}", "< 250...", "> STARTTLS", "< 220...", "* starttls"],
    answers: finalReplies,
  },
};
