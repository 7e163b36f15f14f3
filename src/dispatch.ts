// Decides what a command line asks for, and does it: print some information, view transcripts, or connect. What only
// some runs need is imported when it is needed, so that the others start sooner.

import type { Personality } from "./actor/settings.ts";
import { EXIT_LOCAL, failureOf } from "./base/failure.ts";
import { programName } from "./base/paths.ts";
import { Arguments } from "./cli/arguments.ts";
import { checkClashes, warningsFor } from "./cli/clashes.ts";
import { isCommandName } from "./cli/commands.ts";
import { secretsInArguments, withoutCredentials } from "./cli/secret-settings.ts";
import { settingsOf } from "./cli/settings.ts";
import { expandUrl } from "./cli/url.ts";
import { viewSettingsOf } from "./cli/view-settings.ts";
import { Diagnostics } from "./output/diagnostics.ts";
import { stdout } from "./output/stdio.ts";
import { Supervisor } from "./supervisor.ts";
import type { WatchedWorker } from "./system/workers.ts";
import { LUA_CHILD_FLAG } from "./system/workers.ts";
import { Redactor } from "./wire/secrets/redactor.ts";

/** How long a last error message may wait for a stderr that nobody reads, before confab exits without it. */
const LAST_MESSAGE_WAIT_MS = 1000;

/** Runs the command line, and exits with its code. `network` is the network worker, which is already starting. */
export async function dispatchAndExit(personality: Personality, network: WatchedWorker): Promise<never> {
  // An error may quote the command line, so it goes through a redactor, which masks the secrets that it is given.
  const diagnostics = new Diagnostics(personality, new Redactor(secretsInArguments(process.argv)));
  const fail = async (error: unknown): Promise<never> => {
    const failure = failureOf(error, "internal error", EXIT_LOCAL);
    diagnostics.say("error", withoutCredentials(failure.message, process.argv), { details: failure.details });
    await Promise.race([diagnostics.flushed(), Bun.sleep(LAST_MESSAGE_WAIT_MS)]);
    process.exit(failure.exitCode);
  };
  process.on("uncaughtException", fail);
  process.on("unhandledRejection", fail);

  const exitCode = await dispatch(process.argv.slice(2), personality, network).catch(fail);
  process.exit(exitCode);
}

/** Returns the exit code. */
async function dispatch(argv: string[], personality: Personality, network: WatchedWorker): Promise<number> {
  // --lua-exec runs its script in a second copy of confab, which is started with this flag.
  if (argv[0] === LUA_CHILD_FLAG) {
    const { runLua } = await import("./lua/script.ts");
    return runLua(argv[1] ?? "");
  }

  const args = await readArguments(argv, personality);
  const information = await informationFor(args);
  if (information !== undefined) {
    await stdout.write(information);
    return 0;
  }

  const diagnostics = new Diagnostics(personality, new Redactor([]));
  if (process.env.TZ) {
    const { adoptTimeZone } = await import("./system/time-zone.ts");
    const warning = adoptTimeZone(process.env.TZ);
    if (warning) diagnostics.say("warn", warning);
  }

  // A command's operands and a URL both stand for options, so they are expanded before the options are checked.
  if (args.command) {
    const { expandOperands } = await import("./cli/subcommands.ts");
    expandOperands(args, args.command);
  }
  expandUrl(args);
  checkClashes(args);

  if (!args.has("view")) return connectOrListen(args, network);
  const { view } = await import("./viewer/viewer.ts");
  return view(viewSettingsOf(args), diagnostics);
}

async function readArguments(argv: string[], personality: Personality): Promise<Arguments> {
  const mayBeCommand = personality === "confab" && (isCommandName(argv[0]) || argv[0] === "help");
  if (!mayBeCommand) return new Arguments(argv, personality);
  const { commandArguments, helpArguments } = await import("./cli/subcommands.ts");
  return argv[0] === "help" ? helpArguments(argv) : commandArguments(argv);
}

/** The text that an option such as --help or --version asks for, if there is such an option. */
async function informationFor(args: Arguments): Promise<string | undefined> {
  if (args.has("help")) {
    const { commandHelp, helpText } = await import("./cli/help.ts");
    const short = args.spelling("help") === "-h";
    return args.command ? commandHelp(args.command, short) : helpText(args.personality, short);
  }

  const example = args.text("example");
  if (example !== undefined || args.has("version") || args.has("build-info")) {
    const { buildInfoText, EXAMPLE_FILES, versionText } = await import("./cli/about.ts");
    if (example !== undefined) return EXAMPLE_FILES[example];
    return args.has("version") ? versionText() : buildInfoText();
  }

  const shell = args.text("completions");
  if (shell === undefined) return undefined;
  const { completionScript } = await import("./cli/completions.ts");
  return completionScript(shell, args.personality);
}

async function connectOrListen(args: Arguments, network: WatchedWorker): Promise<number> {
  const isNamedNc = programName(process.argv0, process.platform) === "nc";
  let settings = await settingsOf(args, isNamedNc);

  const diagnostics = new Diagnostics(args.personality, new Redactor(settings.secrets.given), settings.verbosity);
  for (const warning of warningsFor(args, settings)) diagnostics.say("warn", warning);
  await diagnostics.flushed();

  if (args.has("demo")) {
    const { startDemo } = await import("./demo/server.ts");
    settings = await startDemo(settings);
  }
  return new Supervisor(settings, diagnostics, network).run();
}
