// A step of a script can capture text from the line that it matches, as `< token {{t}}` does, and later steps can use
// that value. This file matches lines against steps, keeps the values, and tracks which of them are secret.

import type { Needle } from "../../text/needles.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";
import type { LiteralEncoder, MatchExtent } from "./glob.ts";
import { Glob } from "./glob.ts";
import type { Step } from "./parse.ts";
import type { Part, Values } from "./template.ts";
import { filledPattern, isVariable, namesIn, textOf } from "./template.ts";

/** A step that describes a line, with a template or with a regular expression. */
export type TextStep = Step & { kind: "line" | "pattern" };

/** Where in the text a match ends; undefined if there is no match; or GAVE_UP if a regular expression took too long. */
type MatchEnd = number | undefined | typeof GAVE_UP;

/** Matches text against the steps of one playing of a script. */
export class StepMatcher {
  /** The values that the script was given, and those that it has captured so far. */
  readonly values: Values;
  /** Texts that must not be shown: the values of environment variables, and what functions have made from them. */
  readonly secrets = new Set<string>();
  /** Set by `* ignore-case`, for all later steps. */
  anyCase = false;
  /** The step that was tried last, in compiled form. After `...`, one step is tried against many lines. */
  private compiled: { step: Step; extent: MatchExtent; matcher: Glob | Pattern } | undefined;

  constructor(
    given: Values,
    private readonly encodeLiteral?: LiteralEncoder,
  ) {
    this.values = new Map(given);
    for (const [name, value] of given) {
      if (isVariable(name) && value) this.secrets.add(value);
    }
  }

  /**
   * Texts of which any line that matches this step contains at least one. Undefined if there are no such texts, or if
   * the step has not been tried yet.
   */
  needlesOf(step: Step): Needle[] | undefined {
    if (this.compiled?.step !== step || this.encodeLiteral) return undefined;
    return this.compiled.matcher.needles;
  }

  /** Compiles a template with the values as they are now. */
  glob(parts: Part[], extent?: MatchExtent): Glob {
    this.noteSecrets(parts);
    // Bytes that were given in hex are matched exactly, even under `* ignore-case`.
    const anyCase = this.anyCase && !parts.some((part) => part.kind === "text" && part.bytes);
    return new Glob(parts, this.values, { extent, anyCase, encodeLiteral: this.encodeLiteral });
  }

  /** Tries a step against a text. If the step matches, what it captures is added to `values`. */
  match(step: TextStep, text: string, extent: MatchExtent = "whole"): MatchEnd {
    if (this.compiled?.step !== step || this.compiled.extent !== extent) {
      this.compiled = { step, extent, matcher: this.compile(step, extent) };
    }
    const { matcher } = this.compiled;
    return matcher instanceof Glob ? this.matchGlob(matcher, text) : this.matchPattern(matcher, text);
  }

  /** What a function makes from a secret, as {{base64 $PASSWORD}} does, is secret too. This adds those to `secrets`. */
  noteSecrets(parts: Part[]): void {
    for (const part of parts) {
      if (part.kind !== "call") continue;
      const usesSecret = namesIn(part.args).some((name) => this.holdsSecret(name));
      if (!usesSecret) continue;

      const result = textOf(part, this.values);
      if (result) this.secrets.add(result);
    }
  }

  private holdsSecret(name: string): boolean {
    const value = this.values.get(name);
    return [...this.secrets].some((secret) => value?.includes(secret));
  }

  private compile(step: TextStep, extent: MatchExtent): Glob | Pattern {
    if (step.kind === "line") return this.glob(step.parts, extent);
    return new Pattern(filledPattern(step.pattern, this.values, this.anyCase));
  }

  private matchPattern(pattern: Pattern, text: string): MatchEnd {
    const ranges = pattern.exec(text);
    if (ranges === undefined || ranges === GAVE_UP) return ranges;

    // `ranges` holds a start and an end for each group. They are -1 for a group that took no part, which captures "".
    for (const [name, group] of pattern.names) {
      this.values.set(name, text.substring(ranges[2 * group] ?? 0, ranges[2 * group + 1]));
    }
    return text.length;
  }

  private matchGlob(glob: Glob, text: string): number | undefined {
    const match = glob.match(text);
    if (!match) return undefined;

    const captures = new Map<string, string>();
    for (const [index, gap] of glob.gaps.entries()) {
      const taken = match.gaps[index] ?? "";
      if (namesIn([gap]).some(isVariable)) {
        // An environment variable that is not set matches any text. What the peer sent there is its password.
        if (taken) this.secrets.add(taken);
      } else if (gap.kind === "value") {
        // A name that is captured twice in one step must take the same text both times.
        const earlier = captures.get(gap.name);
        if (earlier !== undefined && earlier !== taken) return undefined;
        captures.set(gap.name, taken);
      }
    }

    for (const [name, value] of captures) this.values.set(name, value);
    return match.end;
  }
}
