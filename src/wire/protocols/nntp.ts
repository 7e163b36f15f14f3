import { finalReplies, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import { CommandSecrets } from "./secrets.ts";

const verbs =
  words(`ARTICLE AUTHINFO BODY CAPABILITIES DATE GROUP HEAD HELP LAST LIST LISTGROUP MODE NEXT OVER POST QUIT
  STARTTLS STAT`);

export const nntp: Protocol = {
  ...REQUEST_REPLY,
  port: 119,
  tlsPort: 563,
  verbs,
  secrets: () =>
    new CommandSecrets({
      secretAfter: [/^\s*AUTHINFO\s+(?:PASS|SASL\s+\S+)\s+/i],
      sasl: { opens: /^\s*AUTHINFO\s+SASL\s/i, challenge: /^383\b/, verbs },
      dottedText: { opens: /^\s*(?:POST|(?:IHAVE|TAKETHIS)\s+\S+)\s*$/i, goAhead: /^(?:340|335)\b/ },
    }),
  starttls: { script: ["<~ ^20[01]", "> STARTTLS", "< 382...", "* starttls"], answers: finalReplies },
};
