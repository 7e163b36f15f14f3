import type { DisplayOptions } from "../actor/settings.ts";
import { EXIT_LOCAL, errorCode, localFailure, reason } from "../base/failure.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import type { Filter } from "../output/filter.ts";
import { Presenter } from "../output/presenter.ts";
import { stdout } from "../output/stdio.ts";
import type { TranscriptCursor } from "./cursor.ts";
import { FileSet } from "./file-set.ts";
import type { JoinOptions } from "./joiner.ts";
import type { EventSink } from "./merge.ts";
import { merge } from "./merge.ts";
import { Printer } from "./printer.ts";
import type { RecordedEvent } from "./record.ts";
import { Searcher, type ViewSettings } from "./search.ts";
import { Tail, WithContext } from "./select.ts";
import type { SourceOptions, TranscriptSource } from "./sources.ts";
import { inTurn } from "./sources.ts";

const FOLLOW_POLL_MS = 100;
const EXIT_NO_MATCH = 1;
/** A long tail is printed in parts of this many entries. */
const BATCH = 10_000;

export type { ViewSettings };

/** Prints transcripts, merged by time, and returns the exit code. */
export async function view(settings: ViewSettings, diagnostics: Diagnostics): Promise<number> {
  const { names, displayOptions, span, tail, follow, form, likeGrep, around } = settings;
  const warn = (text: string): void => printer.warn(text);
  const presenterOf = (options: DisplayOptions): Presenter => new Presenter(options, stdout.isTerminal, warn, true);
  const sifting = presenterOf(displayOptions);
  const search = new Searcher(settings, sifting);
  const highlight = [...displayOptions.highlight, ...(likeGrep ? displayOptions.only : [])];
  const presenter = search.filters ? presenterOf({ ...displayOptions, only: [], hide: [], highlight }) : sifting;
  const printer = new Printer(presenter, form === "json", diagnostics);
  let [failed, found] = [false, 0];
  const wanted: SourceOptions = {
    span,
    tail,
    needles: search.filter.selects && !around ? () => sifting.needles : undefined,
    joining: joiningFor(settings, search.filter),
    chosen: search.chosen,
    warn,
    fail: ({ message }) => {
      failed = true;
      printer.warn(message, "error");
    },
  };
  const series = [...new Set(names)].map((name) => new FileSet(name, follow, wanted));
  const sources = await eachInTurn(series, (each) => each.first());
  printer.localTime = new Set(sources.flatMap(({ first }) => first?.offset ?? [])).size > 1;
  // A whole file begins as the conversation did, with no date.
  printer.marksFirstDay = sources.length > 1 || tail !== undefined || span.since > -Infinity || span.until < Infinity;

  const scribe =
    form === "script" && new (await import("./script-printer.ts")).ScriptPrinter(settings.connection, printer);
  const end: EventSink = scribe || (form === "count" ? { take() {}, flush: () => printer.flush() } : printer);
  let outlet = end;
  const isChosen = (entry: RecordedEvent): boolean => {
    const matches = search.matches(entry);
    found += Number(matches);
    return matches || search.frames(entry);
  };
  const context = around && new WithContext(around, isChosen, () => outlet, form === "json");
  const choosing: EventSink = {
    take: (entry) => search.admits(entry) && (context ? context.take(entry) : isChosen(entry) && outlet.take(entry)),
    flush: () => (context ?? outlet).flush(),
  };

  let resting: TranscriptCursor[] = [];
  if (tail === undefined) resting = await merge(sources, choosing);
  else {
    // The newest files are read first, and the others only if those have too few lines.
    const groups = around ? [sources] : inTurn(sources);
    let last: RecordedEvent[] = [];
    for (let group = groups.pop(); group; group = last.length < tail ? groups.pop() : undefined) {
      const kept = new Tail(tail - last.length, form === "json");
      outlet = kept;
      resting.push(...(await merge(group, choosing)));
      last = kept.latest.take().concat(last);
    }
    outlet = end;
    for (const [index, entry] of last.entries()) {
      end.take(entry);
      if (index % BATCH === BATCH - 1 && !(await end.flush())) break;
    }
  }
  const endless = series.filter((each) => each.endless);
  while ((await end.flush()) && endless.length > 0 && 1000 * Date.now() < span.until + 1e6) {
    await Bun.sleep(FOLLOW_POLL_MS);
    const resumed = resting.map((cursor) => ({ first: undefined, family: cursor.family, open: () => cursor }));
    resting = await merge([...resumed, ...(await eachInTurn(endless, (each) => each.added()))], choosing);
  }
  if (scribe && !failed) await scribe.finish();
  if (form === "count") await stdout.write(`${found}\n`);
  if (stdout.error && errorCode(stdout.error) !== "EPIPE")
    throw localFailure(`cannot write to stdout: ${reason(stdout.error)}`);
  return failed ? EXIT_LOCAL : search.asks && found === 0 ? EXIT_NO_MATCH : 0;
}

/** Events as JSON keep their places, unless a search must see a line whole. */
function joiningFor({ form, likeGrep }: ViewSettings, { empty }: Filter): JoinOptions {
  if (form === "script") return { messages: true };
  return form === "json" ? { partials: !empty, messages: likeGrep } : { partials: true, pieces: !empty };
}

async function eachInTurn(
  series: FileSet[],
  sourcesOf: (each: FileSet) => Promise<TranscriptSource[]>,
): Promise<TranscriptSource[]> {
  const sources: TranscriptSource[][] = [];
  for (const each of series) sources.push(await sourcesOf(each));
  return sources.flat();
}
