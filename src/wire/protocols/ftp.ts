import { CommandSecrets } from "./command-secrets.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { finalReplies, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import { commandLines, numberedReplies, type Reader, responsesTo, type Unanswered } from "./reply-counter.ts";

function* request(line: string, unanswered: Unanswered): Reader<boolean> {
  unanswered.expect();
  if (/^USER\s/i.test(line)) yield* responsesTo(unanswered, /^33[12]/);
  // Servers differ in how many replies they give when a transfer is aborted.
  return !/ABOR$/i.test(line);
}

function* dialogue(_: Account, greeted: boolean): Dialogue {
  if (!greeted) yield ["< 220..."];
  const answer = yield ["! 5...", "> USER {{user}}", "<~ ^(?:230|331)"];
  if (answer.at(-1)?.startsWith("331")) yield ["> PASS {{password}}", "<~ ^(?:230|202)"];
  return undefined;
}

export const ftp: Protocol = {
  ...REQUEST_REPLY,
  port: 21,
  tlsPort: 990,
  verbs: words(`ABOR AUTH CDUP CWD DELE EPSV FEAT HELP LIST MDTM MKD NLST NOOP PASS PASV PBSZ PROT PWD QUIT RETR RMD
    SIZE STAT STOR SYST TYPE USER`),
  counting: { requests: commandLines(request), replies: numberedReplies },
  secrets: () => new CommandSecrets({ secretAfter: [/^\s*(?:PASS|ACCT|ADAT|SITE\s+(?:PSWD|CPWD|PASSWD|CHPASS))\s+/i] }),
  login: { dialogue, answers: finalReplies, startsTls: true },
  starttls: { script: ["< 220...", "> AUTH TLS", "< 234...", "* starttls"], answers: finalReplies },
};
