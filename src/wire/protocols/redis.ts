import { Failure } from "../../base/failure.ts";
import type { SecretReader, SecretSpan, SentLine } from "../secrets/spans.ts";
import { restOf } from "../secrets/spans.ts";
import type { Account, Dialogue } from "./protocol.ts";
import { ANY_ANSWER, type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import type { Reader, Unanswered } from "./reply-counter.ts";

/** Each is tried on a command's first two arguments and its latest. After a match, the rest of the command is secret. */
const SECRET_AFTER = [
  /^auth$/,
  /^(?:hello|migrate) (?:\S* )?auth2?$/,
  /^config set (?:requirepass|(?:master|primary)auth|tls-(?:client-)?key-file-pass)$/,
  /^acl setuser \S*$/,
  /^sentinel (?:set|config) (?:auth|sentinel)-pass$/,
];
/** Only such an inline command can match one of those. */
const MAY_BE_SECRET = /^[^\S\n]*(?:auth|hello|migrate|config|acl|sentinel|\S*["'])/im;
/** An inline command's arguments are split at spaces, except inside quotes. */
const INLINE_ARGUMENT = /(?:"(?:[^"\\]|\\.)*"?|'(?:\\'|[^'])*'?|[^\s"'])+\s*/gs;

/** Reads commands in both forms: inline, and as a RESP array of counted strings. */
class RedisSecrets implements SecretReader {
  private seen: readonly string[] = [];
  private secret = false;
  /** How many secret arguments the command has had. */
  private secretCount = 0;
  private argumentsLeft = 0;
  /** The bytes that are still to come of a counted string. */
  private bulkLeft: number | undefined;

  sent({ text, bytes, endingBytes }: SentLine): SecretSpan[] {
    const shown = this.secret ? restOf(text, 0, []) : [];
    const [, mark, count] = /^([*$])(\d+)$/.exec(text) ?? [];
    if (this.bulkLeft !== undefined) {
      if (bytes < this.bulkLeft) this.bulkLeft = Math.max(0, this.bulkLeft - bytes - endingBytes);
      else {
        this.bulkLeft = undefined;
        this.argumentsLeft--;
        if (shown[0]) shown[0].passwords = this.passwordIn(text, this.argumentsLeft === 0);
        else this.note(text);
      }
      return shown;
    }
    if (mark === "$" && this.argumentsLeft > 0) {
      this.bulkLeft = Number(count);
      return shown;
    }
    const broken = this.argumentsLeft > 0 && this.secret;
    [this.seen, this.secret, this.secretCount] = [[], false, 0];
    this.argumentsLeft = mark === "*" ? Number(count) : 0;
    return broken ? shown : mark === "*" ? [] : this.inline(text);
  }

  ignores(lines: string): boolean {
    return this.argumentsLeft === 0 && !/^\*/m.test(lines) && !MAY_BE_SECRET.test(lines);
  }

  private inline(text: string): SecretSpan[] {
    if (!MAY_BE_SECRET.test(text)) return [];
    for (const { 0: argument, index } of text.matchAll(INLINE_ARGUMENT)) {
      if (this.secret) {
        const rest = text.slice(index).match(INLINE_ARGUMENT) ?? [];
        const passwords = rest.flatMap((each, at) => this.passwordIn(unquoted(each.trim()), at === rest.length - 1));
        return restOf(text, index, passwords);
      }
      this.note(unquoted(argument.trim()));
    }
    return [];
  }

  /** Tells a password from the user's name and the options that are masked with it. */
  private passwordIn(argument: string, isLast: boolean): string[] {
    const [command, keyword] = [this.seen[0], this.seen.at(-1)];
    const place = this.secretCount++;
    if (command === "acl") return /^[<>]/.test(argument) ? [argument.slice(1)] : [];
    const afterUser = command === "hello" || keyword === "auth2";
    return (command === "auth" ? isLast : place === Number(afterUser)) ? [argument] : [];
  }

  private note(argument: string): void {
    this.seen = [...this.seen.slice(0, 2), argument.slice(0, 40).toLowerCase().replace(/\s/g, "_")];
    this.secret ||= SECRET_AFTER.some((pattern) => pattern.test(this.seen.join(" ")));
  }
}

function unquoted(argument: string): string {
  const unescaped = (hex: string | undefined, other = ""): string =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : other;
  return argument
    .slice(0, 4096)
    .replace(
      /"((?:[^"\\]|\\.)*)"?|'((?:\\'|[^'])*)'?/gs,
      (_, double?: string, single = "") =>
        double?.replace(/\\x([\da-f]{2})|\\(.)/gis, (_, hex, other) => unescaped(hex, other)) ??
        single.replaceAll("\\'", "'"),
    );
}

/** After one of these the server speaks when it likes, or not at all. */
const UNCOUNTABLE =
  /^[\s"']*(?:[ps]?(?:un)?subscribe|monitor|p?sync|replconf|shutdown|client[\s"']+reply|script[\s"']+debug)(?![^\s"'])/i;
/** A longer argument is no command's name. */
const MAX_NAME_BYTES = 12;

const TRANSACTION = /^[\s"']*(?:(multi)|exec|discard|reset|quit)(?![^\s"'])/i;

function noteTransaction(command: string, unanswered: Unanswered): void {
  const match = TRANSACTION.exec(command);
  if (match?.[1]) unanswered.inTransaction = true;
  else if (match) unanswered.inTransaction &&= false;
}

function* requests(unanswered: Unanswered): Reader {
  for (;;) {
    const line = yield "start";
    if (line[0] !== "*") {
      if (UNCOUNTABLE.test(line)) return;
      if (line.trim()) unanswered.expect();
      noteTransaction(line, unanswered);
      continue;
    }
    const count = Number(line.slice(1));
    if (!Number.isInteger(count)) return;
    if (count > 0) unanswered.expect();
    let name = "";
    for (let index = 0; index < count; index++) {
      const length = Number(/^\$(\d+)$/.exec(yield "line")?.[1]);
      if (Number.isNaN(length)) return;
      if (index < 2 && length <= MAX_NAME_BYTES) name += yield { take: length + 2 };
      else yield length + 2;
    }
    if (UNCOUNTABLE.test(name)) return void unanswered.retract();
    noteTransaction(name, unanswered);
  }
}

/** RESP2 and RESP3. `left` is how many values the reply still has, however they are nested. */
function* replies(unanswered: Unanswered): Reader {
  for (;;) {
    let isPush = false;
    for (let left = 1, first = true; left > 0; left--, first = false) {
      const line = yield "line";
      const type = line[0] ?? "?";
      if ("+-:_#,(".includes(type)) continue;
      const size = Number(line.slice(1) || "?");
      if (!"$=!*~>%|".includes(type) || !Number.isInteger(size)) return;
      isPush ||= first && type === ">";
      if (size < 0) continue;
      if ("$=!".includes(type)) yield size + 2;
      // A map has pairs, and attributes are a map before the value itself.
      else left += type === "%" ? 2 * size : type === "|" ? 2 * size + 1 : size;
    }
    if (!isPush) unanswered.answer("");
  }
}

function* dialogue({ user, password, resource }: Account): Dialogue {
  const database = resource.slice(1);
  const commands = [
    password && `AUTH ${user && "{{quote user}} "}{{quote password}}`,
    database && `SELECT ${database}`,
  ];
  for (const command of commands.filter(Boolean)) {
    const verdict = `${yield [`> ${command}`, ANY_ANSWER]}`;
    if (/^-(?:LOADING|BUSY|ERR max number)/.test(verdict)) throw new Failure(verdict);
    if (verdict !== "+OK") return verdict;
  }
  return undefined;
}

export const redis: Protocol = {
  ...REQUEST_REPLY,
  counting: { requests, replies },
  // Redis answers at once, and drops only the replies that it has yet to write.
  replyWaitMs: 500,
  port: 6379,
  tlsPort: 6379,
  verbs: words(`AUTH CLIENT CONFIG DBSIZE DECR DEL ECHO EXISTS EXPIRE GET HELLO HGET HGETALL HSET INCR INFO KEYS LPOP
    LPUSH LRANGE MONITOR PING PSUBSCRIBE PUBLISH QUIT RPUSH SADD SCAN SELECT SET SMEMBERS SUBSCRIBE TTL TYPE`),
  secrets: () => new RedisSecrets(),
  login: { dialogue, resource: { pattern: /^\/\d+$/, example: "the number of a database, as in /3" } },
  quote: (text) =>
    `"${text.replace(/["\\]/g, "\\$&").replace(/[\0-\x1f]/g, (control) => `\\x${Buffer.from(control).toHex()}`)}"`,
};
