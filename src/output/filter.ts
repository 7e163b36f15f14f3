import { allNeedles, type Needle } from "../text/needles.ts";
import { GAVE_UP, Pattern } from "../text/regex/pattern.ts";

export type FilterKind = "only" | "hide";

/** --only and --hide. A line whose match is given up is shown. */
export class Filter {
  private readonly patterns: Record<FilterKind, Pattern[]>;
  private readonly complained = new WeakSet<Pattern>();

  constructor(
    { only, hide }: Record<FilterKind, RegExp[]>,
    private readonly warn: (text: string) => void,
    private readonly unbounded = false,
  ) {
    this.patterns = { only: only.map(this.compile), hide: hide.map(this.compile) };
  }

  private readonly compile = (each: RegExp): Pattern =>
    new Pattern(each, { testOnly: true, unbounded: this.unbounded });

  get empty(): boolean {
    return !this.selects && this.patterns.hide.length === 0;
  }

  /** Whether a line must match something to be shown. */
  get selects(): boolean {
    return this.patterns.only.length > 0;
  }

  /** A line with none of these is hidden if the filter `selects`, and shown if not. Undefined if there is no telling. */
  get needles(): Needle[] | undefined {
    return allNeedles(this.selects ? this.patterns.only : this.patterns.hide);
  }

  shows(text: string): boolean {
    const { only, hide } = this.patterns;
    let shown = only.length === 0;
    for (const pattern of only) shown ||= this.test(pattern, text) !== false;
    for (const pattern of hide) shown &&= this.test(pattern, text) !== true;
    return shown;
  }

  /** Adds a pattern, or with none takes all of that kind away. Returns the filters in words. */
  change(kind: FilterKind, pattern: RegExp | undefined): string {
    this.patterns[kind] = pattern ? [...this.patterns[kind], this.compile(pattern)] : [];
    const [only, hide] = [this.patterns.only.join(" or "), this.patterns.hide.join(" or ")];
    return `Showing ${only ? `only lines that match ${only}` : "all lines"}${hide && `, except those that match ${hide}`}`;
  }

  private test(pattern: Pattern, text: string): boolean | typeof GAVE_UP {
    const result = pattern.test(text);
    if (result === GAVE_UP && !this.complained.has(pattern)) {
      this.complained.add(pattern);
      this.warn(pattern.complaint("such lines are shown"));
    }
    return result;
  }
}

/** --highlight, and the matches of a search. */
export class Highlights {
  private patterns: Pattern[];

  constructor(patterns: RegExp[]) {
    this.patterns = patterns.map((each) => new Pattern(each));
  }

  get needles(): Needle[] | undefined {
    return allNeedles(this.patterns);
  }

  /** Adds a pattern, or with none takes all away. Returns what is marked, in words. */
  change(pattern: RegExp | undefined): string {
    this.patterns = pattern ? [...this.patterns, new Pattern(pattern)] : [];
    return `Highlighting ${this.patterns.join(" and ") || "nothing"}`;
  }

  /** The stretches that match, in order and apart. */
  find(text: string): [start: number, end: number][] {
    const found = this.patterns.flatMap((pattern) => [...pattern.matches(text)]).filter((match) => match !== GAVE_UP);
    let reached = 0;
    return found
      .sort((a, b) => a[0] - b[0])
      .flatMap(([start, end]) => {
        const from = Math.max(start, reached);
        reached = Math.max(reached, end);
        return from < end ? [[from, end] as [number, number]] : [];
      });
  }
}
