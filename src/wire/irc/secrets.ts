// Finds the passwords and the keys of channels in the lines that an IRC client sends, and the keys that a server tells.
//
// These patterns are looser than the parser of messages, on purpose. They must also catch what is no valid message, such
// as a chat client's /msg that was typed by habit: the server's refusal does not take the password back.

import { eachTextWith } from "../../text/needles.ts";
import { words } from "../protocols/protocol.ts";
import { type SecretReader, type SecretSpan, spanAfter } from "../secrets/spans.ts";
import { MODE_NEEDLE } from "./message.ts";
import { isChannel, ServerFeatures } from "./names.ts";

/** Matches a command, after the tags and the source that a message may begin with. */
export function commandPattern(source: string): RegExp {
  return new RegExp(String.raw`^\s*(?:@\S+ +)?(?::\S+ +)?${source}`, "is");
}

/** Matches a command also as a chat client takes it: after "/", "/quote" or "/raw". */
function typed(source: string): RegExp {
  return commandPattern(`(?:/(?:(?:quote|raw) +)?)?${source}`);
}

/** The start of a message to NickServ and its kin, to their short forms, QuakeNet's Q, Undernet's X, or ZNC's *status. */
const SERVICE = String.raw`(?:(?:PRIVMSG|NOTICE|SQUERY|MSG|QUERY|M) +)?(?:[a-z]+Serv|NickOP|Themis|[NCOAUH]S|[QXZ]|ZNC|\*\w+)(?:@\S+)? +(?::\s*)?`;

/** Matches a message to a service that begins with one of these verbs. */
function toService(verbs: string): RegExp {
  return typed(String.raw`${SERVICE}(?:${words(verbs).join("|")})\s+`);
}

/** After AUTHENTICATE, these are the name of a mechanism, an empty answer, or the end of the attempt. */
const NO_SASL_SECRET = String.raw`PLAIN|EXTERNAL|ANONYMOUS|GSSAPI|OAUTHBEARER|XOAUTH2|IRCV3BEARER|ECDSA-NIST256P-CHALLENGE|SCRAM-SHA-\d+(?:-PLUS)?|[+*]`;

/** What follows one of these ends with a password. */
const PASSWORD_LAST = [
  typed("(?:PASS|IDENTIFY|ID|AUTH|LOGIN|DIE|RESTART) +"),
  typed(String.raw`(?:OPER|VHOST|VERIFY) +\S+ +`),
  typed(`AUTHENTICATE +(?! |(?:${NO_SASL_SECRET}) *$)`),
  commandPattern(String.raw`/(?:SERVER|CONNECT) +\S+ +\+?\d+ +`),
  toService(String.raw`S?IDENTIFY ID LOGIN AUTH CHALLENGEAUTH (?:SET|RESET|NEW|CHANGE-)?PASS(?:WORD|WD)?
    (?:SA)?SET\s+(?:\S+\s+)?PASS(?:WORD|WD)? SASL\s+SET-PLAIN ADDUSER ADDSERVER(?=(?:\s+\S+){3})`),
  // These two are for the bouncers ZNC and soju.
  typed(String.raw`(?:PRIVMSG|MSG|ZNC) +\*(?:sasl|nickserv) +:?SET +`),
  typed(String.raw`${SERVICE}.{0,400}?\s--?pass(?:word)?[\s=]+`),
];

/** What follows one of these has a password among other words, such as a nick or an address. */
const PASSWORD_WITHIN = [
  typed("(?:WEBIRC|REGISTER) +"),
  toService("REGISTER GHOST RECOVER REGAIN RELEASE GROUP DROP VERIFY CONFIRM"),
];

/** What follows one of these has the keys of channels. */
const CHANNEL_KEYS = [
  typed(String.raw`JOIN +[#&+!]\S* +(?=[^ #&])`),
  typed(String.raw`MODE +[#&+!]\S* +[-+a-z]*(?-i:k)[-+a-z]* +`),
];

export function secretsInLine(text: string): SecretSpan[] {
  const [last] = spanAfter(text, PASSWORD_LAST);
  // A bouncer's login is user/network:password, and the password alone is a secret too.
  if (last) return [{ ...last, passwords: last.passwords?.flatMap((each) => [each, each.replace(/^[^:]+:/, "")]) }];

  const [within] = spanAfter(text, PASSWORD_WITHIN);
  if (within) return [{ ...within, passwords: likelyPasswords(text, within.start) }];

  const [keys] = spanAfter(text, CHANNEL_KEYS);
  return keys ? [{ ...keys, passwords: likelyKeys(text.slice(keys.start)) }] : [];
}

/** The arguments from `start` on, less those that must stay readable in other lines: a nick, a channel or an address. */
function likelyPasswords(text: string, start: number): string[] {
  const all = text.slice(start).trim().split(/\s+/);
  const beginsWithNick = !/(?:REGISTER|WEBIRC)\s+$/i.test(text.slice(0, start));
  return all.slice(beginsWithNick ? 1 : 0).filter((word) => !/^#|@.*\./.test(word));
}

/** Among several arguments of MODE there may be nicks, which must stay readable. So only a lone argument counts. */
function likelyKeys(argumentText: string): string[] {
  const list = argumentText.trim().replace(/^:/, "");
  return list.includes(" ") ? [] : list.split(",").filter((key) => !isChannel(key));
}

/** Some of those commands are everyday words, with which a sentence can begin. A command is short, or is in capitals. */
export function readsAsChat(text: string): boolean {
  return /^(?:[Pp]ass|[Ii]d|[Aa]uth|[Ll]ogin|[Dd]ie|[Rr]estart|[Vv]erify|[Rr]egister)(?: +\S+){2}/.test(text);
}

/** A server tells a key when it is set or removed, and in the numeric 324, which lists a channel's modes. */
const TOLD_KEY = commandPattern(String.raw`(?:MODE|324 +\S+) +[#&+!]\S* +:?(?=[-+a-z]*(?-i:k))([-+a-z]+) +`);
const TOLD_KEY_NEEDLES = [MODE_NEEDLE, " 324 "].map((text) => ({ text, anyCase: false }));
const TOLD_KEY_BYTES = TOLD_KEY_NEEDLES.map(({ text }) => Buffer.from(text));
const USUAL_SERVER = new ServerFeatures();

/** Finds the keys of channels in a server's lines. */
export const toldKeyReader: SecretReader = {
  sent: ({ text }) => toldKeysIn(text),
  ignoresBytes(lines) {
    // Nearly every run has neither needle, and this way of finding that out allocates nothing.
    if (!TOLD_KEY_BYTES.some((needle) => lines.includes(needle))) return true;
    let hasKey = false;
    eachTextWith(lines, TOLD_KEY_NEEDLES, (text) => {
      hasKey = TOLD_KEY.test(text);
      return hasKey;
    });
    return !hasKey;
  },
};

/** The spans name no `passwords` to mask in later lines, or a channel's operator could blank any word in the log. */
function toldKeysIn(text: string): SecretSpan[] {
  const [lead, modes = ""] = TOLD_KEY.exec(text) ?? [];
  if (lead === undefined) return [];
  const spans = [...text.slice(lead.length).matchAll(/(?!:)\S+/g)].map(({ 0: word, index }) => {
    const start = lead.length + index;
    return { start, end: start + word.length };
  });

  // The nick in "+ok alice word" should stay readable. But a server may have modes of its own that take an argument. The
  // count is then wrong, and any of the arguments may be the key.
  const changes = USUAL_SERVER.changesWithArgument(modes);
  return changes.length === spans.length ? spans.filter((_, index) => changes[index]?.endsWith("k")) : spans;
}
