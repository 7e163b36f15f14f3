// A step of a script can capture text from the line that it matches, as `< token {{t}}` does, and later steps can use
// that value. This file matches lines against steps, keeps the values, and tracks which of them are secret.

import { encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import type { Needle } from "../../text/needles.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";
import type { JsonMiss, Wanted } from "./actions.ts";
import type { LiteralEncoder, MatchExtent } from "./glob.ts";
import { Glob } from "./glob.ts";
import { type JsonDifference, jsonDifference } from "./json-match.ts";
import { type JsonTemplate, type JsonValues, nodesOf, writeJson } from "./json-template.ts";
import { type JsonValue, parseJson } from "./json-value.ts";
import type { Step } from "./parse.ts";
import type { ForbiddenText } from "./received-lines.ts";
import type { Part, Values } from "./template.ts";
import { filledPattern, isVariable, namesIn, textOf } from "./template.ts";

/** A step that describes a line, with a template, a regular expression or JSON. */
export type TextStep = Step & { kind: "line" | "pattern" | "json" };

/** Where in the text a match ends; undefined if there is no match; or GAVE_UP if a regular expression took too long. */
type MatchEnd = number | undefined | typeof GAVE_UP;

/** Matches text against the steps of one playing of a script. */
export class StepMatcher {
  /** The values that the script was given, and those that it has captured so far. */
  values: Values;
  /** Those of the values that a JSON step has captured, with their types. */
  private typed: JsonValues["typed"] = new Map();
  /** After `...`, a JSON step is tried on many lines. This is the one that matched the most of it, for the report. */
  private nearestMiss: (JsonMiss & { step: Step; progress: number }) | undefined;
  /** Texts that must not be shown: the values of environment variables, and what functions have made from them. */
  readonly secrets = new Set<string>();
  /** Set by `* ignore-case`, for all later steps. */
  anyCase = false;
  /** The step that was tried last, in compiled form. After `...`, one step is tried against many lines. */
  private compiled: { step: Step; extent: MatchExtent; matcher: Glob | Pattern } | undefined;

  constructor(
    given: Values,
    /** Given only for a script with exact bytes in it, whose lines come undecoded. Needles, which are UTF-8, are then of no use. */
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

  /** What a `!` step forbids. Such a step keeps nothing that it captures. */
  forbiddenBy({ parts, template }: Step & { kind: "forbid" }): ForbiddenText {
    if (!template) {
      const glob = this.glob(parts);
      return { matches: (text) => glob.match(text) !== undefined, openEnded: glob.openEnded, needles: glob.needles };
    }
    const matches = (text: string): boolean => {
      const value = this.jsonIn(text);
      return value !== undefined && !this.compareJson(template, value).difference;
    };
    return { matches, openEnded: false, needles: undefined };
  }

  /** Compiles a template with the values as they are now. */
  private glob(parts: Part[], extent?: MatchExtent): Glob {
    this.noteSecrets(parts);
    // Bytes that were given in hex are matched exactly, even under `* ignore-case`.
    const anyCase = this.anyCase && !parts.some((part) => part.kind === "text" && part.bytes);
    return new Glob(parts, this.values, { extent, anyCase, encodeLiteral: this.encodeLiteral });
  }

  /** Tries a step against a text. If the step matches, what it captures is added to `values`. */
  match(step: TextStep, text: string, extent: MatchExtent = "whole"): MatchEnd {
    if (step.kind === "json") return this.matchJson(step, text);
    if (this.compiled?.step !== step || this.compiled.extent !== extent) {
      this.compiled = { step, extent, matcher: this.compile(step, extent) };
    }
    const { matcher } = this.compiled;
    return matcher instanceof Glob ? this.matchGlob(matcher, text) : this.matchPattern(matcher, text);
  }

  /** What a report needs in order to explain why a step has not matched. */
  wantedBy(step: Step): Wanted | undefined {
    if (step.kind === "json")
      return { kind: "json", miss: this.nearestMiss?.step === step ? this.nearestMiss : undefined };
    return step.kind === "line"
      ? { kind: "text", literals: this.glob(step.parts).literals, anyCase: this.anyCase }
      : undefined;
  }

  /** The text that a side sends for a step. `wildcard` is what it sends for a `...`. */
  textToSend(step: Step & { kind: "line" | "json" }, wildcard: string): string {
    this.noteSecrets(step.parts);
    if (step.kind === "json") return writeJson(step.template, { texts: this.values, typed: this.typed }, wildcard);
    return step.parts.map((part) => textOf(part, this.values) ?? wildcard).join("");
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

  private compile(step: Step & { kind: "line" | "pattern" }, extent: MatchExtent): Glob | Pattern {
    if (step.kind === "line") return this.glob(step.parts, extent);
    return new Pattern(filledPattern(step.pattern, this.values, this.anyCase));
  }

  private matchJson(step: Step & { kind: "json" }, text: string): MatchEnd {
    const value = this.jsonIn(text);
    if (value === undefined) return undefined;

    this.noteSecrets(step.parts);
    const { difference, captured } = this.compareJson(step.template, value);
    if (difference) {
      this.noteMiss(step, { line: text, difference });
      return undefined;
    }
    this.values = captured.texts;
    this.typed = captured.typed;
    return text.length;
  }

  /** A script with bytes in it is given its lines undecoded, and JSON is UTF-8. */
  private jsonIn(line: string): JsonValue | undefined {
    return parseJson(this.encodeLiteral ? encodeWithBytes(line, UTF8).toString() : line);
  }

  /** Names capture as the comparison goes along, and it may yet fail. So they capture into a copy of the values. */
  private compareJson(template: JsonTemplate, value: JsonValue): { difference?: JsonDifference; captured: JsonValues } {
    const captured: JsonValues = { texts: new Map(this.values), typed: new Map(this.typed) };
    const difference = jsonDifference(template, value, {
      values: captured,
      matchString: (parts, text) => {
        const glob = new Glob(parts, captured.texts, { anyCase: this.anyCase });
        return this.matchGlob(glob, text, captured.texts) !== undefined;
      },
      capture: (name, taken) => this.captureJson(name, taken, captured),
    });
    return { difference, captured };
  }

  private noteMiss(step: Step & { kind: "json" }, miss: JsonMiss): void {
    const progress = nodesOf(step.template).indexOf(miss.difference.node);
    const earlierProgress = this.nearestMiss?.step === step ? this.nearestMiss.progress : 0;
    if (progress >= earlierProgress) this.nearestMiss = { ...miss, step, progress };
  }

  private captureJson(name: string, value: JsonValue, into: JsonValues): void {
    const text = typeof value === "string" ? value : JSON.stringify(value);
    if (isVariable(name)) {
      // As in a line: a variable that is not set matches anything, and what came there is taken for a secret.
      if (text) this.secrets.add(text);
      return;
    }
    into.texts.set(name, text);
    into.typed.set(name, value);
  }

  private matchPattern(pattern: Pattern, text: string): MatchEnd {
    const ranges = pattern.exec(text);
    if (ranges === undefined || ranges === GAVE_UP) return ranges;

    // `ranges` holds a start and an end for each group. They are -1 for a group that took no part, which captures "".
    for (const [name, group] of pattern.names) {
      this.values.set(name, text.substring(ranges[2 * group] ?? 0, ranges[2 * group + 1]));
      this.typed.delete(name);
    }
    return text.length;
  }

  private matchGlob(glob: Glob, text: string, capturesInto = this.values): number | undefined {
    const match = glob.match(text);
    if (!match) return undefined;

    // A gap is a wildcard, or a name with no value. `match.gaps` has the text that each one took.
    const captures = new Map<string, string>();
    for (const [index, gap] of glob.gaps.entries()) {
      const taken = match.gaps[index] ?? "";
      if (namesIn([gap]).some(isVariable)) {
        // An environment variable that is not set matches any text. What the peer sent there is taken for a secret, even if
        // the step then fails.
        if (taken) this.secrets.add(taken);
      } else if (gap.kind === "value") {
        // A name that is captured twice in one step must take the same text both times.
        const earlier = captures.get(gap.name);
        if (earlier !== undefined && earlier !== taken) return undefined;
        captures.set(gap.name, taken);
      }
    }

    for (const [name, value] of captures) capturesInto.set(name, value);
    return match.end;
  }
}
