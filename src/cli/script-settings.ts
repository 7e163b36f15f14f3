// Reads the scripts that a run is to play, and finds their faults before any connection is made. A script is a file of
// steps: lines to send, and lines to expect. This file is loaded only if there is a script.

import { closeSync, openSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { CheckSettings, ScriptSettings } from "../actor/settings.ts";
import { EXIT_LOCAL, type Failure, failureOf, localFailure } from "../base/failure.ts";
import { parsePositiveDuration } from "../base/units.ts";
import { absoluteOnWindows } from "../system/file-names.ts";
import type { Codec } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import { Pattern } from "../text/regex/pattern.ts";
import { readUserLines } from "../text/text-file.ts";
import { clientReaders } from "../wire/protocols/index.ts";
import { checkScript, falsePasses, likelySlips, unusedCaptures } from "../wire/script/check.ts";
import { namesInStep, parseScript, ScriptError, variablesIn } from "../wire/script/parse.ts";
import { maskedStep } from "../wire/script/report.ts";
import { NAME, type Values } from "../wire/script/template.ts";
import { KnownSecrets } from "../wire/secrets/known.ts";
import { type Arguments, protocolOf } from "./arguments.ts";
import { integer, lineLength } from "./values.ts";

/** Each job holds a connection open, so this keeps a mistyped --jobs from using up the descriptors. */
const MAX_JOBS = 1000;
/** An error quotes this much of a step: enough to recognise it, without filling the screen. */
const MAX_QUOTED_LENGTH = 300;

/** .confab with a letter missing, two letters swapped, or the .txt that an editor may add. */
const MISSPELT_EXTENSION = /\.(?:conf[ab]|con[fa]b|conab|cofab|cnfab|confba|conafb|cofnab|confab\.txt)$/i;

/** The scripts of a run. */
export interface LoadedScripts {
  scripts: ScriptSettings[];
  /** Set if the scripts are run as checks, each on a connection of its own. A lone --check is not: a client plays it. */
  checks: CheckSettings | undefined;
  warnings: string[];
}

/** What is the same for every script of a run. */
interface LoadContext {
  args: Arguments;
  /** The option that names the scripts. */
  flag: "script" | "check" | "mock";
  codec: Codec;
  secure: boolean;
  /** The values of --set. */
  givenValues: Values;
  warnings: string[];
}

/**
 * Reads and checks the scripts of --script, --check or --mock, or of a command. `secure` says that the connection has
 * TLS before a script begins, so that the script cannot start it again.
 */
export function scriptsOf(args: Arguments, codec: Codec, secure: boolean): LoadedScripts {
  const junit = args.text("junit");
  if (junit) prepareReport(junit);

  const flag = (["mock", "check"] as const).find((name) => args.has(name)) ?? "script";
  const givenValues: Values = new Map(args.all("set").map((text) => parseAssignment(text, args.spelling("set"))));
  const warnings: string[] = [];
  const context: LoadContext = { args, flag, codec, secure, givenValues, warnings };

  const paths =
    flag === "check" ? args.all(flag).flatMap((path) => scriptsAt(path, warnings)) : args.all(flag).slice(-1);
  if (paths.length < args.all(flag).length) warnings.push(`only the last --${flag} is played`);
  const scripts = paths.map((path) => loadScript(path, context));
  if (flag !== "check") return { scripts, checks: undefined, warnings };

  const usedNames = new Set(scripts.flatMap(({ steps }) => steps.flatMap(namesInStep)));
  const unused = [...givenValues.keys()].find((name) => !usedNames.has(name));
  if (unused) refuseOrWarn(localFailure(`${args.spelling("set")} ${unused}: no script has {{${unused}}}`), context);

  const isLoneCheck = !args.command && scripts.length <= 1 && !args.has("retry-for");
  return { scripts, checks: isLoneCheck ? undefined : checksOf(args, scripts), warnings };
}

/** A folder stands for every .confab file under it, in order of name. Any other path stands for itself. */
function scriptsAt(path: string, warnings: string[]): string[] {
  if (!isFolder(path)) return [path];

  let names: string[];
  try {
    names = readdirSync(absoluteOnWindows(path), { recursive: true, encoding: "utf8" });
  } catch (error) {
    throw failureOf(error, `cannot read the folder ${path}`, EXIT_LOCAL);
  }
  const paths = names.filter((name) => /\.confab$/i.test(name)).map((name) => join(path, name));
  for (const name of names.filter((each) => MISSPELT_EXTENSION.test(each))) {
    warnings.push(`${join(path, name)} is not played, as its name does not end in .confab`);
  }
  const files = paths.filter((each) => !isFolder(each)).sort();
  if (files.length === 0) throw localFailure(`there is no .confab file under ${path}`);
  return files;
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    // Reading the path as a file will report what is wrong with it.
    return false;
  }
}

function loadScript(path: string, context: LoadContext): ScriptSettings {
  const { args, flag, codec, secure, givenValues } = context;
  const lines = readUserLines("script", path, codec);
  try {
    const steps = parseScript(lines, protocolOf(args));
    // A check or a mock with nothing in it would pass, whatever the peer did.
    if (steps.length === 0 && flag !== "script") throw localFailure(`${path}: the script has no steps`);

    const variables = variablesIn(steps);
    const values = withEnvironment(givenValues, variables);
    checkScript(steps, flag === "mock" ? "server" : "client", values, secure);
    const withCloseCode = steps.find((step) => step.kind === "close" && step.code !== undefined);
    if (withCloseCode && !args.websocket) throw new ScriptError("only a WebSocket has close codes", withCloseCode);
    if (flag === "check") {
      for (const error of falsePasses(steps, values)) refuseOrWarn(failureAt(path, lines, error, context), context);
      for (const error of [...unusedCaptures(steps, values), ...likelySlips(steps)]) {
        context.warnings.push(failureAt(path, lines, error, context).message);
      }
    }
    const role = flag === "script" ? "login" : flag;
    const maxLineLength = args.parsed("max-line-length", lineLength);
    return { role, path, steps, values, hasSecrets: variables.length > 0, maxLineLength };
  } catch (error) {
    throw error instanceof ScriptError ? failureAt(path, lines, error, context) : error;
  }
}

/** Adds those of the environment variables that are set. Each of `variables` is a name with its "$". */
function withEnvironment(givenValues: Values, variables: string[]): Values {
  const values = new Map(givenValues);
  for (const variable of variables) {
    const value = process.env[variable.slice(1)];
    if (value !== undefined) values.set(variable, value);
  }
  return values;
}

/**
 * For a fault that could let a check pass though it should not. confab check refuses such a script. --check only
 * warns, so that the scripts that people already run with it go on working.
 */
function refuseOrWarn(failure: Failure, { args, warnings }: LoadContext): void {
  if (args.command === "check") throw failure;
  warnings.push(failure.message);
}

/** Words a fault as "FILE:LINE: message", and quotes the step under that, with any password in it masked. */
function failureAt(path: string, lines: string[], { message, step }: ScriptError, context: LoadContext): Failure {
  const { args, codec } = context;
  const patterns = args.allParsed("redact", (text) => new Pattern(regex(text)));
  const rules = { readers: clientReaders(protocolOf(args), true), patterns, messages: false, warn: () => {} };
  // The lines before the step say whether it is a part of a login.
  const linesSoFar = [...lines.slice(0, step.number - 1), step.source];
  const quoted = maskedStep(linesSoFar, rules, new KnownSecrets(codec), codec) ?? step.source;

  const failure = localFailure(`${path}:${step.number}: ${message}`);
  failure.details = [`  ${quoted.slice(0, MAX_QUOTED_LENGTH)}`];
  return failure;
}

/** Reads the NAME=VALUE of --set. The value may be a secret, so no message repeats it. */
function parseAssignment(text: string, flag: string): [name: string, value: string] {
  const [name = "", ...valueParts] = text.split("=");
  if (!NAME.test(name) || valueParts.length === 0)
    throw localFailure(`${flag} takes NAME=VALUE, with a name of letters, digits, _ and -`);
  if (/[\r\n\0]/.test(text)) throw localFailure(`--set ${name}: a value cannot hold a CR, LF or NUL`);
  return [name, valueParts.join("=")];
}

function checksOf(args: Arguments, scripts: ScriptSettings[]): CheckSettings {
  return {
    kind: "check",
    scripts,
    jobs: args.parsed("jobs", integer(1, MAX_JOBS)) ?? 1,
    retryFor: args.parsed("retry-for", parsePositiveDuration),
    maxTime: args.parsed("max-time", parsePositiveDuration),
    summarises: args.command !== undefined,
    junit: args.text("junit"),
  };
}

/** Empties the report now, so that a bad path is refused at once, and an old report cannot pass for this run's. */
function prepareReport(path: string): void {
  // In "--junit *.confab" the report's name was forgotten, and the path is that of a script, which must not be emptied.
  const isFile = statSync(path, { throwIfNoEntry: false })?.isFile();
  const contents = isFile ? readFileSync(path, "utf8").trimStart() : "";
  if (contents && !/^<(?:\?xml|testsuite)/.test(contents))
    throw localFailure(`--junit would replace ${path}, which is not a report; give the report a name of its own`);

  try {
    closeSync(openSync(path, "w"));
  } catch (error) {
    throw failureOf(error, `cannot write ${path}`, EXIT_LOCAL);
  }
}

/** The bytes in the longest step of any script, with a CR LF. A received line must be allowed to be this long. */
export function longestStep(scripts: ScriptSettings[]): number {
  const lengths = scripts.flatMap(({ steps }) => steps.map(({ source }) => Buffer.byteLength(source) + "\r\n".length));
  return lengths.reduce((longest, length) => Math.max(longest, length), 0);
}
