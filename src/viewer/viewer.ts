import type { DisplayOptions } from "../actor/settings.ts";
import { errorCode, localFailure, reason } from "../base/failure.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { Presenter } from "../output/presenter.ts";
import { stdout } from "../output/stdio.ts";
import { textAt } from "../text/run.ts";
import { Series } from "./follow.ts";
import { merge, type Outlet } from "./merge.ts";
import { Printer, Tail } from "./printer.ts";
import type { Entry } from "./record.ts";
import type { Span } from "./scanner.ts";
import type { Source, Wanted } from "./sources.ts";

const FOLLOW_POLL_MS = 100;

export interface ViewSettings {
  /** Paths, dated patterns, and - for stdin. */
  names: string[];
  displayOptions: DisplayOptions;
  span: Span;
  tail?: number;
  follow: boolean;
  /** As JSON, a message of several lines is one event. */
  wholeMessages: boolean;
  form: "text" | "json" | "script";
  connection?: number;
}

/** Prints transcripts, merged by time. */
export async function view(settings: ViewSettings, diagnostics: Diagnostics): Promise<void> {
  const { names, displayOptions, span, tail, follow, form } = settings;
  const warn = (text: string): void => printer.warn(text);
  const presenter = new Presenter(displayOptions, stdout.isTerminal, warn);
  const needles = presenter.filter.selects ? presenter.needles : undefined;
  // Events as JSON keep their places, unless a search must see a line whole.
  const partials = form === "text" || (form === "json" && presenter.filter.needles?.length !== 0);
  const pieces = form === "text" && !presenter.filter.empty;
  const joining = { partials, pieces, messages: form === "script" || (form === "json" && settings.wholeMessages) };
  const wanted: Wanted = { span, tail, needles, joining, warn, chosen: chooser(settings, presenter) };
  const series = [...new Set(names)].map((name) => new Series(name, follow));
  const sourcesOf = async (some: Series[], what: Wanted): Promise<Source[]> => {
    const sources: Source[] = [];
    for (const each of some) for (const source of await each.sources(what)) sources.push(source);
    return sources;
  };
  const sources = await sourcesOf(series, wanted);
  const localTime = new Set(sources.flatMap(({ first }) => first?.offset ?? [])).size > 1;
  // A whole file begins as the conversation did, with no date.
  const marksFirstDay = sources.length > 1 || tail !== undefined || span.since > -Infinity || span.until < Infinity;
  const printer = new Printer(presenter, { json: form === "json", localTime, marksFirstDay }, diagnostics);
  const choosing = (outlet: Outlet): Outlet => ({
    take: (entry) => wanted.chosen(entry) && outlet.take(entry),
    flush: () => outlet.flush(),
  });

  if (form === "script") {
    const scribe = new (await import("./as-script.ts")).Scribe(settings.connection, printer);
    await merge(sources, choosing(scribe));
    await scribe.finish();
  } else {
    const kept = tail === undefined ? undefined : new Tail(tail, printer);
    let resting = await merge(sources, choosing(kept ?? printer));
    await kept?.release();
    const endless = series.filter((each) => each.endless);
    while (endless.length > 0 && !stdout.error && 1000 * Date.now() < span.until + 1e6) {
      await Bun.sleep(FOLLOW_POLL_MS);
      const resumed = resting.map((cursor) => ({ first: undefined, open: () => cursor }));
      const added = await sourcesOf(endless, { ...wanted, tail: undefined });
      resting = await merge([...resumed, ...added], choosing(printer));
    }
  }
  if (stdout.error && errorCode(stdout.error) !== "EPIPE")
    throw localFailure(`cannot write to stdout: ${reason(stdout.error)}`);
}

/** Whether an entry is to be printed. The filters are left to the presenter where nothing depends on them sooner. */
function chooser({ span, tail, form, displayOptions }: ViewSettings, presenter: Presenter): (entry: Entry) => boolean {
  const { filter } = presenter;
  const counts = tail !== undefined || form === "json";
  const filters = (counts || displayOptions.showTimes) && filter.needles?.length !== 0;
  return ({ at, mark, run, from, to }) => {
    if (at < span.since || at >= span.until) return false;
    if (form === "text" && (from === to || (displayOptions.bare && mark !== "<"))) return false;
    if (!filters) return true;
    const status = mark === "*" || mark === "!";
    // Status lines frame a replay, but they are no answer to a search.
    if (status && !(counts && filter.selects)) return true;
    return filter.shows(presenter.plain(textAt(run, from, to)));
  };
}
