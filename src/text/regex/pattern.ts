// Matches a user's regular expression against lines from a peer, in bounded time.
//
// A pattern as innocent as /.*foo.*bar/ can keep the runtime's engine busy for seconds on one long line, and that
// engine cannot be interrupted. So the runtime gets only the lines that are too short to keep it long. Longer lines go
// to the engine in bounded-matcher.ts, which counts its steps and can give up.

import type { Needle } from "../needles.ts";
import type { BoundedMatcher } from "./bounded-matcher.ts";

/**
 * The start and end of the match, followed by the start and end of each capture in turn. Both are -1 for a capture that
 * took no part in the match.
 */
export type MatchRanges = number[];
/** The result of a match that ran out of steps or memory. Whether the line matches is then unknown. */
export const GAVE_UP = "gave up";

/**
 * A pattern looks for better needles once in this many lines that do not match. The figure is a choice: a smaller one
 * adapts sooner, and spends more time on looking.
 */
const MISSES_PER_REVIEW = 16;
/** A message shows this much of a pattern, which may be a list of thousands of words. */
const MAX_SHOWN_LENGTH = 100;

/** What the user of a Pattern can promise, or needs. */
export interface PatternOptions {
  /** The caller will only ask whether a line matches. The pattern may then be rewritten in a form that is quicker. */
  testOnly?: boolean;
  /** Every match is finished, however long it takes. This is for reading files, where no connection is kept waiting. */
  unbounded?: boolean;
}

/** Needles, which are pieces of literal text, such that every matching line holds at least one of them. */
interface NeedleSet {
  needles: Needle[];
  /** Tests whether a line holds any of the needles. */
  anyNeedle: RegExp;
}

/** A user's regular expression, which no line can make slow. */
export class Pattern {
  /** The number of each named capture, by its name. */
  readonly names = new Map<string, number>();

  /** The pattern for the runtime's engine. */
  private readonly native: RegExp;
  /** The same pattern, with the flags that let it start at `lastIndex` and report where its captures lie. */
  private readonly nativeWithIndices: RegExp;
  /** The longest line that the runtime's engine is sure to finish quickly. */
  private readonly safeLength: number;
  private readonly bounded: BoundedMatcher;
  private readonly unbounded: boolean;

  /** A line that matches holds a needle from every set. The first set is the one that callers search for. */
  private readonly needleSets: NeedleSet[];
  private misses = 0;

  constructor(
    private readonly given: RegExp,
    { testOnly = false, unbounded = false }: PatternOptions = {},
  ) {
    // Most sessions have no pattern, so the parser and the matcher are loaded only when the first pattern is made.
    const { parse, needleSets, safeLength, groupsOf, quickerForm } = require("./tree.ts") as typeof import("./tree.ts");
    const { BoundedMatcher } = require("./bounded-matcher.ts") as typeof import("./bounded-matcher.ts");
    const { flags, ignoreCase } = given;

    this.native = quickerForm(given, testOnly);
    const tree = parse(this.native);
    this.needleSets = needleSets(tree, ignoreCase).map((needles) => needleSetOf(needles, flags));
    for (const [index, { name }] of groupsOf(tree).entries()) {
      if (name) this.names.set(name, index + 1);
    }

    this.safeLength = safeLength(tree, ignoreCase);
    this.nativeWithIndices = new RegExp(this.native, `${flags}dg`);
    this.bounded = new BoundedMatcher(tree, flags, unbounded);
    this.unbounded = unbounded;
  }

  /**
   * Literal texts, of which every matching line holds at least one. Undefined if the pattern needs no particular text.
   * The answer may change as the pattern learns which texts are rare.
   */
  get needles(): Needle[] | undefined {
    return this.needleSets[0]?.needles;
  }

  /** Whether the line matches. GAVE_UP is truthy, so check for it first. */
  test(line: string): boolean | typeof GAVE_UP {
    if (line.length <= this.safeLength) {
      const matches = this.native.test(line);
      if (!matches) this.noteMiss(line);
      return matches;
    }

    const ranges = this.exec(line);
    return ranges === GAVE_UP ? GAVE_UP : ranges !== undefined;
  }

  /** The first match at or after index `from`, or undefined if there is none. */
  exec(line: string, from = 0): MatchRanges | undefined | typeof GAVE_UP {
    const lacksNeedle = from === 0 && !this.needleSets.every(({ anyNeedle }) => anyNeedle.test(line));
    if (lacksNeedle) {
      this.noteMiss(line);
      return undefined;
    }

    if (line.length > this.safeLength) {
      const ranges = this.bounded.exec(line, from);
      if (ranges !== "exhausted") return ranges;
      if (!this.unbounded) return GAVE_UP;
      // With no limit on steps, the bounded matcher can still run out of room. The runtime's engine then takes over.
    }

    this.nativeWithIndices.lastIndex = from;
    const match = this.nativeWithIndices.exec(line);
    return match?.indices?.flatMap((range) => range ?? [-1, -1]);
  }

  /** Yields where each match starts and ends, and skips empty matches. If a search is given up, GAVE_UP comes last. */
  *matches(line: string): Generator<[start: number, end: number] | typeof GAVE_UP> {
    let from = 0;
    while (from <= line.length) {
      const ranges = this.exec(line, from);
      if (ranges === GAVE_UP) yield GAVE_UP;
      if (!Array.isArray(ranges)) return;

      const [start = 0, end = 0] = ranges;
      if (end > start) {
        yield [start, end];
        from = end;
      } else {
        // After an empty match, the search moves on by a whole character. From the middle of a surrogate pair, the
        // runtime would go back to the start of the pair, and find the same match for ever.
        const isPair = (line.codePointAt(start) ?? 0) > 0xffff;
        from = start + (isPair ? 2 : 1);
      }
    }
  }

  /**
   * The warning for a match that was given up. `outcome` says what was done instead, such as "such lines are shown".
   */
  gaveUpWarning(outcome: string): string {
    return `matching ${this} took too long on a line, so ${outcome}`;
  }

  /** The pattern as a message shows it. */
  toString(): string {
    return `/${this.given.source.slice(0, MAX_SHOWN_LENGTH)}/`;
  }

  /**
   * Learns from a line that did not match. If the needles in use let the line through, and a later set would have
   * stopped it, that set moves to the front. Over time, the needles in use are those that are rare in this traffic.
   */
  private noteMiss(line: string): void {
    const isReviewDue = this.misses % MISSES_PER_REVIEW === 0;
    this.misses++;
    if (!isReviewDue) return;

    const firstLacking = this.needleSets.findIndex(({ anyNeedle }) => !anyNeedle.test(line));
    if (firstLacking <= 0) return;

    const tooCommon = this.needleSets.splice(0, firstLacking);
    this.needleSets.push(...tooCommon);
  }
}

function needleSetOf(needles: Needle[], flags: string): NeedleSet {
  const source = needles.map(({ text }) => RegExp.escape(text)).join("|");
  return { needles, anyNeedle: new RegExp(source, flags) };
}
