import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import { CommandSecrets } from "./secrets.ts";

const verbs = words("APOP AUTH CAPA DELE LIST NOOP PASS QUIT RETR RSET STAT STLS TOP UIDL USER");

export const pop3: Protocol = {
  ...REQUEST_REPLY,
  port: 110,
  tlsPort: 995,
  verbs,
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*PASS\s+/i, /^\s*(?:APOP|AUTH)\s+\S+\s+/i],
      sasl: { opens: /^\s*AUTH\s/i, challenge: /^\+(?: |$)/, verbs },
    }),
  starttls: { script: ["< +OK...", "> STLS", "< +OK...", "* starttls"], answers: () => () => true },
};
