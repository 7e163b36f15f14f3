import { closeSync, openSync, readFileSync, statSync } from "node:fs";
import type { CheckSettings, ScriptSettings } from "../actor/settings.ts";
import { EXIT_LOCAL, type Failure, failureOf, localFailure } from "../base/failure.ts";
import { positiveTime } from "../base/units.ts";
import type { Codec } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import { Pattern } from "../text/regex/pattern.ts";
import { readUserLines } from "../text/text-file.ts";
import { clientReaders } from "../wire/protocols/index.ts";
import { checkScript, falsePasses } from "../wire/script/check.ts";
import { namesInStep, parseScript, ScriptError, variablesIn } from "../wire/script/parse.ts";
import { maskedStep } from "../wire/script/report.ts";
import type { Values } from "../wire/script/template.ts";
import { NAME } from "../wire/script/template.ts";
import { KnownSecrets } from "../wire/secrets/known.ts";
import { type Arguments, protocolOf } from "./arguments.ts";
import { integer } from "./values.ts";

export interface Scripts {
  scripts: ScriptSettings[];
  checks: CheckSettings | undefined;
  /** What would let --check pass though it should not. It is released, so it warns where confab check refuses. */
  warnings: string[];
}

/** Reads the scripts of --script, --check or --mock, or of a command, and checks all of them. */
export function scriptsOf(args: Arguments, codec: Codec, secure: boolean): Scripts {
  const junit = args.text("junit");
  if (junit) prepareReport(junit);
  const flag = args.has("mock") ? "mock" : args.has("check") ? "check" : "script";
  const given: Values = new Map(args.all("set").map((text) => setting(text, args.spelling("set"))));
  const warnings: string[] = [];
  const doubt = (failure: Failure): void => {
    if (args.command === "check") throw failure;
    warnings.push(failure.message);
  };
  const paths = flag === "check" ? args.all(flag) : args.all(flag).slice(-1);
  if (paths.length < args.all(flag).length) warnings.push(`only the last --${flag} is played`);
  const scripts = paths.map((path): ScriptSettings => {
    const lines = readUserLines("script", path, codec);
    const located = (error: ScriptError): Failure => failureAt(path, lines, error, args, codec);
    try {
      const steps = parseScript(lines, protocolOf(args));
      // A check with nothing in it would pass, whatever the server did.
      if (steps.length === 0 && flag !== "script") throw localFailure(`${path}: the script has no steps`);
      const values = new Map(given);
      for (const name of variablesIn(steps)) {
        const value = process.env[name.slice(1)];
        if (value !== undefined) values.set(name, value);
      }
      checkScript(steps, flag === "mock" ? "server" : "client", values, secure);
      if (flag === "check") for (const error of falsePasses(steps, values)) doubt(located(error));
      return {
        role: flag === "script" ? "login" : flag,
        path,
        steps,
        values,
        hasSecrets: variablesIn(steps).length > 0,
      };
    } catch (error) {
      throw error instanceof ScriptError ? located(error) : error;
    }
  });
  const used = new Set(scripts.flatMap(({ steps }) => steps.flatMap(namesInStep)));
  const unused = flag === "check" ? [...given.keys()].find((name) => !used.has(name)) : undefined;
  if (unused) doubt(localFailure(`${args.spelling("set")} ${unused}: no script has {{${unused}}}`));
  const inTurn = flag === "check" && (args.command || scripts.length > 1 || args.has("retry-for"));
  return { scripts, checks: inTurn ? checksOf(args, scripts) : undefined, warnings };
}

function checksOf(args: Arguments, scripts: ScriptSettings[]): CheckSettings {
  const junit = args.text("junit");
  const jobs = args.parsed("jobs", integer(1, 1000)) ?? 1;
  return {
    kind: "check",
    scripts,
    retryFor: args.parsed("retry-for", positiveTime),
    summarises: args.command !== undefined,
    jobs,
    maxTime: args.parsed("max-time", positiveTime),
    junit,
  };
}

/** Empties the report now, so that a bad path is refused at once, and an old report cannot pass for this run's. */
function prepareReport(path: string): void {
  // In "--junit *.confab" the report's name was forgotten.
  const old = statSync(path, { throwIfNoEntry: false })?.isFile() ? readFileSync(path, "utf8").trimStart() : "";
  if (old && !/^<(?:\?xml|testsuite)/.test(old))
    throw localFailure(`--junit would replace ${path}, which is not a report; give the report a name of its own`);
  try {
    closeSync(openSync(path, "w"));
  } catch (error) {
    throw failureOf(error, `cannot write ${path}`, EXIT_LOCAL);
  }
}

/** A script's lines are never cut, however long they are. */
export function longestStep(scripts: ScriptSettings[]): number {
  const lengths = scripts.flatMap(({ steps }) => steps.map(({ source }) => Buffer.byteLength(source) + 2));
  return lengths.reduce((longest, length) => Math.max(longest, length), 0);
}

function failureAt(
  path: string,
  lines: string[],
  { message, step }: ScriptError,
  args: Arguments,
  codec: Codec,
): Failure {
  const patterns = args.allParsed("redact", (text) => new Pattern(regex(text)));
  const rules = { readers: clientReaders(protocolOf(args), true), patterns, messages: false, warn: () => {} };
  const shown =
    maskedStep([...lines.slice(0, step.number - 1), step.source], rules, new KnownSecrets(codec), codec) ?? step.source;
  return Object.assign(localFailure(`${path}:${step.number}: ${message}`), { details: [`  ${shown.slice(0, 300)}`] });
}

function setting(text: string, flag: string): [string, string] {
  const [name = "", ...value] = text.split("=");
  if (!NAME.test(name) || value.length === 0)
    throw localFailure(`${flag} takes NAME=VALUE, with a name of letters, digits, _ and -`);
  if (/[\r\n\0]/.test(text)) throw localFailure(`--set ${name}: a value cannot hold a CR, LF or NUL`);
  return [name, value.join("=")];
}
