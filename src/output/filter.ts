// Applies the user's regular expressions to the lines that are displayed. `Filter` decides which lines are shown, and
// `Highlights` finds the parts of a line to emphasise.
//
// Both offer "needles": pieces of plain text, of which every matching line has at least one. Searching bytes for a
// needle is much faster than matching each line, so callers use needles to pass over most lines.

import { allNeedles, type Needle } from "../text/needles.ts";
import { GAVE_UP, Pattern } from "../text/regex/pattern.ts";

/** Which option a pattern belongs to: --only or --hide. */
export type FilterKind = "only" | "hide";

/** A part of a line to emphasise, as the indexes that `slice` takes. */
export interface HighlightRange {
  start: number;
  end: number;
}

/**
 * A line is shown if it matches an --only pattern, or there is none, and it matches no --hide pattern. A match that
 * would take too long is given up. It then counts in favour of showing the line, so that nothing is hidden by mistake.
 */
export class Filter {
  private readonly patterns: Record<FilterKind, Pattern[]>;
  /** The patterns of which the user has been told that a match was given up. */
  private readonly warnedAbout = new WeakSet<Pattern>();

  constructor(
    { only, hide }: Record<FilterKind, RegExp[]>,
    private readonly warn: (text: string) => void,
    /** Whether a match may take as long as it needs, and is never given up. */
    private readonly unbounded = false,
  ) {
    this.patterns = {
      only: only.map((regex) => this.compile(regex)),
      hide: hide.map((regex) => this.compile(regex)),
    };
  }

  /** Whether there are no patterns, so that every line is shown. */
  get empty(): boolean {
    return !this.selects && this.patterns.hide.length === 0;
  }

  /** Whether there is an --only pattern, so that a line must match something to be shown. */
  get selects(): boolean {
    return this.patterns.only.length > 0;
  }

  /**
   * A line that has none of these needles is hidden if the filter `selects`, and is shown otherwise. This is undefined
   * if some pattern has no needle, and then every line must be tested.
   */
  get needles(): Needle[] | undefined {
    return allNeedles(this.selects ? this.patterns.only : this.patterns.hide);
  }

  /** Whether a line, given without its ending, passes the filter. */
  shows(text: string): boolean {
    return this.isSelected(text) && !this.isHidden(text);
  }

  /** Adds a pattern, or with undefined removes all of that kind. Returns a sentence that says what is now shown. */
  change(kind: FilterKind, regex: RegExp | undefined): string {
    this.patterns[kind] = regex ? [...this.patterns[kind], this.compile(regex)] : [];

    const only = this.patterns.only.join(" or ");
    const hide = this.patterns.hide.join(" or ");
    const selection = only ? `only lines that match ${only}` : "all lines";
    const exception = hide ? `, except those that match ${hide}` : "";
    return `Showing ${selection}${exception}`;
  }

  private compile(regex: RegExp): Pattern {
    return new Pattern(regex, { testOnly: true, unbounded: this.unbounded });
  }

  private isSelected(text: string): boolean {
    if (!this.selects) return true;
    for (const pattern of this.patterns.only) {
      const result = this.test(pattern, text);
      if (result === true || result === GAVE_UP) return true;
    }
    return false;
  }

  private isHidden(text: string): boolean {
    for (const pattern of this.patterns.hide) {
      if (this.test(pattern, text) === true) return true;
    }
    return false;
  }

  /** Tests a line, and warns the first time that this pattern is given up. */
  private test(pattern: Pattern, text: string): boolean | typeof GAVE_UP {
    const result = pattern.test(text);
    if (result === GAVE_UP && !this.warnedAbout.has(pattern)) {
      this.warnedAbout.add(pattern);
      this.warn(pattern.gaveUpWarning("such lines are shown"));
    }
    return result;
  }
}

/** The patterns of --highlight, and those of a search in the viewer. */
export class Highlights {
  private patterns: Pattern[];

  constructor(regexes: RegExp[]) {
    this.patterns = regexes.map((regex) => new Pattern(regex));
  }

  /** A line with none of these needles has nothing to highlight. This is undefined if any line might have. */
  get needles(): Needle[] | undefined {
    return allNeedles(this.patterns);
  }

  /** Adds a pattern, or with undefined removes them all. Returns a sentence that says what is now highlighted. */
  change(regex: RegExp | undefined): string {
    this.patterns = regex ? [...this.patterns, new Pattern(regex)] : [];
    return `Highlighting ${this.patterns.join(" and ") || "nothing"}`;
  }

  /** The parts of a line that match, in order. Where two matches overlap, the later one is shortened. */
  find(text: string): HighlightRange[] {
    const results = this.patterns.flatMap((pattern) => [...pattern.matches(text)]);
    const matches = results.filter((result) => result !== GAVE_UP);
    matches.sort((a, b) => a[0] - b[0]);

    const ranges: HighlightRange[] = [];
    let coveredTo = 0;
    for (const [matchStart, end] of matches) {
      const start = Math.max(matchStart, coveredTo);
      if (start < end) ranges.push({ start, end });
      coveredTo = Math.max(coveredTo, end);
    }
    return ranges;
  }
}
