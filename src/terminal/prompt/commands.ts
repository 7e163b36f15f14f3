import { homedir } from "node:os";
import type { Request } from "../../actor/messages.ts";
import { localFailure } from "../../base/failure.ts";
import type { FilterKind } from "../../output/filter.ts";
import { loadCodec } from "../../text/encoding.ts";
import { regex } from "../../text/regex/dialect.ts";
import { readUserLines } from "../../text/text-file.ts";
import { TELNET_COMMANDS } from "../../wire/protocols/telnet.ts";

export type Outcome =
  | Request
  | { type: "say"; text: string }
  | { type: "ask-secret" }
  | { type: "quit" }
  | { type: "filter"; kind: FilterKind; pattern?: RegExp };

interface Command {
  name: string;
  argument?: string;
  help: string;
  run(argument: string, encoding: string): Outcome | Promise<Outcome>;
}

export const COMMANDS: Command[] = [
  { name: "help", help: "list these commands", run: () => ({ type: "say", text: helpText() }) },
  { name: "status", help: "addresses, uptime, counts and TLS details", run: () => ({ type: "status" }) },
  { name: "starttls", help: "start TLS now, after the server's go-ahead", run: () => ({ type: "starttls" }) },
  { name: "secret", help: "send a line that is not echoed or recorded", run: () => ({ type: "ask-secret" }) },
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
    help: "send a file's lines, --startup-wait-ms apart",
    run: async (path, encoding) => ({
      type: "file",
      lines: readUserLines("file", path.replace(/^~(?=\/)/, homedir()), await loadCodec(encoding)),
    }),
  },
  { name: "only", argument: "[REGEX]", help: "show only lines that match; alone, undo that", run: filter("only") },
  { name: "hide", argument: "[REGEX]", help: "hide lines that match; alone, undo that", run: filter("hide") },
  { name: "reconnect", help: "close the connection and connect again", run: () => ({ type: "reconnect" }) },
  { name: "quit", help: "end the conversation", run: () => ({ type: "quit" }) },
];

/** Throws a Failure for a command that cannot be carried out. */
export function runCommand(line: string, encoding: string): Outcome | Promise<Outcome> {
  const [, name = "", argument = ""] = /^(\S*)\s*(.*)$/s.exec(line.trim()) ?? [];
  const command = COMMANDS.find((each) => each.name === name.toLowerCase());
  if (!command) throw localFailure(`unknown command '${name}'; try: ${COMMANDS.map((each) => each.name).join(", ")}`);
  if (command.name === "secret" && argument) return { type: "secret", text: argument };
  const optional = command.argument?.startsWith("[");
  if (!optional && Boolean(argument) !== Boolean(command.argument)) throw localFailure(`usage: ${usageOf(command)}`);
  return command.run(argument, encoding);
}

function sendKey(key: string): Outcome {
  const name = key.toLowerCase();
  const bytes = Object.hasOwn(TELNET_COMMANDS, name) && TELNET_COMMANDS[name];
  if (bytes) return { type: "telnet", name, bytes };
  const letter = /^(?:\^|ctrl[-+])([?-_])$/i.exec(key)?.[1]?.toUpperCase();
  if (!letter) throw localFailure("send takes a control key such as ^C, or one of brk, ip and ayt");
  return { type: "hex", bytes: Uint8Array.of(letter.charCodeAt(0) ^ 0x40) };
}

function filter(kind: FilterKind): Command["run"] {
  return (text) => ({ type: "filter", kind, pattern: text ? regex(text) : undefined });
}

function usageOf({ name, argument }: Command): string {
  return argument ? `${name} ${argument}` : name;
}

function helpText(): string {
  return COMMANDS.map((command) => usageOf(command).padEnd(14) + command.help).join("\n");
}

function parseHex(text: string): Uint8Array {
  const groups = text.split(/[\s,:]+/).map((group) => group.replace(/^0x/i, ""));
  const bad = groups.find((group) => !/^(?:[0-9a-f]{2})*$/i.test(group));
  if (bad !== undefined) throw localFailure(`'${bad.slice(0, 40)}' is not pairs of hex digits; nothing was sent`);
  return Uint8Array.fromHex(groups.join(""));
}
