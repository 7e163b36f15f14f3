// The commands of the command prompt, which Ctrl-] opens as it does in telnet.
//
// A command only reads its argument, or the file that it names, and returns an action that says what should happen.
// prompt.ts carries that out, or passes it on to the network worker.

import { homedir } from "node:os";
import type { PromptRequest } from "../../actor/messages.ts";
import { localFailure } from "../../base/failure.ts";
import type { FilterKind } from "../../output/filter.ts";
import { loadCodec } from "../../text/encoding.ts";
import { nearestName } from "../../text/nearest.ts";
import { regex } from "../../text/regex/dialect.ts";
import { readUserLines } from "../../text/text-file.ts";
import { TELNET_COMMANDS } from "../../wire/protocols/telnet.ts";

/** A `PromptRequest` is for the network worker. The other actions are for the prompt itself. */
export type CommandAction =
  | PromptRequest
  | { type: "say"; text: string }
  /** Asks for a line without echoing it. With a `user`, that line is the password of a login. */
  | { type: "ask-secret"; user?: string }
  | { type: "prefix"; text: string }
  | { type: "raw"; text: string }
  | { type: "highlight"; pattern?: RegExp }
  | { type: "quit" }
  | { type: "filter"; kind: FilterKind; pattern?: RegExp };

interface PromptCommand {
  name: string;
  /** The argument's name in the help. Brackets make it optional. Without this, the command takes no argument. */
  argument?: string;
  help: string;
  /** `encoding` is the connection's, in which a file is read. */
  run(argument: string, encoding: string): CommandAction | Promise<CommandAction>;
}

/** The longest usage, "highlight [REGEX]", and two spaces. */
const USAGE_COLUMNS = 19;
/** A message quotes only this much of a bad argument, so that it fits on a line. */
const MAX_QUOTED_LENGTH = 40;

/** In the order in which `help` lists them. */
export const COMMANDS: PromptCommand[] = [
  { name: "help", help: "list these commands", run: () => ({ type: "say", text: helpText() }) },
  { name: "status", help: "addresses, uptime, counts, TLS, and on IRC the channels", run: () => ({ type: "status" }) },
  { name: "starttls", help: "start TLS now, after the server's go-ahead", run: () => ({ type: "starttls" }) },
  {
    name: "login",
    argument: "USER",
    help: "log in, and ask for the password",
    run: askPassword,
  },
  { name: "crlf", help: "switch the ending of sent lines to CR LF, or back", run: () => ({ type: "crlf" }) },
  {
    name: "prefix",
    argument: "[TEXT]",
    help: "put this before each typed line; alone, stop that",
    run: (text) => ({ type: "prefix", text }),
  },
  { name: "raw", argument: "LINE", help: "send one line without the prefix", run: (text) => ({ type: "raw", text }) },
  {
    name: "secret",
    help: "send a line that is not echoed, and is recorded as stars",
    run: () => ({ type: "ask-secret" }),
  },
  {
    name: "hex",
    argument: "BYTES",
    help: "send exact bytes, such as: hex 00 ff 0d0a",
    run: (bytes) => ({ type: "hex", bytes: parseHex(bytes) }),
  },
  { name: "send", argument: "KEY", help: "send a control key, such as ^C; or Telnet's brk, ip or ayt", run: sendKey },
  {
    name: "file",
    argument: "PATH",
    help: "send a file's lines, with a pause of --startup-wait-ms between them",
    run: async (path, encoding) => ({
      type: "file",
      lines: readUserLines("file", path.replace(/^~(?=\/)/, homedir()), await loadCodec(encoding)),
    }),
  },
  {
    name: "only",
    argument: "[REGEX]",
    help: "show only lines that match; alone, undo that",
    run: filterCommand("only"),
  },
  { name: "hide", argument: "[REGEX]", help: "hide lines that match; alone, undo that", run: filterCommand("hide") },
  {
    name: "highlight",
    argument: "[REGEX]",
    help: "mark what matches in received lines; alone, undo that",
    run: (text) => ({ type: "highlight", pattern: text ? regex(text) : undefined }),
  },
  { name: "reconnect", help: "close the connection and connect again", run: () => ({ type: "reconnect" }) },
  { name: "quit", help: "end the conversation", run: () => ({ type: "quit" }) },
];

/** Turns a line of the command prompt into its action. Throws a Failure for a command that cannot be carried out. */
export function runCommand(line: string, encoding: string): CommandAction | Promise<CommandAction> {
  const [, name = "", rest = ""] = /^\s*(\S*)\s*(.*)$/s.exec(line) ?? [];
  const command = COMMANDS.find((each) => each.name === name.toLowerCase());
  if (!command) throw localFailure(`unknown command '${name}'; ${adviceFor(name)}`);

  // A prefix or a line may end in a space.
  const argument = command.name === "prefix" || command.name === "raw" ? rest : rest.trim();
  // `secret TEXT` sends the text at once. The help teaches `secret` alone, which then asks for the text. For those who
  // put it on the same line all the same, the prompt shows it as stars.
  if (command.name === "secret" && argument) return { type: "secret", text: argument };

  const isOptional = command.argument?.startsWith("[");
  const fitsUsage = isOptional || Boolean(argument) === Boolean(command.argument);
  if (!fitsUsage) throw localFailure(`usage: ${usageOf(command)}`);
  return command.run(argument, encoding);
}

function adviceFor(unknownName: string): string {
  const names = COMMANDS.map(({ name }) => name);
  const nearest = nearestName(unknownName.toLowerCase(), names);
  return nearest ? `did you mean ${nearest}?` : "help lists them, and Ctrl-] goes back";
}

function askPassword(user: string): CommandAction {
  // A second word is most likely the password, which would be shown and recorded as a part of the name.
  if (/\s/.test(user)) throw localFailure("login takes only the user's name, and then asks for the password");
  return { type: "ask-secret", user };
}

/** `key` names a Telnet command, or a control key as in ^C, ctrl-c or ctrl+c. */
function sendKey(key: string): CommandAction {
  const name = key.toLowerCase();
  const bytes = Object.hasOwn(TELNET_COMMANDS, name) && TELNET_COMMANDS[name];
  if (bytes) return { type: "telnet", name, bytes };
  const letter = /^(?:\^|ctrl[-+])([?-_])$/i.exec(key)?.[1]?.toUpperCase();
  if (!letter) throw localFailure("send takes a control key such as ^C, or one of brk, ip and ayt");
  // In caret notation, a control code is its letter with bit 6 flipped: ^C is 3, and ^? is DEL.
  return { type: "hex", bytes: Uint8Array.of(letter.charCodeAt(0) ^ 0x40) };
}

function filterCommand(kind: FilterKind): PromptCommand["run"] {
  return (text) => ({ type: "filter", kind, pattern: text ? regex(text) : undefined });
}

function usageOf({ name, argument }: PromptCommand): string {
  return argument ? `${name} ${argument}` : name;
}

function helpText(): string {
  return COMMANDS.map((command) => usageOf(command).padEnd(USAGE_COLUMNS) + command.help).join("\n");
}

/** Reads pairs of hex digits. Spaces, commas or colons may part them into groups, and a group may begin with 0x. */
function parseHex(text: string): Uint8Array {
  const groups = text.split(/[\s,:]+/).map((group) => group.replace(/^0x/i, ""));
  const bad = groups.find((group) => !/^(?:[0-9a-f]{2})*$/i.test(group));
  if (bad !== undefined)
    throw localFailure(`'${bad.slice(0, MAX_QUOTED_LENGTH)}' is not pairs of hex digits; nothing was sent`);
  return Uint8Array.fromHex(groups.join(""));
}
