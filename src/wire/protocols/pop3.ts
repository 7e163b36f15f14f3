import { Failure } from "../../base/failure.ts";
import { CommandSecrets } from "./command-secrets.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { ANY_ANSWER, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader } from "./reply-counter.ts";
import { commandLines, responsesTo, type Unanswered } from "./reply-counter.ts";

const verbs = words("APOP AUTH CAPA DELE LIST NOOP PASS QUIT RETR RSET STAT STLS TOP UIDL USER");

/** The commands whose +OK is followed by a dot-ended text. */
const WITH_TEXT = /^(?:(?:CAPA|RETR|TOP)\b|(?:LIST|UIDL|AUTH|LANG)$)/i;

function* request(line: string, unanswered: Unanswered): Reader<boolean> {
  // The reply to an extension may have a text.
  if (/^X[A-Z]{3}\b/i.test(line)) return false;
  unanswered.expect(WITH_TEXT.test(line) ? "text" : "");
  if (/^AUTH\s/i.test(line)) yield* responsesTo(unanswered, /^\+(?: |$)/);
  return true;
}

function* replies(unanswered: Unanswered): Reader {
  for (let line = yield "line"; /^(?:\+OK|-ERR|\+(?: |$))/.test(line); line = yield "line") {
    if (line.startsWith("+OK") && unanswered.oldest === "text") yield "dotted";
    unanswered.answer(line);
  }
}

function* dialogue(_: Account, greeted: boolean): Dialogue {
  if (!greeted) yield ["< +OK..."];
  const offers = `${yield ["> CAPA", ANY_ANSWER]}`.startsWith("+OK") ? yield ["...", "< ."] : [];
  const onlyPlain =
    offers.some((line) => /^SASL .*\bPLAIN\b/i.test(line)) && !offers.some((line) => /^USER$/i.test(line));
  const [opening, goAhead, secret] = onlyPlain
    ? ["> AUTH PLAIN", /^\+(?: |$)/, "> {{sasl-plain user password}}"]
    : ["> USER {{user}}", /^\+OK/, "> PASS {{password}}"];
  let verdict = `${yield [opening, ANY_ANSWER]}`;
  if (goAhead.test(verdict)) verdict = `${yield [secret, ANY_ANSWER]}`;
  if (/^-ERR \[(?:SYS\/TEMP|IN-USE|LOGIN-DELAY)/i.test(verdict)) throw new Failure(verdict);
  return verdict.startsWith("+OK") ? undefined : verdict;
}

export const pop3: Protocol = {
  ...REQUEST_REPLY,
  port: 110,
  tlsPort: 995,
  verbs,
  counting: { requests: commandLines(request), replies },
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*PASS\s+/i, /^\s*(?:APOP|AUTH)\s+\S+\s+/i],
      sasl: { opens: /^\s*AUTH\s/i, challenge: /^\+(?: |$)/, verbs },
    }),
  login: { dialogue, startsTls: true },
  starttls: { script: ["< +OK...", "> STLS", "< +OK...", "* starttls"], answers: () => () => true },
};
