import type { ScriptSettings } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import type { Codec } from "../text/encoding.ts";
import { Pattern, regex } from "../text/regex/pattern.ts";
import { readUserLines } from "../text/text-file.ts";
import { clientReaders } from "../wire/protocols/index.ts";
import { checkScript, parseScript, ScriptError, variablesIn } from "../wire/script/parse.ts";
import { maskedStep } from "../wire/script/report.ts";
import { NAME, type Values } from "../wire/script/template.ts";
import { KnownSecrets } from "../wire/secrets/known.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";

/** Reads the script of --script, --check or --mock, or each of those of confab check, and checks all of it. */
export function scriptsOf(args: Arguments, codec: Codec, secure: boolean): ScriptSettings[] {
  const flag = args.has("mock") ? "mock" : args.has("check") ? "check" : "script";
  const paths = args.command ? args.all(flag) : args.all(flag).slice(-1);
  return paths.map((path) => scriptOf(path, flag, args, codec, secure));
}

function scriptOf(
  path: string,
  flag: "script" | "check" | "mock",
  args: Arguments,
  codec: Codec,
  secure: boolean,
): ScriptSettings {
  const values: Values = new Map(args.all("set").map((text) => setting(text, args.spelling("set"))));
  const lines = readUserLines("script", path, codec);
  const protocol = protocolOf(args);
  try {
    const steps = parseScript(lines, protocol);
    // A check with nothing in it would pass, whatever the server did.
    if (steps.length === 0 && flag !== "script") throw localFailure(`${path}: the script has no steps`);
    for (const name of variablesIn(steps)) {
      const value = process.env[name.slice(1)];
      if (value !== undefined) values.set(name, value);
    }
    checkScript(steps, flag === "mock" ? "server" : "client", values, secure);
    return { role: flag === "script" ? "login" : flag, path, steps, values, hasSecrets: variablesIn(steps).length > 0 };
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    const failure = localFailure(`${path}:${error.step.number}: ${error.message}`);
    const { number, source } = error.step;
    const patterns = args.allParsed("redact", (text) => new Pattern(regex(text)));
    const rules = { readers: clientReaders(protocol, true), patterns, messages: false, warn: () => {} };
    const shown = maskedStep([...lines.slice(0, number - 1), source], rules, new KnownSecrets(codec), codec) ?? source;
    throw Object.assign(failure, { details: [`  ${shown.slice(0, 300)}`] });
  }
}

function setting(text: string, flag: string): [string, string] {
  const [name = "", ...value] = text.split("=");
  if (!NAME.test(name) || value.length === 0)
    throw localFailure(`${flag} takes NAME=VALUE, with a name of letters, digits, _ and -`);
  if (/[\r\n\0]/.test(text)) throw localFailure(`--set ${name}: a value cannot hold a CR, LF or NUL`);
  return [name, value.join("=")];
}
