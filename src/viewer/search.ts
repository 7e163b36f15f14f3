// Which entries are shown, and which of them answer the search.

import type { DisplayOptions } from "../actor/settings.ts";
import type { Filter } from "../output/filter.ts";
import type { Presenter } from "../output/presenter.ts";
import type { Mark } from "../output/render.ts";
import { textAt } from "../text/run.ts";
import type { TimeRange } from "./block-parser.ts";
import type { RecordedEvent } from "./record.ts";
import type { ContextLines } from "./select.ts";

export interface ViewSettings {
  /** Paths, dated patterns, and - for stdin. */
  names: string[];
  displayOptions: DisplayOptions;
  span: TimeRange;
  tail?: number;
  follow: boolean;
  /** It is confab view, and not --view: a search prints only its answers, and a message is one event. */
  likeGrep: boolean;
  /** --sent and --received. */
  marks?: Mark[];
  status: boolean;
  around?: ContextLines;
  form: "text" | "json" | "script" | "count";
  connection?: number;
}

export class Searcher {
  readonly filter: Filter;
  /** Some lines are asked for, so finding none is a failure. */
  readonly asks: boolean;
  /** Whether `matches` applies the filters. Where nothing depends on them sooner, the presenter does it faster. */
  readonly filters: boolean;
  private readonly statuses: "all" | "matching" | "none";

  constructor(
    private readonly settings: ViewSettings,
    private readonly presenter: Presenter,
  ) {
    const { likeGrep, tail, form, displayOptions, marks, status } = settings;
    const counts = tail !== undefined || form === "json";
    this.filter = presenter.filter;
    this.asks = likeGrep && (!this.filter.empty || marks !== undefined);
    this.filters = !this.filter.empty && (counts || displayOptions.showTimes || likeGrep);
    // Status lines frame a replay, but they are no answer to a search.
    const searches = this.filter.selects && (counts || likeGrep);
    this.statuses = status ? "all" : marks ? "none" : searches ? "matching" : "all";
  }

  /** Whether it could be printed at all, if only as context. */
  readonly admits = ({ at, mark, from, to }: RecordedEvent): boolean => {
    const { span, form, displayOptions } = this.settings;
    if (at < span.since || at >= span.until) return false;
    return !((form === "text" || form === "count") && (from === to || (displayOptions.bare && mark !== "<")));
  };

  /** Whether it is printed for its own sake. */
  readonly chosen = (entry: RecordedEvent): boolean =>
    this.admits(entry) && (this.frames(entry) || this.matches(entry));

  /** A status line that is printed whatever it says. */
  frames({ mark }: RecordedEvent): boolean {
    return this.statuses === "all" && (mark === "*" || mark === "!");
  }

  matches({ mark, run, from, to }: RecordedEvent): boolean {
    const { marks } = this.settings;
    if (marks ? !marks.includes(mark) : (mark === "*" || mark === "!") && !this.filter.selects) return false;
    return !this.filters || this.filter.shows(this.presenter.plain(textAt(run, from, to)));
  }
}
