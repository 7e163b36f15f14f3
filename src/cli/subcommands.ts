// Tells a command from a host of the same name, and turns its operands into the options that do its work.
import { type CommandDef, defineCommand, runCommand } from "citty";
import { localFailure } from "../base/failure.ts";
import { parseTarget } from "../base/target.ts";
import { Arguments } from "./arguments.ts";
import type { CommandName } from "./commands.ts";
import { COMMAND_NAMES, COMMANDS } from "./commands.ts";
import { LISTENING, VIEWING } from "./option-sets.ts";
import type { OptionName } from "./options.ts";
import { integer, port, portRange } from "./values.ts";

/** With one of these, a host needs no port after it. */
const NEEDS_NO_PORT: OptionName[] = ["protocol", "starttls", "unixsock", "view", ...LISTENING];

export function cittyCommands(run?: (name: CommandName, argv: string[]) => void): CommandDef {
  const define = (name: CommandName): CommandDef =>
    defineCommand({ meta: { name, description: COMMANDS[name].summary }, run: ({ rawArgs }) => run?.(name, rawArgs) });
  return defineCommand({
    meta: { name: "confab" },
    subCommands: Object.fromEntries(COMMAND_NAMES.map((name) => [name, define(name)])),
  });
}

/** Reads a command line whose first word is the name of a command. */
export async function commandArguments(argv: string[]): Promise<Arguments> {
  if (namesHost(argv)) return new Arguments(argv, "confab");
  const { promise, resolve } = Promise.withResolvers<Arguments>();
  // citty finds the command. Its own parser would accept unknown flags.
  await runCommand(
    cittyCommands((name, rest) => resolve(new Arguments(rest, "confab", name))),
    { rawArgs: argv },
  );
  return promise;
}

/** `confab view 80` connected to a host named view before there were commands, and it still does. */
function namesHost(argv: string[]): boolean {
  try {
    const args = new Arguments(argv, "confab");
    const [, ...ports] = args.positionals;
    if ((["view", "version", "build-info", "completions"] as const).some((name) => args.has(name))) return true;
    if (args.names().some((name) => VIEWING.includes(name))) return false;
    if (ports.length === 0) return !args.has("help") && NEEDS_NO_PORT.some((name) => args.has(name));
    return (ports.length === 1 || args.has("zero")) && ports.every((text) => isPort(text, args));
  } catch {
    return false;
  }
}

function isPort(text: string, args: Arguments): boolean {
  try {
    return portRange(port(0, args.has("udp") ? "udp" : "tcp"))(text).length > 0;
  } catch {
    return false;
  }
}

/** Leaves the target alone among the positionals. */
export function expandOperands(args: Arguments, name: CommandName): void {
  const { positionals } = args;
  const spelling = `confab ${name}`;
  const refuse = (missing: string): Error =>
    localFailure(
      `no ${missing} given; usage: ${spelling} [OPTIONS] ${COMMANDS[name].operands} (see ${spelling} --help)`,
    );
  // "confab view -n FILE" has a wrong number, and not just a missing file.
  args.parsed("tail", integer(0, Infinity));
  if (name === "mock" && positionals.length > 3) throw localFailure(`${spelling} takes one FILE, and then a TARGET`);
  if (args.trailing?.length === 0) throw refuse("COMMAND");
  if (args.trailing) args.imply("keep-open", [""], spelling);
  const fileCount =
    name === "view" ? positionals.length : name === "mock" ? 1 : positionals.length - targetLength(args);
  const files = positionals.splice(0, Math.max(0, fileCount));
  if (files.length === 0 || files.some(isUrl)) throw refuse(name === "view" ? "transcript" : "script");
  if (files.includes("")) throw localFailure(`${spelling} needs a file name, not an empty one`);
  if (name !== "view" && positionals.length === 0) throw refuse("TARGET");
  args.imply(name, files, spelling);
  if (name === "mock") args.imply("listen", [""], spelling);
}

/** How many of the last operands are the target. */
function targetLength(args: Arguments): number {
  const [last = "", before] = args.positionals.toReversed();
  const isScript = (text: string): boolean => Bun.file(text).size > 0;
  if (args.has("unixsock") || isUrl(last) || (parseTarget(last).port !== undefined && !isScript(last))) return 1;
  if (before !== undefined && (/^\d+$/.test(last) || isPort(last, args))) return before.endsWith(".confab") ? 0 : 2;
  return before === undefined || isScript(last) ? 0 : 1;
}

function isUrl(text: string): boolean {
  return parseTarget(text).scheme !== undefined;
}
