import type { Needle } from "../text/needles.ts";
import { allNeedles } from "../text/needles.ts";
import { GAVE_UP, Pattern } from "../text/regex/pattern.ts";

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
