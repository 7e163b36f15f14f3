import type { Needle } from "../needles.ts";
import type { BoundedMatcher } from "./bounded-matcher.ts";

/** Where the match and each capture begin and end. A capture that took no part has -1. */
export type MatchRanges = number[];
export const GAVE_UP = "gave up";

/** A better needle is looked for after this many lines that did not match. */
const MISSES_A_CHOICE = 16;

export interface PatternOptions {
  /** Only whether a line matches will be asked, so the pattern may be put in a form that is quicker. */
  testOnly?: boolean;
  /** No socket waits, so no match is given up for its steps. */
  unbounded?: boolean;
}

/**
 * A user's regular expression, which no line can make slow. The runtime's engine cannot be cut off, so it gets only
 * lines that are too short to keep it long. The others go to an engine that counts its steps.
 */
export class Pattern {
  /** The number of each named capture. */
  readonly names: Map<string, number>;
  private readonly native: RegExp;
  private readonly unbounded: boolean;
  private readonly safeLength: number;
  /** Sets of needles. A line that matches holds one from each set. The first set is in use. */
  private readonly choices: { needles: Needle[]; sieve: RegExp }[];
  private misses = 0;
  private readonly indexed: RegExp;
  private readonly bounded: BoundedMatcher;

  constructor(
    private readonly given: RegExp,
    { testOnly = false, unbounded = false }: PatternOptions = {},
  ) {
    // Most runs have no pattern, and need not load the parser.
    const { parse, needleSets, safeLength, groupsOf, quickerForm } = require("./tree.ts") as typeof import("./tree.ts");
    const { BoundedMatcher } = require("./bounded-matcher.ts") as typeof import("./bounded-matcher.ts");
    const { flags } = given;
    this.native = quickerForm(given, testOnly);
    this.unbounded = unbounded;
    const tree = parse(this.native);
    this.choices = needleSets(tree, given.ignoreCase).map((needles) => ({
      needles,
      sieve: new RegExp(needles.map(({ text }) => RegExp.escape(text)).join("|"), flags),
    }));
    this.names = new Map(groupsOf(tree).flatMap(({ name }, index) => (name ? [[name, index + 1]] : [])));
    this.safeLength = safeLength(tree, given.ignoreCase);
    this.indexed = new RegExp(this.native, `${flags}dg`);
    this.bounded = new BoundedMatcher(tree, flags, unbounded);
  }

  /** A line that matches holds one of these. Undefined if the pattern needs no particular text. */
  get needles(): Needle[] | undefined {
    return this.choices[0]?.needles;
  }

  test(line: string): boolean | typeof GAVE_UP {
    if (line.length <= this.safeLength) return this.native.test(line) || this.missed(line);
    const spans = this.exec(line);
    return spans === GAVE_UP ? spans : spans !== undefined;
  }

  exec(line: string, from = 0): MatchRanges | undefined | typeof GAVE_UP {
    if (from === 0 && !this.choices.every(({ sieve }) => sieve.test(line))) return this.missed(line) || undefined;
    if (line.length > this.safeLength) {
      const spans = this.bounded.exec(line, from);
      if (spans !== "exhausted") return spans;
      if (!this.unbounded) return GAVE_UP;
    }
    this.indexed.lastIndex = from;
    return this.indexed.exec(line)?.indices?.flatMap((span) => span ?? [-1, -1]);
  }

  /** Where each match starts and ends, but for the empty ones. If one is given up, that comes last. */
  *matches(line: string): Generator<[start: number, end: number] | typeof GAVE_UP> {
    for (let from = 0; from <= line.length; ) {
      const spans = this.exec(line, from);
      if (spans === GAVE_UP) yield spans;
      if (!Array.isArray(spans)) return;
      const [start = 0, end = 0] = spans;
      if (end > start) yield [start, end];
      // From the middle of a character, the runtime goes back to its start, and would find the same match for ever.
      from = end > start ? end : start + ((line.codePointAt(start) ?? 0) > 0xffff ? 2 : 1);
    }
  }

  /** Says that a match was given up, and what was done instead. */
  complaint(outcome: string): string {
    return `matching ${this} took too long on a line, so ${outcome}`;
  }

  toString(): string {
    return `/${this.given.source.slice(0, 100)}/`;
  }

  /** Needles that let this line through give way to some that it lacks. So those in use come to be the rare ones. */
  private missed(line: string): false {
    if (this.misses++ % MISSES_A_CHOICE > 0) return false;
    const lacking = this.choices.findIndex(({ sieve }) => !sieve.test(line));
    if (lacking > 0) this.choices.push(...this.choices.splice(0, lacking));
    return false;
  }
}
