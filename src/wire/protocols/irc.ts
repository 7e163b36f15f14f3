// IRC (RFC 1459 and RFC 2812, with IRCv3's SASL). It needs more than the other protocols do, so its parts are in wire/irc/.

import { isLoginAnswer, register } from "../irc/login.ts";
import { MS_PER_LINE } from "../irc/piped-lines.ts";
import { commandPattern, readsAsChat, secretsInLine, toldKeyReader } from "../irc/secrets.ts";
import { IrcSession } from "../irc/session.ts";
import { type Protocol, words } from "./protocol.ts";

/** 670 is the go-ahead and 691 a failure. A server that does not know the command says 421, or 451 before the login. */
const STARTTLS_ANSWER = commandPattern(String.raw`(?:670|691|421|451|ERROR)\b`);
const GO_AHEAD = commandPattern(String.raw`670\b`);
/** A server that is full, or that throttles new connections, sends ERROR and closes. */
const ERROR = commandPattern("ERROR ");

export const irc: Protocol = {
  crlf: true,
  // IRC has no fixed encoding, and old clients still send Latin-1.
  encoding: "utf8-latin1",
  port: 6667,
  tlsPort: 6697,
  replies: [{ pattern: commandPattern("PING( .*)?$"), text: "PONG$1" }],
  verbs: words(`AUTHENTICATE AWAY CAP INVITE ISON JOIN KICK LIST MODE MOTD NAMES NICK NOTICE OPER PART PASS PING PONG
    PRIVMSG QUIT TOPIC USER VERSION WHO WHOIS WHOWAS`),
  secrets: () => ({ sent: ({ text }) => secretsInLine(text) }),
  serverSecrets: () => toldKeyReader,
  readsAsChat,
  turnsAway: (line) => ERROR.test(line),
  login: {
    dialogue: (account) => register(account),
    answers: () => isLoginAnswer,
    mechanisms: ["plain", "pass", "external"],
    passwordOptional: true,
    demandedBy: commandPattern(String.raw`(?:464\b|ERROR .*password)`),
    resource: {
      // No server allows a channel's name of over 200 characters.
      pattern: /^(?!.*[^,]{202})[^\0- ?]+$/,
      example: "names of channels, as in /#ops,#dev",
      needsUser: true,
    },
  },
  session: {
    create: (account, options) => new IrcSession(account, options),
    // Servers ping a silent client every two or three minutes, so on a healthy link this one is seldom sent.
    ping: { text: "PING :confab", interval: 180_000 },
    // The flood control of RFC 1459, section 8.10, lets a client get 10 seconds ahead.
    pace: { intervalMs: MS_PER_LINE, burst: 5 },
  },
  starttls: {
    script: ["> STARTTLS", `<~ ${GO_AHEAD.source}`, "* starttls"],
    answers: () => (line) => STARTTLS_ANSWER.test(line),
    uncounted: { request: /^STARTTLS\r?\n/im, answer: STARTTLS_ANSWER, goAhead: GO_AHEAD },
  },
};
