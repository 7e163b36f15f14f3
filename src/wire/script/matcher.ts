import type { Needle } from "../../text/needles.ts";
import { Pattern } from "../../text/regex/pattern.ts";
import type { GlobOptions } from "./glob.ts";
import { Glob } from "./glob.ts";
import type { Step } from "./parse.ts";
import type { Part, Values } from "./template.ts";
import { filledPattern, namesIn, textOf } from "./template.ts";

export const TOO_SLOW = "too slow";

export type TextStep = Step & { kind: "line" | "pattern" };

/** Matches text against steps, and keeps a script's values: those it was given, those it captures, and its secrets. */
export class Matcher {
  readonly values: Values;
  /** Texts that must not be shown: the environment's values, and what is made from them. */
  readonly secrets = new Set<string>();
  anyCase = false;
  /** What the step that is being waited for has been compiled to. */
  private compiled: { step: Step; extent: GlobOptions["extent"]; matcher: Glob | Pattern } | undefined;

  constructor(
    given: Values,
    private readonly view?: GlobOptions["view"],
  ) {
    this.values = new Map(given);
    for (const [name, value] of given) if (name.startsWith("$") && value) this.secrets.add(value);
  }

  /** A line that matches this step holds one of these. Undefined until the step has been tried. */
  needlesOf(step: Step): Needle[] | undefined {
    return this.compiled?.step === step && !this.view ? this.compiled.matcher.needles : undefined;
  }

  glob(parts: Part[], extent?: GlobOptions["extent"]): Glob {
    this.noteSecrets(parts);
    const anyCase = this.anyCase && !parts.some((part) => part.kind === "text" && part.bytes);
    return new Glob(parts, this.values, { extent, anyCase, view: this.view });
  }

  /** Returns where the match ends, and keeps its captures. */
  match(step: TextStep, text: string, extent: GlobOptions["extent"] = "whole"): number | undefined | typeof TOO_SLOW {
    if (this.compiled?.step !== step || this.compiled.extent !== extent) {
      const matcher =
        step.kind === "line"
          ? this.glob(step.parts, extent)
          : new Pattern(filledPattern(step.pattern, this.values, this.anyCase));
      this.compiled = { step, extent, matcher };
    }
    const { matcher } = this.compiled;
    return matcher instanceof Glob ? this.matchGlob(matcher, text) : this.matchPattern(matcher, text);
  }

  noteSecrets(parts: Part[]): void {
    const isSecret = (name: string): boolean => [...this.secrets].some((each) => this.values.get(name)?.includes(each));
    for (const part of parts) {
      const made = part.kind === "call" && namesIn(part.args).some(isSecret) && textOf(part, this.values);
      if (made) this.secrets.add(made);
    }
  }

  private matchPattern(pattern: Pattern, text: string): number | undefined | typeof TOO_SLOW {
    const spans = pattern.exec(text);
    if (!Array.isArray(spans)) return spans && TOO_SLOW;
    for (const [name, index] of pattern.names)
      this.values.set(name, text.substring(spans[2 * index] ?? 0, spans[2 * index + 1]));
    return text.length;
  }

  private matchGlob(glob: Glob, text: string): number | undefined {
    const match = glob.match(text);
    if (!match) return undefined;
    const captures = new Map<string, string>();
    for (const [index, part] of glob.gaps.entries()) {
      const taken = match.gaps[index] ?? "";
      // What stands in for a variable that is not set is the peer's secret.
      if (namesIn([part]).some((name) => name.startsWith("$"))) this.secrets.add(taken).delete("");
      else if (part.kind === "value" && (captures.get(part.name) ?? taken) !== taken) return undefined;
      else if (part.kind === "value") captures.set(part.name, taken);
    }
    for (const [name, value] of captures) this.values.set(name, value);
    return match.end;
  }
}
