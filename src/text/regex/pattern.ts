import type { Needle } from "../needles.ts";
import type { BoundedMatcher } from "./bounded-matcher.ts";

/** Where the match and each capture begin and end. A capture that took no part has -1. */
export type Spans = number[];
export const GAVE_UP = "gave up";

/** A leading (?i) ignores case, as in most other dialects. */
export function regex(text: string): RegExp {
  if (text === "") throw new Error("expected a regular expression");
  return text.startsWith("(?i)") ? new RegExp(text.slice(4), "is") : new RegExp(text, "s");
}

/**
 * A user's regular expression, which no line can make slow. The runtime's engine cannot be cut off, so it gets only
 * lines that are too short to keep it long. The others go to an engine that counts its steps.
 */
export class Pattern {
  /** A line that matches holds one of these. Undefined if the pattern needs no particular text. */
  readonly needles: Needle[] | undefined;
  /** The number of each named capture. */
  readonly names: Map<string, number>;
  private readonly safeLength: number;
  private readonly sieve: RegExp;
  private readonly indexed: RegExp;
  private readonly bounded: BoundedMatcher;

  constructor(private readonly native: RegExp) {
    // Most runs have no pattern, and need not load the parser.
    const { parse, needlesOf, safeLength, groupsOf } = require("./tree.ts") as typeof import("./tree.ts");
    const { BoundedMatcher } = require("./bounded-matcher.ts") as typeof import("./bounded-matcher.ts");
    const tree = parse(native);
    const groups = groupsOf(tree);
    this.needles = needlesOf(tree, native.ignoreCase);
    this.names = new Map(groups.flatMap(({ name }, index) => (name ? [[name, index + 1]] : [])));
    this.safeLength = safeLength(tree);
    this.sieve = new RegExp(this.needles?.map(({ text }) => RegExp.escape(text)).join("|") ?? "", native.flags);
    this.indexed = new RegExp(native, `${native.flags}dg`);
    this.bounded = new BoundedMatcher(tree, native.flags);
  }

  test(line: string): boolean | typeof GAVE_UP {
    if (line.length <= this.safeLength) return this.native.test(line);
    const spans = this.exec(line);
    return spans === GAVE_UP ? spans : spans !== undefined;
  }

  exec(line: string, from = 0): Spans | undefined | typeof GAVE_UP {
    if (from === 0 && !this.sieve.test(line)) return undefined;
    if (line.length > this.safeLength) {
      const spans = this.bounded.exec(line, from);
      return spans === "exhausted" ? GAVE_UP : spans;
    }
    this.indexed.lastIndex = from;
    return this.indexed.exec(line)?.indices?.flatMap((span) => span ?? [-1, -1]);
  }

  /** Says that a match was given up, and what was done instead. */
  complaint(outcome: string): string {
    return `matching ${this} took too long on a line, so ${outcome}`;
  }

  toString(): string {
    return `/${this.native.source.slice(0, 100)}/`;
  }
}
