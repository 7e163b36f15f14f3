// The one parser of IRC's messages, for the login, the session and the display.
//
// A message is one line: `@tags :source COMMAND parameter :last parameter`. The tags and the source may be missing. Only
// the last parameter can hold spaces, and then a colon stands before it (RFC 1459, section 2.3.1, and IRCv3's message-tags).

export interface IrcMessage {
  /** Who sent it: "nick!user@host", or the name of a server. A client's own lines have none. */
  source: string | undefined;
  /** In upper case. A server's replies have three digits in the place of a word, and are called numerics. */
  command: string;
  params: string[];
}

/** The text by which a MODE is found in a flood. It lacks the M, which every PRIVMSG has, and is four times as fast so. */
export const MODE_NEEDLE = "ODE ";

const SPACE = 0x20;
const COLON = 0x3a;
const AT_SIGN = 0x40;

/** Parses a line without its ending, or returns undefined if it has no command. Nothing needs the tags, so they are skipped. */
export function parseMessage(line: string): IrcMessage | undefined {
  let at = skipSpaces(line, 0);
  if (line.charCodeAt(at) === AT_SIGN) at = skipSpaces(line, endOfWord(line, at));

  let source: string | undefined;
  if (line.charCodeAt(at) === COLON) {
    const end = endOfWord(line, at);
    source = line.slice(at + 1, end);
    at = skipSpaces(line, end);
  }

  const commandEnd = endOfWord(line, at);
  if (commandEnd === at) return undefined;
  return { source, command: line.slice(at, commandEnd).toUpperCase(), params: parseParams(line, commandEnd) };
}

function parseParams(line: string, from: number): string[] {
  const params: string[] = [];
  let at = skipSpaces(line, from);
  while (at < line.length) {
    if (line.charCodeAt(at) === COLON) {
      params.push(line.slice(at + 1));
      break;
    }
    const end = endOfWord(line, at);
    params.push(line.slice(at, end));
    at = skipSpaces(line, end);
  }
  return params;
}

/** RFC 1459 allows several spaces between two words. A tab is no separator. */
function skipSpaces(line: string, from: number): number {
  let at = from;
  while (at < line.length && line.charCodeAt(at) === SPACE) at++;
  return at;
}

function endOfWord(line: string, from: number): number {
  const space = line.indexOf(" ", from);
  return space < 0 ? line.length : space;
}

/** The nick in a source such as "nick!user@host". For a server, that is its name. */
export function nickOf(source = ""): string {
  const end = source.search(/[!@]/);
  return end < 0 ? source : source.slice(0, end);
}

/**
 * Whether this is a numeric that reports an error. The RFCs keep 400 to 599 for those, and servers have added their own
 * above that, among numerics that are no errors.
 */
export function mayBeError({ command }: IrcMessage): boolean {
  return /^[4-9]\d\d$/.test(command);
}
