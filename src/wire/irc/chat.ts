// Puts an IRC message into the words of a chat client, for --pretty.
//
// Whoever is in a channel chooses the text of a message, and must not be able to make it pass for someone else's. So each
// form has its own sign before anything that a person has typed: <nick> for speech, * for an action, -nick- for a notice,
// and -- for what the server reports. A name that could upset those signs leaves its message without a form.

import type { IrcMessage } from "./message.ts";

/** Stands for our own nick where a log does not say what that was. No real nick has parentheses. */
const UNKNOWN_OWN_NICK = "(me)";
/** A space or an angle bracket could fake a sign, and a control character could hide a part of the name. */
const SAFE_NICK = /^[^\0- <>\x7f]+$/;
/** A channel's name, perhaps after the sign of a rank: a message to @#ops goes to the operators of #ops. */
const CHANNEL_TARGET = /^[@%~]*([#&+!][^\0- ]*)$/;
/** CTCP wraps a request, such as the ACTION of /me, in this character. Some clients leave out the second. */
const CTCP_MARK = "\x01";

/** The commands whose first parameter is a channel, or for JOIN and PART a list of channels. */
const CHANNEL_COMMANDS = new Set(["PRIVMSG", "NOTICE", "JOIN", "PART", "KICK", "TOPIC", "MODE"]);

/** A message with what its line alone does not say. */
export interface ChatMessage {
  message: IrcMessage;
  /** Whether we sent it. Our own lines have no source. */
  isOwn: boolean;
  /** The nick that it is from. It is undefined for a line with no source, unless that is our speech and our nick is known. */
  sender: string | undefined;
}

export function isSpeech({ command }: IrcMessage): boolean {
  return command === "PRIVMSG" || command === "NOTICE";
}

/** The channels in which a message happened. A quit and a change of nick name none. */
export function channelsOf({ message, isOwn }: ChatMessage): string[] {
  // The server repeats our JOIN and its like once it has happened, and that line is the one that counts.
  if (!CHANNEL_COMMANDS.has(message.command) || (isOwn && !isSpeech(message))) return [];
  const [targets = ""] = message.params;
  const channels: string[] = [];
  for (const target of targets.includes(",") ? targets.split(",") : [targets]) {
    const channel = CHANNEL_TARGET.exec(target)?.[1];
    if (channel) channels.push(channel);
  }
  return channels;
}

/** The message as one line of chat, or undefined if there is no form for it. `paint` may give a nick a colour. */
export function chatLine({ message, isOwn, sender }: ChatMessage, paint: (nick: string) => string): string | undefined {
  if (isOwn && !isSpeech(message)) return undefined;
  const nick = isOwn ? (sender ?? UNKNOWN_OWN_NICK) : sender;
  if (nick === undefined || !SAFE_NICK.test(nick)) return undefined;
  return isSpeech(message) ? speechLine(message, paint(nick), isOwn) : eventLine(message, paint(nick), paint);
}

function speechLine({ command, params }: IrcMessage, who: string, isOwn: boolean): string | undefined {
  const [target = "", text] = params;
  if (text === undefined || params.length > 2) return undefined;
  const place = placeOf(target, isOwn);
  if (place === undefined) return undefined;
  if (!text.startsWith(CTCP_MARK))
    return command === "NOTICE" ? `${place} -${who}- ${text}` : `${place} <${who}> ${text}`;

  const request = text.slice(1, text.endsWith(CTCP_MARK) ? -1 : undefined);
  if (command === "PRIVMSG" && /^ACTION(?: |$)/.test(request))
    return `${place} * ${who}${request.slice("ACTION".length)}`;
  return `${place} -- ${who} ${command === "NOTICE" ? "answered" : "sent"} CTCP ${request}`;
}

function placeOf(target: string, isOwn: boolean): string | undefined {
  if (CHANNEL_TARGET.test(target)) return target;
  if (!SAFE_NICK.test(target)) return undefined;
  return isOwn ? `(to ${target})` : "(private)";
}

function eventLine({ command, params }: IrcMessage, who: string, paint: (nick: string) => string): string | undefined {
  const [first = "", second, third] = params;
  if (command === "QUIT") return `-- ${who} quit${inBrackets(first)}`;
  if (command === "NICK") return SAFE_NICK.test(first) ? `-- ${who} is now known as ${paint(first)}` : undefined;
  if (!CHANNEL_TARGET.test(first)) {
    const isUserMode = command === "MODE" && second !== undefined && SAFE_NICK.test(first);
    return isUserMode ? `-- ${who} set mode ${params.slice(1).join(" ")} on ${first}` : undefined;
  }

  switch (command) {
    case "JOIN":
      return `${first} -- ${who} joined`;
    case "PART":
      return `${first} -- ${who} left${inBrackets(second)}`;
    case "KICK":
      return second && SAFE_NICK.test(second)
        ? `${first} -- ${who} kicked ${paint(second)}${inBrackets(third)}`
        : undefined;
    case "TOPIC":
      return second ? `${first} -- ${who} set the topic: ${second}` : `${first} -- ${who} cleared the topic`;
    case "MODE":
      return `${first} -- ${who} set mode ${params.slice(1).join(" ")}`;
    default:
      return undefined;
  }
}

function inBrackets(reason: string | undefined): string {
  return reason ? ` (${reason})` : "";
}

/**
 * A line that has no form, without its tags. IRC's lines begin with a colon or a letter. Any other could be made to look
 * like one of the forms above, so it gets a sign of its own.
 */
export function formlessLine(line: string): string {
  const untagged = line.startsWith("@") ? line.replace(/^@\S* +(?=\S)/, "") : line;
  return /^(?:[:A-Za-z\d]|$)/.test(untagged) ? untagged : `? ${untagged}`;
}
