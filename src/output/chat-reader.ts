// Reads the lines of one IRC conversation as an onlooker does, for the screen and for the viewer.
//
// A line does not say everything about itself. Our own messages have no source, so our nick has to be followed. And the
// rest of a line that was cut at --max-line-length is a peer's text, which must not be read as a message of its own.

import type { ByteSink } from "../text/byte-sink.ts";
import { runOf } from "../text/run.ts";
import { type ChatMessage, chatLine, formlessLine, isSpeech } from "../wire/irc/chat.ts";
import { type IrcMessage, nickOf, parseMessage } from "../wire/irc/message.ts";
import { foldCase, ServerFeatures } from "../wire/irc/names.ts";
import { Colours } from "./colours.ts";
import { PlainMessage } from "./plain-message.ts";

/** What a line turned out to be. */
export type ReadLine = ChatMessage | "not a message" | "rest of a cut line";

/** The SGR codes of the colours that can be read on both a dark and a light background. */
const NICK_COLOURS = [31, 32, 33, 34, 35, 36, 91, 92, 94, 95];
const DEFAULT_COLOUR = "\x1b[39m";
const IRC_FORMATTING = new Colours(true);

export class ChatReader {
  /** Undefined until a line, or the session, has told it. */
  ownNick: string | undefined;
  readonly server = new ServerFeatures();
  /** The nick that we last asked for. It is the best guess at ours until the server has used one. */
  private askedNick: string | undefined;
  /** A WebSocket's messages have no line endings, so there the lack of one is no sign of a cut. */
  private usesEndings = false;
  private lastLineWasUnended = false;
  private readonly plainMessage = new PlainMessage();

  /** Takes each line in order. `text` is without its ending. */
  read(text: string, direction: "sent" | "received", hasEnding: boolean): ReadLine {
    if (direction === "received") {
      this.usesEndings ||= hasEnding;
      const isRest = this.lastLineWasUnended && this.usesEndings;
      this.lastLineWasUnended = !hasEnding;
      if (isRest) return "rest of a cut line";
    }

    const message = parseMessage(text);
    if (!message) return "not a message";
    const isOwn = direction === "sent" && message.source === undefined;
    if (isOwn) {
      if (message.command === "NICK") this.askedNick = message.params[0];
      return { message, isOwn, sender: isSpeech(message) ? (this.ownNick ?? this.askedNick) : undefined };
    }

    const sender = message.source === undefined ? undefined : nickOf(message.source);
    if (direction === "received" && message.command !== "PRIVMSG") this.follow(message, sender);
    return { message, isOwn, sender };
  }

  /** Takes a received line in the place of `read`, if it is a plain message. The result holds until the next call. */
  readPlain(run: Buffer, start: number, end: number): PlainMessage | undefined {
    if (this.lastLineWasUnended || !this.plainMessage.read(run, start, end)) return undefined;
    this.usesEndings = true;
    return this.plainMessage;
  }

  /** A connection has begun or ended, so the next line is the start of one. */
  connectionChanged(): void {
    this.lastLineWasUnended = false;
  }

  isMe(nick: string): boolean {
    const own = this.ownNick ?? this.askedNick;
    return own !== undefined && this.server.sameName(nick, own);
  }

  /** Whether someone else speaks to us, or has our nick as a word in what they say. */
  namesUs({ message, isOwn }: ChatMessage): boolean {
    if (isOwn || !isSpeech(message)) return false;
    const [target = "", text = ""] = message.params;
    // Notices to us come from the server and its services, at every login.
    const isPrivate = message.command === "PRIVMSG" && this.isMe(target);
    // A colour code ends in digits or letters, which would count as the start of the next word.
    const words = IRC_FORMATTING.strip(text).split(/[^\p{L}\p{N}_\-[\]\\`^{|}]+/u);
    return isPrivate || words.some((word) => this.isMe(word));
  }

  private follow({ command, params }: IrcMessage, sender: string | undefined): void {
    const [first] = params;
    if (command === "NICK" && sender !== undefined && this.isMe(sender)) this.ownNick = first;
    if (command === "005") this.server.learn(params.slice(1));
    // Each numeric is addressed to our nick, or to "*" while we have none.
    if (/^\d{3}$/.test(command) && first !== undefined && first !== "*") this.ownNick = first;
  }
}

/** A line as --pretty shows it, or undefined if it is left out. `read` is what a `ChatReader` made of it. */
export function prettyText(text: string, read: ReadLine, coloursNicks: boolean): string | undefined {
  if (read === "rest of a cut line") return `... ${text}`;
  if (read === "not a message") return formlessLine(text);
  const { command } = read.message;
  if (command === "PING" || command === "PONG") return undefined;
  // A sent line has a colour of its own.
  return chatLine(read, coloursNicks && !read.isOwn ? withColour : withoutColour) ?? formlessLine(text);
}

/** Appends a text as one line to a run, which is many lines in one buffer (see text/run.ts). */
export function appendLine(run: ByteSink, text: string): void {
  // The ending has a CR of its own, so that one at the end of the text is not taken for a part of it.
  const line = `${text}\r\n`;
  // Under --eol cr a text can hold an LF, which must not start a line.
  if (text.includes("\n")) for (const part of runOf([line]).parts) run.append(part);
  else run.text(line);
}

/** Whether a line is something that we said. Under --pretty, --bare shows those too, as they are half of the chat. */
export function isOwnSpeech(read: ReadLine): boolean {
  return typeof read === "object" && read.isOwn && isSpeech(read.message);
}

function withoutColour(nick: string): string {
  return nick;
}

/** The colour depends on the nick alone, so it is the same in every run. */
function withColour(nick: string): string {
  const colour = NICK_COLOURS[Bun.hash.crc32(foldCase(nick)) % NICK_COLOURS.length];
  return `\x1b[${colour}m${nick}${DEFAULT_COLOUR}`;
}
