import type { Span } from "../secrets/spans.ts";
import { spanAfter } from "../secrets/spans.ts";
import { type Protocol, words } from "./protocol.ts";

/** A message may begin with tags and a source. */
const command = (source: string): RegExp => new RegExp(String.raw`^\s*(?:@\S+ +)?(?::\S+ +)?${source}`, "is");

/** People type a chat client's commands here by habit, and the server's refusal does not take the password back. */
const typed = (source: string): RegExp => command(`(?:/(?:(?:quote|raw) +)?)?${source}`);

/** NickServ and its kin, their short forms, QuakeNet's Q, Undernet's X, and ZNC's *status. */
const SERVICE = String.raw`(?:(?:PRIVMSG|NOTICE|SQUERY|MSG|QUERY|M) +)?(?:[a-z]+Serv|NickOP|Themis|[NCOAUH]S|[QXZ]|ZNC|\*\w+)(?:@\S+)? +(?::\s*)?`;
const toService = (verbs: string): RegExp => typed(String.raw`${SERVICE}(?:${words(verbs).join("|")})\s+`);

/** What follows one of these ends with a password. */
const PASSWORD_LAST = [
  typed("(?:PASS|IDENTIFY|ID|AUTH|LOGIN|DIE|RESTART) +"),
  typed(String.raw`(?:OPER|VHOST|VERIFY) +\S+ +`),
  typed(
    String.raw`AUTHENTICATE +(?! |(?:PLAIN|EXTERNAL|ANONYMOUS|GSSAPI|OAUTHBEARER|XOAUTH2|IRCV3BEARER|ECDSA-NIST256P-CHALLENGE|SCRAM-SHA-\d+(?:-PLUS)?|[+*]) *$)`,
  ),
  command(String.raw`/(?:SERVER|CONNECT) +\S+ +\+?\d+ +`),
  toService(String.raw`S?IDENTIFY ID LOGIN AUTH CHALLENGEAUTH (?:SET|RESET|NEW|CHANGE-)?PASS(?:WORD|WD)?
    (?:SA)?SET\s+(?:\S+\s+)?PASS(?:WORD|WD)? SASL\s+SET-PLAIN ADDUSER ADDSERVER(?=(?:\s+\S+){3})`),
  // The bouncers ZNC and soju.
  typed(String.raw`(?:PRIVMSG|MSG|ZNC) +\*(?:sasl|nickserv) +:?SET +`),
  typed(String.raw`${SERVICE}.{0,400}?\s--?pass(?:word)?[\s=]+`),
];
/** What follows one of these has a password among other words, such as a nick or an address. */
const PASSWORD_WITHIN = [
  typed("(?:WEBIRC|REGISTER) +"),
  toService("REGISTER GHOST RECOVER REGAIN RELEASE GROUP DROP VERIFY CONFIRM"),
];

function secretsIn(text: string): Span[] {
  const [last] = spanAfter(text, PASSWORD_LAST);
  // A bouncer's login is user/network:password.
  if (last) return [{ ...last, passwords: last.passwords?.flatMap((each) => [each, each.replace(/^[^:]+:/, "")]) }];
  return spanAfter(text, PASSWORD_WITHIN).map((span) => {
    const all = text.slice(span.start).trim().split(/\s+/);
    const namesFirst = !/(?:REGISTER|WEBIRC)\s+$/i.test(text.slice(0, span.start));
    return { ...span, passwords: all.slice(Number(namesFirst)).filter((word) => !/^#|@.*\./.test(word)) };
  });
}

const STARTTLS_ANSWER = command(String.raw`(?:670|691|421|451|ERROR)\b`);

export const irc: Protocol = {
  crlf: true,
  encoding: "utf8-latin1",
  port: 6667,
  tlsPort: 6697,
  replies: [{ pattern: command("PING( .*)?$"), text: "PONG$1" }],
  verbs: words(`AUTHENTICATE AWAY CAP INVITE ISON JOIN KICK LIST MODE MOTD NAMES NICK NOTICE OPER PART PASS PING PONG
    PRIVMSG QUIT TOPIC USER VERSION WHO WHOIS WHOWAS`),
  secrets: () => ({ sent: ({ text }) => secretsIn(text) }),
  starttls: {
    script: ["> STARTTLS", `<~ ${command(String.raw`670\b`).source}`, "* starttls"],
    answers: () => (line) => STARTTLS_ANSWER.test(line),
  },
};
