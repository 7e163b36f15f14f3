// Reads a command line that begins with view, check or mock. It tells such a command from a host of the same name, and
// turns the command's operands (its files and its target) into the options that do its work.

import { type CommandDef, defineCommand, runCommand } from "citty";
import { localFailure } from "../base/failure.ts";
import { parseTarget } from "../base/target.ts";
import { withWildcardsExpanded } from "../system/file-names.ts";
import { Arguments } from "./arguments.ts";
import { COMMAND_NAMES, COMMANDS, type CommandName } from "./commands.ts";
import { LISTENING, VIEWING } from "./option-sets.ts";
import type { OptionName } from "./options.ts";
import { port, portRange } from "./ports.ts";
import { integer } from "./values.ts";

/** These make a whole command line of plain confab, whatever its first word is. */
const NEEDS_NO_HOST: OptionName[] = ["view", "version", "build-info", "completions"];
/** With one of these, a host needs no port after it. */
const NEEDS_NO_PORT: OptionName[] = ["protocol", "starttls", "unixsock", "view", ...LISTENING];
/** confab mock takes FILE HOST PORT at most. */
const MAX_MOCK_OPERANDS = 3;

/** Reads a command line whose first word is the name of a command. If that word is a host, `command` is left unset. */
export async function commandArguments(argv: string[]): Promise<Arguments> {
  if (namesHost(argv)) return new Arguments(argv, "confab");

  // citty finds the command. Its own parser would accept unknown flags, so `Arguments` reads the rest.
  const { promise, resolve } = Promise.withResolvers<Arguments>();
  const define = (name: CommandName): CommandDef =>
    defineCommand({
      meta: { name, description: COMMANDS[name].summary },
      run: ({ rawArgs }) => resolve(new Arguments(rawArgs, "confab", name)),
    });
  const subCommands = Object.fromEntries(COMMAND_NAMES.map((name) => [name, define(name)]));
  await runCommand(defineCommand({ meta: { name: "confab" }, subCommands }), { rawArgs: argv });
  return promise;
}

/** Reads a command line whose first word is "help". That word is a host if a port or an option follows it. */
export function helpArguments(argv: string[]): Arguments {
  const [, topic = "help", ...rest] = argv;
  const isOneWord = rest.length === 0 && !topic.startsWith("-");
  if (!isOneWord || namesHost(argv)) return new Arguments(argv, "confab");

  const command = COMMAND_NAMES.find((name) => name === topic);
  if (command || topic === "help") return new Arguments(["--help"], "confab", command);
  throw localFailure(`'${topic}' is neither a command nor a port; the commands are ${COMMAND_NAMES.join(", ")}`);
}

/** Whether the line makes sense with its first word as a host. `confab view 80` connects to a host named view. */
function namesHost(argv: string[]): boolean {
  let args: Arguments;
  try {
    args = new Arguments(argv, "confab");
  } catch {
    return false;
  }
  if (NEEDS_NO_HOST.some((name) => args.has(name))) return true;
  if (VIEWING.some((name) => args.has(name))) return false;

  const [, ...ports] = args.positionals;
  if (ports.length === 0) return !args.has("help") && NEEDS_NO_PORT.some((name) => args.has(name));
  if (ports.length > 1 && !args.has("zero")) return false;
  return ports.every((text) => isPort(text, args));
}

/** A number, a service's name and a range all count. */
function isPort(text: string, args: Arguments): boolean {
  const parse = portRange(port(0, args.has("udp") ? "udp" : "tcp"));
  try {
    return parse(text).length > 0;
  } catch {
    return false;
  }
}

/**
 * Moves a command's files out of the positionals and into the option of the same name, so that `confab check a b 25`
 * becomes `--check a b 25`. Only the target is left among the positionals.
 */
export function expandOperands(args: Arguments, name: CommandName): void {
  const { positionals } = args;
  const spelling = `confab ${name}`;
  const usage = `usage: ${spelling} [OPTIONS] ${COMMANDS[name].operands} (see ${spelling} --help)`;
  const missing = (what: string): Error => localFailure(`no ${what} given; ${usage}`);

  // In "confab view -n FILE", -n has taken the file. Its value is checked first, as that error says more.
  args.parsed("tail", integer(0, Infinity));
  if (name === "mock" && positionals.length > MAX_MOCK_OPERANDS)
    throw localFailure(`${spelling} takes one FILE, and then a TARGET`);
  if (args.trailing?.length === 0) throw missing("COMMAND");
  // The command that confab mock runs may connect any number of times.
  if (args.trailing) args.imply("keep-open", [""], spelling);

  const named = positionals.splice(0, fileCount(args, name));
  const files = name === "check" ? named.flatMap(withWildcardsExpanded) : named;
  if (files.length === 0 || files.some(isUrl)) throw missing(name === "view" ? "transcript" : "script");
  if (files.includes("")) throw localFailure(`${spelling} needs a file name, not an empty one`);
  if (name !== "view" && positionals.length === 0) throw missing("TARGET");

  args.imply(name, files, spelling);
  if (name === "mock") args.imply("listen", [""], spelling);
}

/** How many of the first operands are files. */
function fileCount(args: Arguments, name: CommandName): number {
  if (name === "view") return args.positionals.length;
  if (name === "mock") return 1;
  return Math.max(0, args.positionals.length - targetLength(args));
}

/** How many of the last operands of confab check are the target. It is 0 if the target seems to have been forgotten. */
function targetLength(args: Arguments): number {
  const [last = "", beforeLast] = args.positionals.toReversed();
  if (args.has("unixsock") || isUrl(last)) return 1;

  const hasPort = parseTarget(last).port !== undefined;
  if (hasPort && !isNonEmptyFile(last)) return 1;
  if (beforeLast === undefined) return 0;

  // A port follows a host, unless the word before it is plainly a script.
  if (/^\d+$/.test(last) || isPort(last, args)) return beforeLast.endsWith(".confab") ? 0 : 2;
  // A host alone is a target too, since a protocol can give the port.
  return isNonEmptyFile(last) ? 0 : 1;
}

function isNonEmptyFile(path: string): boolean {
  return Bun.file(path).size > 0;
}

function isUrl(text: string): boolean {
  return parseTarget(text).scheme !== undefined;
}
