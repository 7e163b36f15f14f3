// The rules that say, for one event of a transcript, whether the user wants to see it. They combine the time range, the
// patterns of --only and --hide, --sent, --received, --from and --channel, and the special treatment of status lines.
import type { Filter } from "../output/filter.ts";
import type { Presenter } from "../output/presenter.ts";
import type { Needle } from "../text/needles.ts";
import { textAt } from "../text/run.ts";
import { MeaningReader, meaningNeedles, needsMeaning } from "./meaning.ts";
import { isStatusMark, type RecordedEvent } from "./record.ts";
import type { ViewSettings } from "./settings.ts";

/** Judges events one by one. It remembers nothing about them, so an event can be judged more than once. */
export class Searcher {
  /** The patterns of --only and --hide. */
  readonly filter: Filter;
  /** Whether the user is looking for certain lines, so that finding none gives exit code 1. */
  readonly expectsMatch: boolean;
  /**
   * Whether `matches` tests the patterns. If not, the printer applies them to many lines at once, which is faster. That
   * is possible only where nothing before the printer needs to know which events match.
   */
  readonly testsPatterns: boolean;
  private readonly showsEveryStatus: boolean;

  constructor(
    private readonly settings: ViewSettings,
    /** Has the compiled patterns, and knows what text they see, such as a line without its colour codes. */
    private readonly presenter: Presenter,
  ) {
    const { likeGrep, tail, form, displayOptions, marks, status, senders, channels } = settings;
    const selectsByKind = marks !== undefined || senders !== undefined || channels !== undefined;
    const { filter } = presenter;
    this.filter = filter;
    this.expectsMatch = likeGrep && (!filter.empty || selectsByKind);

    // `confab view` and --tail count the matching events, and --json prints their records.
    const picksEvents = likeGrep || tail !== undefined || form === "json";
    // With times, a line announces each new day, and a day with no matching event must not get that line.
    this.testsPatterns = !filter.empty && (picksEvents || displayOptions.showTimes);

    // Status lines belong in the replay of a conversation, but they are not what a search asked for.
    const isSearch = selectsByKind || (filter.selects && picksEvents);
    this.showsEveryStatus = status || !isSearch;
  }

  /**
   * Pieces of text of which a sent or received line must contain one to be printed, so that the parser can skip the
   * other lines. Undefined if there are no such pieces, as when any line may be needed as the context of a match.
   */
  needles(): Needle[] | undefined {
    const { settings } = this;
    if (settings.context) return undefined;
    // Under --pretty, the patterns see other text than the file has.
    if (needsMeaning(settings)) return meaningNeedles(settings);
    return this.filter.selects ? this.presenter.needles : undefined;
  }

  /** Whether the event could be printed at all, if only as the context of a match. */
  isEligible({ at, mark, textStart, textEnd }: RecordedEvent): boolean {
    const { timeRange, form, displayOptions } = this.settings;
    if (at < timeRange.since || at >= timeRange.until) return false;
    if (form === "json" || form === "script") return true;

    const hasText = textStart !== textEnd;
    const isHiddenByBare = displayOptions.bare && mark !== "<";
    return hasText && !isHiddenByBare;
  }

  /** Whether the event is printed for its own sake, and not just as context. */
  isSelected(original: RecordedEvent): boolean {
    // This judges an event out of its order, so nothing is known of the lines before it.
    const event = { ...original };
    if (needsMeaning(this.settings) && !new MeaningReader(this.settings).interpret(event)) return false;
    return this.isEligible(event) && (this.isAlwaysShown(event) || this.matches(event));
  }

  /** Whether the event is a status line or an error that is printed whatever it says. */
  isAlwaysShown({ mark, isUnwanted }: RecordedEvent): boolean {
    return this.showsEveryStatus && isStatusMark(mark) && !isUnwanted;
  }

  /** Whether the event is a match, which --count counts. A status line can match only a pattern of --only. */
  matches({ mark, run, textStart, textEnd, isUnwanted }: RecordedEvent): boolean {
    const { marks, senders, channels } = this.settings;
    if (isUnwanted || ((senders || channels) && isStatusMark(mark))) return false;
    const markCanMatch = marks ? marks.includes(mark) : !isStatusMark(mark) || this.filter.selects;
    if (!markCanMatch) return false;
    if (!this.testsPatterns) return true;

    const text = this.presenter.plain(textAt(run, textStart, textEnd));
    return this.filter.shows(text);
  }
}
