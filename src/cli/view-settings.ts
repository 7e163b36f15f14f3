import type { DisplayOptions } from "../actor/settings.ts";
import { moment } from "../base/dates.ts";
import { localFailure } from "../base/failure.ts";
import { regex } from "../text/regex/dialect.ts";
import type { ViewSettings } from "../viewer/viewer.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";
import type { OptionName } from "./options.ts";
import { integer } from "./values.ts";

export function displayOptionsOf(args: Arguments): DisplayOptions {
  const pattern = (text: string): RegExp =>
    regex(args.has("ignore-case") ? text.replace(/^(\(\?i\))?(?=.)/s, "(?i)") : text);
  return {
    showTimes: args.has("show-times"),
    colors: args.text("colors") as DisplayOptions["colors"],
    irc: protocolOf(args) === "irc",
    overwrites: args.scheme === "telnet",
    bare: args.has("bare"),
    only: args.allParsed("only", pattern),
    hide: args.allParsed("hide", pattern),
    highlight: args.allParsed("highlight", pattern),
  };
}

export function viewSettingsOf(args: Arguments): ViewSettings {
  const since = args.parsed("since", moment) ?? -Infinity;
  const until = args.parsed("until", moment) ?? Infinity;
  if (since > until) throw localFailure(`--since ${args.text("since")} is after --until ${args.text("until")}`);
  const lines = (name: OptionName): number | undefined => args.parsed(name, integer(0, 1e6));
  const [before, after] = [lines("before-context") ?? lines("context"), lines("after-context") ?? lines("context")];
  const marks = [...(args.has("sent") ? [">" as const] : []), ...(args.has("received") ? ["<" as const] : [])];
  return {
    marks: marks.length > 0 ? marks : undefined,
    status: args.has("status"),
    around: (before ?? after) === undefined ? undefined : { before: before ?? 0, after: after ?? 0 },
    names: [...args.all("view"), ...args.positionals],
    displayOptions: displayOptionsOf(args),
    span: { since, until },
    tail: args.parsed("tail", integer(0, Infinity)),
    likeGrep: args.command !== undefined,
    follow: args.has("follow"),
    form: args.has("as-script") ? "script" : args.has("count") ? "count" : args.has("json") ? "json" : "text",
    connection: args.parsed("connection", integer(1, Infinity)),
  };
}
