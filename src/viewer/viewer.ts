// `confab view`: prints transcripts, which are files with one JSON record for each event of a conversation. The viewer
// is a pipeline, and `view` lays it out from top to bottom:
//
//   find the files  ->  merge them by time  ->  read their meaning  ->  select events  ->  take the tail  ->  print
import type { DisplayOptions } from "../actor/settings.ts";
import { EXIT_LOCAL, errorCode, localFailure, reason } from "../base/failure.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { Presenter } from "../output/presenter.ts";
import { stdout } from "../output/stdio.ts";
import type { TranscriptCursor } from "./cursor.ts";
import { FileSet } from "./file-set.ts";
import type { JoinOptions } from "./joiner.ts";
import { MeaningReader, needsMeaning } from "./meaning.ts";
import { type EventSink, merge } from "./merge.ts";
import { Printer } from "./printer.ts";
import { isBounded, type RecordedEvent } from "./record.ts";
import { Searcher } from "./search.ts";
import { LastEvents, Selector } from "./select.ts";
import type { ViewSettings } from "./settings.ts";
import { groupByTime, type SourceOptions, type TranscriptSource } from "./sources.ts";

export type { ViewSettings };

/** As in grep. */
const EXIT_NO_MATCH = 1;
/** How often --follow looks for more. A shorter time shows lines sooner, and costs more CPU while nothing happens. */
const FOLLOW_POLL_MS = 100;
/** An event reaches its file a little after its timestamp, so --follow goes on for this long after --until. */
const UNTIL_GRACE_MICROSECONDS = 1e6;
/** A long tail is flushed after each this many events, so that its rendered text is never in memory all at once. */
const TAIL_FLUSH_EVENTS = 10_000;
const ALL_TIME = { since: -Infinity, until: Infinity };

/** The end of the pipeline. */
interface ViewOutput extends EventSink {
  /** Prints what can be printed only once all events have been seen. */
  finish?(): Promise<void>;
}

/** Prints the transcripts that the settings name, and returns the exit code. */
export async function view(settings: ViewSettings, diagnostics: Diagnostics): Promise<number> {
  // Under --gaps, --channel chooses among the gaps, and it takes every line to find those.
  const search = findsGaps(settings) ? { ...settings, channels: undefined } : settings;
  const { searcher, printer } = createSearcherAndPrinter(search, diagnostics);

  // Find the files. A file that cannot be read is reported in its place, and decides the exit code at the end.
  let someFileFailed = false;
  const sourceOptions: SourceOptions = {
    timeRange: findsGaps(settings) ? ALL_TIME : settings.timeRange,
    keepsBackground: needsMeaning(search),
    tail: settings.tail,
    join: joinOptionsFor(settings, searcher),
    needles: () => searcher.needles(),
    isSelected: (event) => searcher.isSelected(event),
    warn: (text) => printer.warn(text),
    fail: ({ message }) => {
      someFileFailed = true;
      printer.warn(message, "error");
    },
  };
  const fileSets = [...new Set(settings.names)].map((name) => new FileSet(name, settings.follow, sourceOptions));
  const sources = await collectSources(fileSets, (fileSet) => fileSet.initialSources());
  chooseHowToShowTimes(printer, sources, settings);

  // Merge, select, take the tail and print. `waiting` has the files that --follow goes on reading.
  const selector = new Selector(searcher, settings);
  const meaning = needsMeaning(search) ? new MeaningReader(search, sourceOptions.warn) : undefined;
  const selectInto = (next: EventSink): EventSink => {
    if (findsGaps(settings)) return next;
    return meaning ? meaning.into(selector.into(next)) : selector.into(next);
  };
  const output = await createOutput(settings, printer);
  let waiting: TranscriptCursor[];
  if (settings.tail === undefined) {
    waiting = await merge(sources, selectInto(output));
  } else {
    const tail = await readTail(sources, selectInto, settings.tail, settings);
    await printTail(tail.events, output);
    waiting = tail.waiting;
  }
  meaning?.warnOfMistakenNicks();

  // Under --follow, go on in the same way with the lines that are added.
  const growingFileSets = fileSets.filter((fileSet) => fileSet.canGrow);
  for (;;) {
    const wantsMore = await output.flush();
    if (!wantsMore || growingFileSets.length === 0 || isPastUntil(settings)) break;

    await Bun.sleep(FOLLOW_POLL_MS);
    const newSources = await collectSources(growingFileSets, (fileSet) => fileSet.newSources());
    waiting = await merge([...waiting.map(resumedSource), ...newSources], selectInto(output));
  }

  // A script from a transcript with a part missing would be wrong, but a count or the gaps of the rest are still of use.
  if (!someFileFailed || settings.form !== "script") await output.finish?.();
  if (settings.form === "count") await stdout.write(`${selector.matchCount}\n`);
  throwIfStdoutFailed();

  if (someFileFailed) return EXIT_LOCAL;
  return searcher.expectsMatch && selector.matchCount === 0 ? EXIT_NO_MATCH : 0;
}

/** The two are made together, because exactly one of them applies the patterns of --only and --hide. */
function createSearcherAndPrinter(
  settings: ViewSettings,
  diagnostics: Diagnostics,
): { searcher: Searcher; printer: Printer } {
  const { displayOptions, likeGrep, form } = settings;
  const createPresenter = (options: DisplayOptions): Presenter =>
    new Presenter(options, stdout.isTerminal, (text) => printer.warn(text), true);

  let presenter = createPresenter(displayOptions);
  const searcher = new Searcher(settings, presenter);
  if (searcher.testsPatterns) {
    // The printer then shows all that it is given, and `confab view` highlights what the search has matched.
    const highlight = likeGrep ? [...displayOptions.highlight, ...displayOptions.only] : displayOptions.highlight;
    presenter = createPresenter({ ...displayOptions, only: [], hide: [], highlight });
  }

  const printer: Printer = new Printer(presenter, form === "json" ? "json" : "text", diagnostics);
  return { searcher, printer };
}

/** Says which of the things that were recorded in parts are put together again. */
function joinOptionsFor({ form, likeGrep }: ViewSettings, { filter }: Searcher): JoinOptions {
  const hasPatterns = !filter.empty;
  // A script has a step for a prompt, and one step for a whole message.
  if (form === "script") return { messages: true };
  // --json keeps the parts of a line in the order in which they came, unless a pattern must see the whole line.
  if (form === "json") return { partials: hasPatterns, messages: likeGrep, cuts: hasPatterns || likeGrep };
  return { partials: true, pieces: hasPatterns, cuts: true };
}

/** Asks one file set after another, so that their warnings come in the order of the command line. */
async function collectSources(
  fileSets: FileSet[],
  sourcesOf: (fileSet: FileSet) => Promise<TranscriptSource[]>,
): Promise<TranscriptSource[]> {
  const lists: TranscriptSource[][] = [];
  for (const fileSet of fileSets) lists.push(await sourcesOf(fileSet));
  return lists.flat();
}

function chooseHowToShowTimes(printer: Printer, sources: TranscriptSource[], { tail, timeRange }: ViewSettings): void {
  // If files were written in different time zones, their own times would seem to jump back and forth when merged.
  const utcOffsets = new Set(sources.flatMap(({ firstTime }) => firstTime?.utcOffset ?? []));
  printer.usesLocalTime = utcOffsets.size > 1;

  // One whole file is printed as its conversation looked, and that began with no date.
  printer.announcesFirstDay = sources.length > 1 || tail !== undefined || isBounded(timeRange);
}

function findsGaps({ form }: ViewSettings): boolean {
  return form === "gaps" || form === "gaps as json";
}

async function createOutput(settings: ViewSettings, printer: Printer): Promise<ViewOutput> {
  const { form, connection, timeRange, channels } = settings;
  if (findsGaps(settings)) {
    const { GapPrinter } = await import("./gap-printer.ts");
    return new GapPrinter(timeRange, channels, form === "gaps" ? "text" : "json", printer);
  }
  if (form === "script") {
    const { ScriptPrinter } = await import("./script-printer.ts");
    return new ScriptPrinter(connection, printer);
  }
  // --count prints no events, but it does print warnings.
  if (form === "count") return { write: () => {}, flush: () => printer.flush() };
  return printer;
}

/**
 * Returns the last `count` selected events, oldest first, and the cursors that are waiting for more under --follow. The
 * newest files are read first, and older files only if there are still too few events.
 */
async function readTail(
  sources: TranscriptSource[],
  selectInto: (next: EventSink) => EventSink,
  count: number,
  { context, form }: ViewSettings,
): Promise<{ events: RecordedEvent[]; waiting: TranscriptCursor[] }> {
  // The context of a match can reach into another file, so with context all files are read in one go, in their order.
  const groups = context ? [sources] : groupByTime(sources);

  let events: RecordedEvent[] = [];
  const waiting: TranscriptCursor[] = [];
  for (const group of groups.toReversed()) {
    const lastEvents = new LastEvents(count - events.length, form);
    const waitingInGroup = await merge(group, selectInto(lastEvents));
    waiting.push(...waitingInGroup);
    events = lastEvents.takeAll().concat(events);
    if (events.length >= count) break;
  }
  return { events, waiting };
}

async function printTail(events: RecordedEvent[], output: EventSink): Promise<void> {
  for (const [index, event] of events.entries()) {
    output.write(event);
    if ((index + 1) % TAIL_FLUSH_EVENTS === 0) {
      const wantsMore = await output.flush();
      if (!wantsMore) return;
    }
  }
}

/** Lets a cursor that has been waiting for more lines take part in the next merge. */
function resumedSource(cursor: TranscriptCursor): TranscriptSource {
  return { firstTime: undefined, family: cursor.family, open: () => cursor };
}

function isPastUntil({ timeRange }: ViewSettings): boolean {
  return 1000 * Date.now() >= timeRange.until + UNTIL_GRACE_MICROSECONDS;
}

/** A reader that closes the pipe early, as `head` does, has had all that it wanted. That is no failure. */
function throwIfStdoutFailed(): void {
  if (stdout.error && errorCode(stdout.error) !== "EPIPE")
    throw localFailure(`cannot write to stdout: ${reason(stdout.error)}`);
}
