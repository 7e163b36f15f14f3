// Reads the options that say how lines are shown, on a live connection or from a transcript, and those that only the
// viewer of transcripts has.

import type { DisplayOptions } from "../actor/settings.ts";
import { formatAddress, splitHostPort, unmapped } from "../base/address.ts";
import { parseMoment } from "../base/dates.ts";
import { localFailure } from "../base/failure.ts";
import { stdout } from "../output/stdio.ts";
import { withWildcardsExpanded } from "../system/file-names.ts";
import { regex } from "../text/regex/dialect.ts";
import type { Senders, ViewSettings } from "../viewer/settings.ts";
import { isChannel } from "../wire/irc/names.ts";
import type { Arguments } from "./arguments.ts";
import { protocolOf } from "./arguments.ts";
import type { OptionName } from "./options.ts";
import { integer } from "./values.ts";

/** The lines before a match are held in memory, so -A, -B and -C have a bound, which is far above any real use. */
const MAX_CONTEXT_LINES = 1_000_000;

/** The filters, colours and times of the lines that are shown. */
export function displayOptionsOf(args: Arguments): DisplayOptions {
  const pattern = (source: string): RegExp => regex(args.has("ignore-case") ? ignoringCase(source) : source);
  const pretty = args.has("pretty");
  const takesColours = stdout.isTerminal && process.env.TERM !== "dumb";
  const coloursOfChat = takesColours ? "show" : "strip";
  const colors = (args.text("colors") as DisplayOptions["colors"]) ?? (pretty ? coloursOfChat : undefined);
  return {
    showTimes: args.has("show-times") || args.has("show-dates"),
    showDates: args.has("show-dates"),
    pretty,
    // A nick gets its colour from a code in the text, as if the peer had sent that.
    nickColours: takesColours && colors === "show" && !process.env.NO_COLOR,
    bell: args.has("bell"),
    colors,
    irc: pretty || protocolOf(args) === "irc",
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
    senders: args.has("from") ? sendersOf(args.allParsed("from", oneWord)) : undefined,
    channels: args.has("channel") ? args.allParsed("channel", oneWord).map(withChannelSign) : undefined,
    status: args.has("status"),
    context: contextLinesOf(args),
    names: [...args.all("view"), ...args.positionals].flatMap(withWildcardsExpanded),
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

function oneWord(text: string): string {
  if (!/^\S+$/.test(text)) throw new Error("expected one word");
  return text;
}

/** A shell takes an unquoted # for the start of a comment, so people leave it out. */
function withChannelSign(name: string): string {
  return isChannel(name) ? name : `#${name}`;
}

/** No nick looks like an IP address, as a nick has neither dots nor colons. */
function sendersOf(names: string[]): Senders {
  const senders: Senders = { nicks: [], addresses: [] };
  for (const name of names) {
    const address = addressIn(name);
    if (address) senders.addresses.push(address);
    else senders.nicks.push(name);
  }
  return senders;
}

/** An IP address with or without a port, spelt as a transcript would have it. */
function addressIn(text: string): string | undefined {
  const { isIP } = process.getBuiltinModule("node:net");
  const { host, port } = splitHostPort(text);
  const family = isIP(host);
  if (!family) return undefined;
  // An IPv6 address has many spellings, and a URL has the shortest, in brackets.
  const shortest = family === 6 ? URL.parse(`http://[${host}]`)?.hostname.slice(1, -1) : undefined;
  const usual = host.includes(".") ? unmapped(host) : (shortest ?? host);
  return port === undefined ? usual : formatAddress({ host: usual, port: Number(port) });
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
  if (args.has("gaps")) return args.has("json") ? "gaps as json" : "gaps";
  if (args.has("count")) return "count";
  return args.has("json") ? "json" : "text";
}
