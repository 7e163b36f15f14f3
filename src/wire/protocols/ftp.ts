// FTP's control connection (RFC 959), with TLS (RFC 4217). confab opens no data connection.

import { Failure } from "../../base/failure.ts";
import { answerToStarttls, commandLines, NUMBERED_REFUSAL, numberedReplies, responsesTo } from "./command-readers.ts";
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
import type { Reader } from "./stream-reader.ts";

/** FTP has no pipelining: a client waits for a reply to each command (RFC 959, section 5.4). */
function* readCommand(line: string, pending: PendingRequests): Reader<GivingUp | undefined> {
  pending.expect();
  // Servers differ in how many replies they give when a transfer is aborted.
  if (/ABOR$/i.test(line)) return "uncountable";
  if (/^AUTH +(?:TLS|TLS-C|SSL)$/i.test(line)) return yield* answerToStarttls(pending, /^234/);
  // 331 asks for the password, and 332 for an account.
  if (/^USER\s/i.test(line)) yield* responsesTo(pending, /^33[12]/);
  else yield "turn";
  return undefined;
}

/** A command that is unknown or out of turn, or an account that is lacking (RFC 959, section 4.2.2). */
const OTHER_CAUSES = /^(?:50[0234]|532)/;

/** The steps are in the language of docs/scripts.md. */
function* dialogue(_: Account, { greeting }: LoginStart): Dialogue {
  if (!greeting) yield ["< 220..."];
  const toUser = yield* numberedReplyTo(["> USER {{user}}", ANY_ANSWER]);
  // 230 lets the user in with no password, and 232 does so for a client's certificate (RFC 4217).
  if (/^23[02]/.test(toUser)) return undefined;
  if (toUser.startsWith("5")) return { turnedAway: toUser };
  if (!toUser.startsWith("331")) throw new Failure(toUser);

  const toPass = yield* numberedReplyTo(["> PASS {{password}}", ANY_ANSWER]);
  // 202 says that the password was not needed.
  if (/^(?:230|202)/.test(toPass)) return undefined;
  if (!toPass.startsWith("5")) throw new Failure(toPass);
  return verdictOf({ text: toPass, passwordSent: true }, OTHER_CAUSES);
}

export const ftp: Protocol = {
  ...REQUEST_REPLY,
  port: 21,
  tlsPort: 990,
  verbs: words(`ABOR AUTH CDUP CWD DELE EPSV FEAT HELP LIST MDTM MKD NLST NOOP PASS PASV PBSZ PROT PWD QUIT RETR RMD
    SIZE STAT STOR SYST TYPE USER`),
  counting: { requests: commandLines(readCommand), replies: numberedReplies, refusal: NUMBERED_REFUSAL },
  secrets: () => new CommandSecrets({ secretAfter: [/^\s*(?:PASS|ACCT|ADAT|SITE\s+(?:PSWD|CPWD|PASSWD|CHPASS))\s+/i] }),
  turnsAway: (line, isGreeting) => (isGreeting ? NUMBERED_REFUSAL : /^421/).test(line),
  login: { dialogue, answers: finalReplies, needsTls: true, demandedBy: /^530/ },
  starttls: { script: ["< 220...", "> AUTH TLS", "< 234...", "* starttls"], answers: finalReplies },
};
