// Matches a line against the text of a script's step, such as `250 Hello {{name}}...`. Once the known values are filled
// in, that text is like a shell's glob: literals, with a gap between each two that takes any text. Matching needs no
// backtracking, so no line can make it slow.

import type { Needle } from "../../text/needles.ts";
import type { Part, Values } from "./template.ts";
import { textOf } from "./template.ts";

/** How much of a text must match. */
export type MatchExtent =
  /** All of the text. */
  | "whole"
  /** All of the text, but spaces at the end of the text or of the glob do not count. */
  | "prompt"
  /** Only the start of the text. Spaces at the end of the glob do not count. */
  | "start";

/** A script with bytes in it is matched against bytes. This encodes its literals, to put them in the same form. */
export type LiteralEncoder = (literal: string) => string;

/** How a glob matches. By default it takes a whole text, exactly as written. */
export interface GlobOptions {
  extent?: MatchExtent;
  /** Upper and lower case match each other. */
  anyCase?: boolean;
  encodeLiteral?: LiteralEncoder;
}

/** What a glob has found in a text. */
export interface GlobMatch {
  /** Where in the text the match ends. */
  end: number;
  /** The text that each gap took, in order. */
  gaps: string[];
}

/** A step's text with its values filled in, ready to be matched. */
export class Glob {
  /** The parts that have no text of their own: wildcards, and whatever needs a value that is missing. */
  readonly gaps: Part[] = [];
  /** The texts before, between and after the gaps. There is one more than there are gaps, and any may be empty. */
  readonly literals: string[];

  constructor(
    parts: Part[],
    values: Values,
    private readonly options: GlobOptions = {},
  ) {
    const { extent = "whole", anyCase, encodeLiteral } = options;
    const literals: string[] = [];
    let literal = "";
    for (const part of parts) {
      const text = textOf(part, values);
      if (text === undefined) {
        this.gaps.push(part);
        literals.push(literal);
        literal = "";
      } else {
        literal += encodeLiteral ? encodeLiteral(text) : text;
      }
    }

    // Bytes that were given in hex are matched exactly, even if the last of them is a space.
    const last = parts.at(-1);
    const endsInBytes = last?.kind === "text" && last.bytes;
    literals.push(extent === "whole" || endsInBytes ? literal : literal.replace(/ +$/, ""));
    this.literals = anyCase ? literals.map(foldCase) : literals;
  }

  /** Whether the glob ends in a gap, so that a text that matches still does when more is added to it. */
  get openEnded(): boolean {
    return this.literals.length > 1 && this.literals.at(-1) === "";
  }

  /**
   * A needle is a text that every matching line contains, so that other lines can be passed over without being decoded.
   * This one is the longest literal. It is undefined if a plain search of UTF-8 could miss a line that matches.
   */
  get needles(): Needle[] | undefined {
    const { anyCase = false, encodeLiteral } = this.options;
    const text = this.literals.reduce((longest, each) => (each.length > longest.length ? each : longest));
    if (text === "" || encodeLiteral) return undefined;
    // The search for needles can ignore case only in ASCII.
    if (anyCase && /[^\0-\x7f]/.test(text)) return undefined;
    return [{ text, anyCase }];
  }

  /** Each gap takes as little as it can. That leaves the most for what follows, so no other choice need be tried. */
  match(text: string): GlobMatch | undefined {
    const { literals, options } = this;
    const mustReachEnd = options.extent !== "start";
    const trimmed = options.extent === "prompt" ? withoutTrailingSpaces(text) : text;
    const line = options.anyCase ? foldCase(trimmed) : trimmed;

    const [first = ""] = literals;
    if (!line.startsWith(first)) return undefined;

    const gaps: string[] = [];
    let end = first.length;
    for (let index = 1; index < literals.length; index++) {
      const literal = literals[index] as string;
      const mustEndLine = mustReachEnd && index === literals.length - 1;
      if (mustEndLine && !line.endsWith(literal)) return undefined;

      const start = mustEndLine ? line.length - literal.length : line.indexOf(literal, end);
      if (start < end) return undefined;
      gaps.push(text.slice(end, start));
      end = start + literal.length;
    }

    if (mustReachEnd && end !== line.length) return undefined;
    return { end, gaps };
  }
}

/** Drops the spaces at the end. The lookbehind keeps a long row of spaces elsewhere from taking quadratic time. */
export function withoutTrailingSpaces(text: string): string {
  return text.replace(/(?<! ) +$/, "");
}

/**
 * Turns a text to lower case, but for letters such as "İ" whose lower case is longer. So a position in the result is
 * the same position in the text.
 */
export function foldCase(text: string): string {
  return text.replace(/\p{Lu}/gu, (letter) => {
    const lower = letter.toLowerCase();
    return lower.length === letter.length ? lower : letter;
  });
}
