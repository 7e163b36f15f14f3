// Redis, whose protocol is called RESP. A client may send any number of commands at once, and the server answers each in
// order. A command is either a line of words, or an array: "*2", and then "$SIZE" and the bytes for each argument.

import { Failure } from "../../base/failure.ts";
import { type Account, ANY_ANSWER, answerTo, type Dialogue } from "./dialogues.ts";
import type { PendingRequests } from "./pending-requests.ts";
import { type Protocol, REQUEST_REPLY, words } from "./protocol.ts";
import { RedisSecrets } from "./redis-secrets.ts";
import type { GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

/** After one of these commands the server speaks when it likes, or not at all. */
const UNCOUNTABLE =
  /^[\s"']*(?:[ps]?(?:un)?subscribe|monitor|p?sync|replconf|shutdown|client[\s"']+reply|script[\s"']+debug)(?![^\s"'])/i;
/** MULTI begins a transaction, and the others end one. */
const TRANSACTION = /^[\s"']*(?:(multi)|exec|discard|reset|quit)(?![^\s"'])/i;
/** The longest of those words is PUNSUBSCRIBE. A longer argument is skipped without being looked at. */
const MAX_NAME_BYTES = 12;

function noteTransaction(command: string, pending: PendingRequests): void {
  const match = TRANSACTION.exec(command);
  if (match) pending.inTransaction = match[1] !== undefined;
}

/** A client never has to wait. */
function* readRequests(pending: PendingRequests): Reader<GivingUp> {
  for (;;) {
    const line = yield "request";
    if (line[0] !== "*") {
      if (UNCOUNTABLE.test(line)) return "uncountable";
      // Redis ignores an empty line.
      if (line.trim()) pending.expect();
      noteTransaction(line, pending);
      continue;
    }

    // It ignores an empty array too. A malformed one gets an error, and then the server hangs up.
    const count = Number(line.slice(1));
    if (count <= 0) continue;
    pending.expect();
    if (!Number.isInteger(count)) return "malformed";

    // The command's name can be two words, as in CLIENT REPLY. Each argument is followed by CR LF.
    let name = "";
    for (let index = 0; index < count; index++) {
      const size = Number(/^\$(\d+)$/.exec(yield "line")?.[1]);
      if (Number.isNaN(size)) return "malformed";
      if (index < 2 && size <= MAX_NAME_BYTES) name += yield { take: size + 2 };
      else yield size + 2;
    }
    if (UNCOUNTABLE.test(name)) {
      pending.retract();
      return "uncountable";
    }
    noteTransaction(name, pending);
  }
}

/** The first character of a value gives its type. These types fit on their line: strings, errors, numbers and the like. */
const SIMPLE_TYPES = "+-:_#,(";
/** These are followed by as many bytes as their line says: a string, a verbatim string and an error. */
const BULK_TYPES = "$=!";
/** How many values follow for each element: of an array, a set, a push, a map, and a map of attributes. */
const VALUES_PER_ELEMENT: Record<string, number> = { "*": 1, "~": 1, ">": 1, "%": 2, "|": 2 };
/** A message quotes no more than this of an error. */
const MAX_ERROR_BYTES = 300;

/**
 * Reads RESP2 and RESP3. A reply is a refusal if it is of an error type, or holds a value that is, as the reply to EXEC
 * does when one of its commands has failed. A string that only looks like an error is skipped by its size.
 */
function* readReplies(pending: PendingRequests): Reader {
  for (;;) {
    let error: string | undefined;
    let isPush = false;
    let isFirst = true;
    // Values can be nested, but it is enough to know how many are still to come.
    for (let valuesLeft = 1; valuesLeft > 0; valuesLeft--) {
      const line = yield "line";
      const type = line[0] ?? "?";
      // The server sends a push by itself, so that answers no request.
      if (isFirst) isPush = type === ">";
      isFirst = false;
      if (type === "-") error ??= line;
      if (SIMPLE_TYPES.includes(type)) continue;

      const size = line.length > 1 ? Number(line.slice(1)) : Number.NaN;
      const isBulk = BULK_TYPES.includes(type);
      const valuesPerElement = isBulk ? 0 : VALUES_PER_ELEMENT[type];
      if (valuesPerElement === undefined || !Number.isInteger(size)) return;
      // A size of -1 is RESP2's null.
      if (size < 0) continue;

      if (type === "!") {
        const text = yield* readBulkError(size);
        error ??= text;
      } else if (isBulk) {
        yield size + 2;
      }
      // Attributes are not a value themselves, but stand before one.
      valuesLeft += valuesPerElement * size + (type === "|" ? 1 : 0);
    }

    if (isPush) continue;
    if (error === undefined) pending.answer("");
    else pending.refuse(error);
  }
}

function* readBulkError(size: number): Reader<string> {
  const quoted = Math.min(size, MAX_ERROR_BYTES);
  const text = quoted > 0 ? yield { take: quoted } : "";
  yield size - quoted + 2;
  return text;
}

/** These errors say that the server cannot take a login now, and not that the password is wrong. */
const TRY_LATER = /^-(?:LOADING|BUSY|ERR max number)/;
/** A server in protected mode serves nobody from another machine, whatever the password. */
const PROTECTED_MODE = /^-DENIED/;
const NEEDS_LOGIN = /^-NOAUTH/;

function* dialogue({ user, password, resource }: Account): Dialogue {
  if (password) {
    const answer = yield* ask(user ? "AUTH {{quote user}} {{quote password}}" : "AUTH {{quote password}}");
    if (PROTECTED_MODE.test(answer)) return { turnedAway: answer };
    if (answer !== "+OK") return answer;
  }
  const database = resource.slice(1);
  return database ? yield* select(database) : undefined;
}

function* select(database: string): Dialogue {
  const answer = yield* ask(`SELECT ${database}`);
  if (PROTECTED_MODE.test(answer)) return { turnedAway: answer };
  if (NEEDS_LOGIN.test(answer)) return answer;
  // A connection starts in database 0, so it does not matter if the user may not run SELECT.
  if (answer === "+OK" || Number(database) === 0) return undefined;
  return { turnedAway: answer, from: `database ${database}` };
}

function* ask(command: string): Generator<string[], string, string[]> {
  const answer = yield* answerTo([`> ${command}`, ANY_ANSWER]);
  if (TRY_LATER.test(answer)) throw new Failure(answer);
  return answer;
}

/** One argument of an inline command, in double quotes. */
function quote(text: string): string {
  const escaped = text
    .replace(/["\\]/g, "\\$&")
    .replace(/[\0-\x1f]/g, (control) => `\\x${Buffer.from(control).toHex()}`);
  return `"${escaped}"`;
}

export const redis: Protocol = {
  ...REQUEST_REPLY,
  counting: { requests: readRequests, replies: readReplies, refusal: /^-/ },
  // Redis answers at once, and a half-close costs only the replies that it has yet to write. So a short silence will do.
  replyWaitMs: 500,
  port: 6379,
  tlsPort: 6379,
  verbs: words(`AUTH CLIENT CONFIG DBSIZE DECR DEL ECHO EXISTS EXPIRE GET HELLO HGET HGETALL HSET INCR INFO KEYS LPOP
    LPUSH LRANGE MONITOR PING PSUBSCRIBE PUBLISH QUIT RPUSH SADD SCAN SELECT SET SMEMBERS SUBSCRIBE TTL TYPE`),
  secrets: () => new RedisSecrets(),
  turnsAway: (line) => line.startsWith("-ERR max number of clients"),
  login: {
    dialogue,
    demandedBy: /^-NOAUTH/,
    loneWordIs: "password",
    resource: { pattern: /^\/\d+$/, example: "the number of a database, as in /3" },
  },
  quote,
};
