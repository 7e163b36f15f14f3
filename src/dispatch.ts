import type { Personality } from "./actor/settings.ts";
import { EXIT_LOCAL, failureOf } from "./base/failure.ts";
import { Arguments } from "./cli/arguments.ts";
import { checkClashes, warningsFor } from "./cli/clashes.ts";
import { COMMAND_NAMES } from "./cli/commands.ts";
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

export async function dispatchAndExit(personality: Personality, network: WatchedWorker): Promise<never> {
  const diagnostics = new Diagnostics(personality, new Redactor(secretsInArguments(process.argv)));
  const fail = async (error: unknown): Promise<never> => {
    const failure = failureOf(error, "internal error", EXIT_LOCAL);
    diagnostics.say("error", withoutCredentials(failure.message, process.argv), { details: failure.details });
    await Promise.race([diagnostics.flushed(), Bun.sleep(1000)]);
    process.exit(failure.exitCode);
  };
  process.on("uncaughtException", fail).on("unhandledRejection", fail);
  process.exit(await dispatch(process.argv.slice(2), personality, network).catch(fail));
}

async function dispatch(argv: string[], personality: Personality, network: WatchedWorker): Promise<number> {
  if (argv[0] === LUA_CHILD_FLAG) return (await import("./lua/script.ts")).runLua(argv[1] ?? "");
  const subcommands =
    personality === "confab" && COMMAND_NAMES.some((name) => name === argv[0])
      ? await import("./cli/subcommands.ts")
      : undefined;
  const args = (await subcommands?.commandArguments(argv)) ?? new Arguments(argv, personality);
  const information = await informationFor(args);
  if (information !== undefined) {
    await stdout.write(information);
    return 0;
  }
  const plain = new Diagnostics(personality, new Redactor([]));
  const zoneWarning = process.env.TZ && (await import("./system/time-zone.ts")).adoptTimeZone(process.env.TZ);
  if (zoneWarning) plain.say("warn", zoneWarning);
  if (args.command) subcommands?.expandOperands(args, args.command);
  expandUrl(args);
  checkClashes(args);
  if (args.has("view")) return (await import("./viewer/viewer.ts")).view(viewSettingsOf(args), plain);
  const settings = await settingsOf(args, /(?:^|[\\/])nc(?:\.exe)?$/.test(process.argv0));
  const diagnostics = new Diagnostics(personality, new Redactor(settings.secrets.given), settings.verbosity);
  for (const warning of warningsFor(args, settings)) diagnostics.say("warn", warning);
  await diagnostics.flushed();
  const demo = args.has("demo") ? await (await import("./demo/server.ts")).startDemo(settings) : undefined;
  return new Supervisor(demo ?? settings, diagnostics, network).run();
}

async function informationFor(args: Arguments): Promise<string | undefined> {
  const shell = args.text("completions");
  if (args.has("help") && args.command) return (await import("./cli/help.ts")).commandHelp(args.command);
  if (args.has("help"))
    return (await import("./cli/help.ts")).helpText(args.personality, args.spelling("help") === "-h");
  if (args.has("example")) return (await import("./cli/about.ts")).EXAMPLE_FILES[args.text("example") ?? ""];
  if (args.has("version")) return (await import("./cli/about.ts")).versionText();
  if (args.has("build-info")) return (await import("./cli/about.ts")).buildInfoText();
  return shell && (await import("./cli/completions.ts")).completionScript(shell, args.personality);
}
