// Finds the passwords in Redis's commands.
//
// A command has two forms. An inline one is a line of words, as a person types it. The other is a RESP array: a line
// "*2" with the number of arguments, and for each argument a line "$4" with its size and then its bytes.

import { restOf, type SecretReader, type SecretSpan, type SentLine } from "../secrets/spans.ts";

/**
 * After one of these, the rest of a command is secret. Each is tried on the command's first two arguments and its latest
 * one, in lower case and joined by spaces.
 */
const SECRET_AFTER = [
  /^auth$/,
  /^(?:hello|migrate) (?:\S* )?auth2?$/,
  /^config set (?:requirepass|(?:master|primary)auth|tls-(?:client-)?key-file-pass)$/,
  /^acl setuser \S*$/,
  /^sentinel (?:set|config) (?:auth|sentinel)-pass$/,
];
/** A quick test for inline commands: only one that begins like this, or whose name is quoted, can hold a secret. */
const MAY_BE_SECRET = /^[^\S\n]*(?:auth|hello|migrate|config|acl|sentinel|\S*["'])/im;
/** One argument of an inline command, with the spaces after it. Spaces inside quotes belong to the argument. */
const INLINE_ARGUMENT = /(?:"(?:[^"\\]|\\.)*"?|'(?:\\'|[^'])*'?|[^\s"'])+\s*/gs;
/** No keyword above is longer, so no more of an argument is kept. */
const MAX_KEYWORD_LENGTH = 40;
/** A longer argument is masked where it stands, but only this much is looked for in later lines. */
const MAX_PASSWORD_LENGTH = 4096;

export class RedisSecrets implements SecretReader {
  /** The first two arguments of the current command, and its latest. */
  private keywords: readonly string[] = [];
  /** Whether the rest of the current command is secret, and how many secret arguments it has had. */
  private inSecret = false;
  private secretCount = 0;
  /** How many arguments of a RESP array are still to come. */
  private argumentsLeft = 0;
  /** How many bytes of the current argument are still to come. Undefined between arguments. */
  private bytesLeft: number | undefined;

  sent(line: SentLine): SecretSpan[] {
    const { text } = line;
    const wholeIfSecret = this.inSecret ? restOf(text, 0, []) : [];
    if (this.bytesLeft !== undefined) return this.readArgument(line, this.bytesLeft, wholeIfSecret);

    const [, type, count] = /^([*$])(\d+)$/.exec(text) ?? [];
    if (type === "$" && this.argumentsLeft > 0) {
      this.bytesLeft = Number(count);
      return wholeIfSecret;
    }

    // A new command begins. But if an array was due to go on with a password, this line may be that password.
    const interruptsSecret = this.argumentsLeft > 0 && this.inSecret;
    this.keywords = [];
    this.inSecret = false;
    this.secretCount = 0;
    this.argumentsLeft = type === "*" ? Number(count) : 0;
    if (interruptsSecret) return wholeIfSecret;
    return type === "*" ? [] : this.readInline(text);
  }

  ignores(lines: string): boolean {
    return this.argumentsLeft === 0 && !/^\*/m.test(lines) && !MAY_BE_SECRET.test(lines);
  }

  /** Reads a line of an array's argument. `spans` covers the line if the argument is secret. */
  private readArgument({ text, bytes, endingBytes }: SentLine, bytesLeft: number, spans: SecretSpan[]): SecretSpan[] {
    if (bytes < bytesLeft) {
      this.bytesLeft = Math.max(0, bytesLeft - bytes - endingBytes);
      return spans;
    }
    this.bytesLeft = undefined;
    this.argumentsLeft--;
    const [span] = spans;
    if (span) span.passwords = this.passwordIn(text, this.argumentsLeft === 0);
    else this.noteKeyword(text);
    return spans;
  }

  private readInline(text: string): SecretSpan[] {
    if (!MAY_BE_SECRET.test(text)) return [];
    for (const { 0: argument, index } of text.matchAll(INLINE_ARGUMENT)) {
      if (this.inSecret) {
        const rest = text.slice(index).match(INLINE_ARGUMENT) ?? [];
        const passwords = rest.flatMap((each, at) => this.passwordIn(unquoted(each.trim()), at === rest.length - 1));
        return restOf(text, index, passwords);
      }
      this.noteKeyword(unquoted(argument.trim()));
    }
    return [];
  }

  /**
   * Takes the next secret argument, and gives the password in it, if there is one. A user's name and options are masked
   * along with the password, but must stay readable in other lines.
   */
  private passwordIn(argument: string, isLast: boolean): string[] {
    const command = this.keywords[0];
    const place = this.secretCount;
    this.secretCount++;
    // In ACL SETUSER, ">word" adds a password and "<word" removes one.
    if (command === "acl") return /^[<>]/.test(argument) ? [argument.slice(1)] : [];
    if (command === "auth") return isLast ? [argument] : [];
    const userComesFirst = command === "hello" || this.keywords.at(-1) === "auth2";
    return place === (userComesFirst ? 1 : 0) ? [argument] : [];
  }

  private noteKeyword(argument: string): void {
    const keyword = argument.slice(0, MAX_KEYWORD_LENGTH).toLowerCase().replace(/\s/g, "_");
    this.keywords = [...this.keywords.slice(0, 2), keyword];
    const soFar = this.keywords.join(" ");
    this.inSecret ||= SECRET_AFTER.some((pattern) => pattern.test(soFar));
  }
}

/** An inline argument as Redis reads it. Double quotes allow escapes such as \x41, and single quotes only \'. */
function unquoted(argument: string): string {
  const readEscape = (_: string, hex: string | undefined, other = ""): string =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : other;
  const readQuotes = (_: string, inDouble: string | undefined, inSingle = ""): string =>
    inDouble?.replace(/\\x([\da-f]{2})|\\(.)/gis, readEscape) ?? inSingle.replaceAll("\\'", "'");
  return argument.slice(0, MAX_PASSWORD_LENGTH).replace(/"((?:[^"\\]|\\.)*)"?|'((?:\\'|[^'])*)'?/gs, readQuotes);
}
