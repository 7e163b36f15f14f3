import { type Protocol, words } from "./protocol.ts";
import { maskAfter } from "./secrets.ts";

/** A message may begin with tags and a source. */
const command = (source: string): RegExp => new RegExp(String.raw`^\s*(?:@\S+ +)?(?::\S+ +)?${source}`, "is");

/** NickServ and its kin, their short forms, QuakeNet's Q, Undernet's X, and ZNC's *status. */
const SERVICE = String.raw`(?:[a-z]+Serv|NickOP|Themis|[NCOAUH]S|[QXZ]|\*\w+)(?:@\S+)?`;
const SERVICE_LOGIN = words(String.raw`S?IDENTIFY ID LOGIN AUTH CHALLENGEAUTH REGISTER GHOST RECOVER REGAIN RELEASE
  GROUP DROP VERIFY CONFIRM (?:SET|RESET|NEW)?PASS(?:WORD|WD)? (?:SA)?SET\s+(?:\S+\s+)?PASS(?:WORD|WD)?`).join("|");

const SECRET_AFTER = [
  command("(?:PASS|WEBIRC|IDENTIFY|REGISTER|AUTH|LOGIN|DIE|RESTART) +"),
  command(String.raw`(?:OPER|VHOST|VERIFY) +\S+ +`),
  command(String.raw`AUTHENTICATE +(?! |(?:PLAIN|EXTERNAL|SCRAM-SHA-\d+|[+*])$)`),
  // People type /msg here by habit, and the server's refusal does not take the password back.
  command(String.raw`/?(?:(?:PRIVMSG|NOTICE|SQUERY|MSG) +)?${SERVICE} +(?::\s*)?(?:${SERVICE_LOGIN})\s+`),
];

const STARTTLS_ANSWER = command(String.raw`(?:670|691|421|451|ERROR)\b`);

export const irc: Protocol = {
  crlf: true,
  encoding: "utf8-latin1",
  port: 6667,
  tlsPort: 6697,
  replies: [{ pattern: command("PING( .*)?$"), text: "PONG$1" }],
  verbs: words(`AUTHENTICATE AWAY CAP INVITE ISON JOIN KICK LIST MODE MOTD NAMES NICK NOTICE OPER PART PASS PING PONG
    PRIVMSG QUIT TOPIC USER VERSION WHO WHOIS WHOWAS`),
  secrets: () => ({ sent: ({ text }) => maskAfter(text, SECRET_AFTER) }),
  starttls: {
    script: ["> STARTTLS", `<~ ${command(String.raw`670\b`).source}`, "* starttls"],
    answers: () => (line) => STARTTLS_ANSWER.test(line),
  },
};
