import type { SecretSpan, SentLine } from "../secrets/spans.ts";
import { readRest } from "../secrets/spans.ts";
import { CommandSecrets } from "./command-secrets.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { finalReplies, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader } from "./reply-counter.ts";
import { commandLines, numberedReplies, responsesTo, textAfter, type Unanswered } from "./reply-counter.ts";

const verbs = words("AUTH BDAT DATA EHLO EXPN HELO HELP MAIL NOOP QUIT RCPT RSET STARTTLS VRFY");

class SmtpSecrets extends CommandSecrets {
  /** The bytes that are still to come of a BDAT chunk. */
  private chunk = 0;

  override sent(line: SentLine): SecretSpan[] {
    const { text, bytes, endingBytes } = line;
    if (this.chunk === 0) {
      if (!this.inText) this.chunk = Number(/^\s*BDAT +(\d+)/i.exec(text)?.[1] ?? 0);
      return super.sent(line);
    }
    // A chunk can end in the middle of a line, and then the rest is a command.
    const rest = bytes - this.chunk;
    this.chunk = Math.max(0, this.chunk - bytes - endingBytes);
    return rest > 0 ? readRest(this, line, rest) : [];
  }
}

function* request(line: string, unanswered: Unanswered): Reader<boolean> {
  unanswered.expect();
  if (/^MAIL\s/i.test(line)) unanswered.inTransaction = true;
  else if (/^(?:DATA|RSET|HELO|EHLO|QUIT|BDAT +\d+ +LAST)\b/i.test(line)) unanswered.inTransaction &&= false;
  if (/^DATA$/i.test(line)) return yield* textAfter(unanswered, /^354/);
  if (/^AUTH\s/i.test(line)) yield* responsesTo(unanswered, /^334/);
  yield Number(/^BDAT +(\d+)/i.exec(line)?.[1] ?? 0);
  // LMTP answers a message once for each of its recipients.
  return !/^LHLO\b/i.test(line);
}

function* dialogue(_: Account, greeted: boolean): Dialogue {
  const offers = yield [...(greeted ? [] : ["< 220..."]), "> EHLO localhost", "< 250..."];
  const ways = offers.flatMap((line) => /^250[- ]AUTH[ =](.*)/.exec(line.toUpperCase())?.[1]?.split(" ") ?? []);
  if (ways.includes("PLAIN")) yield ["! 5...", "> AUTH PLAIN {{sasl-plain user password}}", "< 235..."];
  else if (ways.includes("LOGIN"))
    yield ["! 5...", "> AUTH LOGIN", "< 334...", "> {{base64 user}}", "< 334...", "> {{base64 password}}", "< 235..."];
  else return "the server offers neither AUTH PLAIN nor AUTH LOGIN";
  return undefined;
}

export const smtp: Protocol = {
  ...REQUEST_REPLY,
  port: 25,
  tlsPort: 465,
  otherPort: 587,
  verbs,
  counting: { requests: commandLines(request), replies: numberedReplies },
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
  login: { dialogue, answers: finalReplies, startsTls: true },
  starttls: {
    script: ["< 220...", "> EHLO localhost", "< 250...", "> STARTTLS", "< 220...", "* starttls"],
    answers: finalReplies,
  },
};
