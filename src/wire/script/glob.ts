import type { Needle } from "../../text/needles.ts";
import type { Part, Values } from "./template.ts";
import { textOf } from "./template.ts";

export interface GlobOptions {
  /** "start" need match only the start of the text. With it or with "prompt", spaces at the end do not count. */
  extent?: "whole" | "start" | "prompt";
  anyCase?: boolean;
  /** Puts a literal in the form that the text is in. */
  view?: (literal: string) => string;
}

/** It keeps every character in its place. */
function folded(text: string): string {
  return text.replace(/\p{Lu}/gu, (letter) =>
    letter.toLowerCase().length === letter.length ? letter.toLowerCase() : letter,
  );
}

/** A template with its values filled in: literal texts, and a gap that takes any text between each two. */
export class Glob {
  private readonly literals: string[];
  readonly gaps: Part[] = [];

  constructor(
    parts: Part[],
    values: Values,
    private readonly options: GlobOptions = {},
  ) {
    const { extent = "whole", anyCase, view = String } = options;
    const literals = [""];
    for (const part of parts) {
      const text = textOf(part, values);
      if (text === undefined) this.gaps.push(part);
      literals.push(text === undefined ? "" : literals.pop() + view(text));
    }
    const last = parts.at(-1);
    if (extent !== "whole" && !(last?.kind === "text" && last.bytes))
      literals.push((literals.pop() ?? "").replace(/ +$/, ""));
    this.literals = anyCase ? literals.map(folded) : literals;
  }

  /** Text that matches goes on matching, whatever is added to it. */
  get openEnded(): boolean {
    return this.literals.length > 1 && this.literals.at(-1) === "";
  }

  /** A line that matches holds the longest of the literals. */
  get needles(): Needle[] | undefined {
    const { anyCase = false, view } = this.options;
    const text = this.literals.reduce((longest, each) => (each.length > longest.length ? each : longest));
    return text && !view && !(anyCase && /[^\0-\x7f]/.test(text)) ? [{ text, anyCase }] : undefined;
  }

  /** Each gap takes as little as it can, so nothing is ever tried twice. */
  match(text: string): { end: number; gaps: string[] } | undefined {
    const { literals, options } = this;
    const prefix = options.extent === "start";
    const trimmed = options.extent === "prompt" ? text.replace(/(?<! ) +$/, "") : text;
    const line = options.anyCase ? folded(trimmed) : trimmed;
    const [first = ""] = literals;
    if (!line.startsWith(first)) return undefined;
    const gaps: string[] = [];
    let end = first.length;
    for (let index = 1; index < literals.length; index++) {
      const literal = literals[index] as string;
      const last = index === literals.length - 1 && !prefix;
      const at = !last ? line.indexOf(literal, end) : line.endsWith(literal) ? line.length - literal.length : -1;
      if (at < end) return undefined;
      gaps.push(text.slice(end, at));
      end = at + literal.length;
    }
    return prefix || end === line.length ? { end, gaps } : undefined;
  }
}
