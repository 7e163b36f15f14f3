import type { DisplayOptions } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { moment } from "../base/moment.ts";
import { regex } from "../text/regex/dialect.ts";
import type { ViewSettings } from "../viewer/viewer.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";
import { integer } from "./values.ts";

export function displayOptionsOf(args: Arguments): DisplayOptions {
  return {
    showTimes: args.has("show-times"),
    colors: args.text("colors") as DisplayOptions["colors"],
    irc: protocolOf(args) === "irc",
    overwrites: args.scheme === "telnet",
    bare: args.has("bare"),
    only: args.allParsed("only", regex),
    hide: args.allParsed("hide", regex),
  };
}

export function viewSettingsOf(args: Arguments): ViewSettings {
  const since = args.parsed("since", moment) ?? -Infinity;
  const until = args.parsed("until", moment) ?? Infinity;
  if (since > until) throw localFailure(`--since ${args.text("since")} is after --until ${args.text("until")}`);
  return {
    names: [...args.all("view"), ...args.positionals],
    displayOptions: displayOptionsOf(args),
    span: { since, until },
    tail: args.parsed("tail", integer(0, Infinity)),
    wholeMessages: args.command !== undefined,
    follow: args.has("follow"),
    form: args.has("as-script") ? "script" : args.has("json") ? "json" : "text",
    connection: args.parsed("connection", integer(1, Infinity)),
  };
}
