import { Failure } from "../../base/failure.ts";
import { encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import type { SecretSpan } from "../secrets/spans.ts";
import { spanAfter } from "../secrets/spans.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { ANY_ANSWER, type Protocol, words } from "./protocol.ts";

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

function secretsIn(text: string): SecretSpan[] {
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

const LOGIN_ANSWER = command(String.raw`(001|43[2367]|46[245]|90[2-7]|AUTHENTICATE|ERROR|CAP \S+ (?:ACK|NAK))\b`);
const MAX_NICKS = 10;
/** What every server allows. */
const NICK_LENGTH = 9;
/** A server cuts a line at 512 bytes, or hangs up. */
const MAX_JOIN_BYTES = 500;

/** SASL's answer goes in pieces of 400 characters, and a last one that is shorter. */
function authentication({ user, password }: Account): string[] {
  const text = encodeWithBytes(`${user}\0${user}\0${password}`, UTF8).toBase64();
  const pieces = Array.from({ length: Math.floor(text.length / 400) + 1 }, (_, at) =>
    text.slice(400 * at, 400 * at + 400),
  );
  return pieces.map((piece) => `> AUTHENTICATE ${piece || "+"}`);
}

function channelsIn(resource: string): string[] {
  const names = resource.replace(/^\//, "").split(",").filter(Boolean);
  return names.map((name) => name.replace(/^(?![#&+!])/, "#"));
}

/** As few lines as will do, since servers slow down a client that sends many. */
function joins(channels: string[]): string[] {
  const lists: string[] = [];
  for (const name of channels) {
    const fits = lists.length > 0 && Buffer.byteLength(`${lists.at(-1)},${name}`) <= MAX_JOIN_BYTES;
    lists.push(fits ? `${lists.pop()},${name}` : name);
  }
  return lists.map((list) => `> JOIN {{${JSON.stringify(list)}}}`);
}

function* dialogue(account: Account): Dialogue {
  const { user, password, resource } = account;
  let steps = [...(password ? ["> CAP REQ :sasl"] : []), "> NICK {{user}}", "> USER {{user}} 0 * :{{user}}"];
  let [nicks, registered, known] = [1, false, !password];
  while (!registered || !known) {
    const line = (yield [...steps, ANY_ANSWER]).at(-1) ?? "";
    const answer = LOGIN_ANSWER.exec(line)?.[1]?.toUpperCase() ?? "";
    steps = [];
    if (answer.endsWith("NAK") || (answer === "001" && !known))
      return "the server has no SASL; to send PASS, use a --script";
    if (answer === "001" || answer === "462") registered = true;
    else if (answer.endsWith("ACK")) steps = ["> AUTHENTICATE PLAIN"];
    else if (answer === "AUTHENTICATE" && password) steps = authentication(account);
    else if (answer === "903" || answer === "907") [steps, known] = [["> CAP END"], true];
    else if (/^43[367]/.test(answer) && nicks < MAX_NICKS) {
      const other =
        nicks === 1 && user.length < NICK_LENGTH ? `${user}_` : `${user.slice(0, NICK_LENGTH - 2)}_${nicks}`;
      steps = [`> NICK {{${JSON.stringify(other)}}}`];
      nicks++;
    } else if (/^(?:432|46|90)/.test(answer) || /password/i.test(line)) return line;
    else throw new Failure(line);
  }
  yield [...steps, ...joins(channelsIn(resource))];
  return undefined;
}

/** Servers make up numerics of their own, so any error that names the channel counts. */
const JOIN_ANSWER = command(String.raw`(?:JOIN +:?(?<joined>\S+)|[4-9]\d\d +\S+ +(?<refused>[#&+!]\S*) +:?(?<why>.*))`);

function refusals({ resource }: Account): (line: string) => string | undefined {
  const unanswered = new Set(channelsIn(resource.toLowerCase()));
  return (line) => {
    const { joined, refused, why = "" } = JOIN_ANSWER.exec(line)?.groups ?? {};
    if (!unanswered.delete((joined ?? refused ?? "").toLowerCase()) || joined) return undefined;
    return `the server refused the channel ${refused}: ${why.replace(/^(\S+) :(.*)/, "$2 ($1)")}`;
  };
}

export const irc: Protocol = {
  crlf: true,
  encoding: "utf8-latin1",
  port: 6667,
  tlsPort: 6697,
  replies: [{ pattern: command("PING( .*)?$"), text: "PONG$1" }],
  verbs: words(`AUTHENTICATE AWAY CAP INVITE ISON JOIN KICK LIST MODE MOTD NAMES NICK NOTICE OPER PART PASS PING PONG
    PRIVMSG QUIT TOPIC USER VERSION WHO WHOIS WHOWAS`),
  secrets: () => ({ sent: ({ text }) => secretsIn(text) }),
  login: {
    dialogue,
    answers: () => (line) => LOGIN_ANSWER.test(line),
    passwordOptional: true,
    resource: {
      pattern: /^(?!.*[^,]{202})[^\0- ?]+$/,
      example: "names of channels, as in /#ops,#dev",
      needsUser: true,
    },
    refusals,
  },
  starttls: {
    script: ["> STARTTLS", `<~ ${command(String.raw`670\b`).source}`, "* starttls"],
    answers: () => (line) => STARTTLS_ANSWER.test(line),
  },
};
