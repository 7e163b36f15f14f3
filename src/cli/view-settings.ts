// Reads the options that say how lines are shown, on a live connection or from a transcript, and those that only the
// viewer of transcripts has.

import type { DisplayOptions } from "../actor/settings.ts";
import { parseMoment } from "../base/dates.ts";
import { localFailure } from "../base/failure.ts";
import { regex } from "../text/regex/dialect.ts";
import type { ViewSettings } from "../viewer/viewer.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";
import type { OptionName } from "./options.ts";
import { integer } from "./values.ts";

/** The lines before a match are held in memory, so -A, -B and -C have a bound, which is far above any real use. */
const MAX_CONTEXT_LINES = 1_000_000;

/** The filters, colours and times of the lines that are shown. */
export function displayOptionsOf(args: Arguments): DisplayOptions {
  const pattern = (source: string): RegExp => regex(args.has("ignore-case") ? ignoringCase(source) : source);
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

/** Puts (?i) before a pattern, unless it is there already or the pattern is empty. */
function ignoringCase(source: string): string {
  return source.replace(/^(\(\?i\))?(?=.)/s, "(?i)");
}

/** The settings of confab view, and of --view. */
export function viewSettingsOf(args: Arguments): ViewSettings {
  const since = args.parsed("since", parseMoment) ?? -Infinity;
  const until = args.parsed("until", parseMoment) ?? Infinity;
  if (since > until) throw localFailure(`--since ${args.text("since")} is after --until ${args.text("until")}`);
  return {
    marks: marksOf(args),
    status: args.has("status"),
    context: contextLinesOf(args),
    names: [...args.all("view"), ...args.positionals],
    displayOptions: displayOptionsOf(args),
    timeRange: { since, until },
    tail: args.parsed("tail", integer(0, Infinity)),
    likeGrep: args.command !== undefined,
    follow: args.has("follow"),
    form: outputFormOf(args),
    connection: args.parsed("connection", integer(1, Infinity)),
  };
}

/** The marks of the lines to search: ">" for those that were sent, and "<" for those received. Undefined means all. */
function marksOf(args: Arguments): ViewSettings["marks"] {
  const marks: ViewSettings["marks"] = [];
  if (args.has("sent")) marks.push(">");
  if (args.has("received")) marks.push("<");
  return marks.length > 0 ? marks : undefined;
}

/** As in grep, -A and -B each win over -C. */
function contextLinesOf(args: Arguments): ViewSettings["context"] {
  const lineCount = (name: OptionName): number | undefined => args.parsed(name, integer(0, MAX_CONTEXT_LINES));
  const before = lineCount("before-context") ?? lineCount("context");
  const after = lineCount("after-context") ?? lineCount("context");
  if (before === undefined && after === undefined) return undefined;
  return { before: before ?? 0, after: after ?? 0 };
}

function outputFormOf(args: Arguments): ViewSettings["form"] {
  if (args.has("as-script")) return "script";
  if (args.has("count")) return "count";
  return args.has("json") ? "json" : "text";
}
