import { allNeedles, type Needle } from "../../text/needles.ts";
import { GAVE_UP, Pattern } from "../../text/regex/pattern.ts";
import type { Side, Step } from "./parse.ts";
import { Glob, namesIn, type Part, textOf, type Values } from "./template.ts";

const DEFAULT_TIMEOUT_MS = 10_000;

/** Why a script did not hold. `got` is the line that it is about. */
export interface Fault {
  cause: "wrong" | "forbidden" | "timeout" | "closed" | "undelivered" | "trailing" | "value" | "slow";
  step: Step;
  got?: string;
}

/** After "sleep" and "starttls" the stepper waits for `resume`. After "end" it does nothing more. */
export type Action =
  | { kind: "send"; step: Step; text: string; unterminated: boolean }
  | { kind: "sleep"; ms: number }
  | { kind: "starttls" | "close" | "crlf" }
  | { kind: "end"; fault?: Fault };

type Expectation = Step & { kind: "line" | "pattern" | "close" };

/** Plays one side of a script. It is given what came, and says what to do; any chunking gives the same actions. */
export class Stepper {
  /** Texts that must not be shown: the environment's values, and what is made from them. */
  readonly secrets = new Set<string>();
  timeoutMs = DEFAULT_TIMEOUT_MS;
  /** The size of the lines that came during a pause. */
  queuedLength = 0;
  private readonly values: Values;
  private readonly actions: Action[] = [];
  private readonly forbidden: { step: Step; glob: Glob }[] = [];
  private readonly queue: string[] = [];
  private taken = 0;
  private index = 0;
  private state: "running" | "paused" | "ended" = "running";
  private skipping = false;
  private matcher: Glob | Pattern | undefined;
  private unterminated = "";
  /** How much of the next line a prompt has matched, or -1. */
  private consumed = -1;
  private peerEnded = false;

  constructor(
    private readonly steps: Step[],
    private readonly side: Side,
    values: Values,
  ) {
    this.values = new Map(values);
    for (const [name, value] of values) if (name.startsWith("$") && value) this.secrets.add(value);
    for (const step of steps) if ("parts" in step) this.noteSecrets(step.parts);
    this.advance();
  }

  /** The step that is being waited for. */
  get step(): Step | undefined {
    return this.state === "running" ? this.steps[this.index] : undefined;
  }

  get over(): boolean {
    return this.state === "ended";
  }

  /** While it skips, a line that has none of these changes nothing, and need not be given to it. */
  get needles(): Needle[] | undefined {
    if (!this.step || !this.skipping || !this.matcher || this.consumed >= 0) return undefined;
    return allNeedles([this.matcher, ...this.forbidden.map(({ glob }) => glob)]);
  }

  /** What there is to do now. */
  take(): Action[] {
    return this.actions.splice(0);
  }

  /** A whole line, without its ending. One that is not `visible` is no business of the script's. */
  line(text: string, visible = true): void {
    this.unterminated = "";
    if (this.state === "ended") return;
    if (this.state === "paused" && this.steps[this.index]?.kind === "starttls") this.fail("trailing", text);
    else if (visible && this.allows(text)) {
      this.queue.push(text);
      this.queuedLength += text.length + 1;
      this.advance();
    }
  }

  /** The start of a line that has yet to end. */
  partial(text: string): void {
    this.unterminated = text;
    if (text && this.state === "paused" && this.steps[this.index]?.kind === "starttls") this.fail("trailing", text);
    this.advance();
  }

  closed(): void {
    this.peerEnded = true;
    this.advance();
  }

  timedOut(): void {
    this.fail("timeout", this.unterminated || undefined);
  }

  resume(): void {
    if (this.state !== "paused") return;
    this.state = "running";
    this.index++;
    this.advance();
  }

  private advance(): void {
    while (this.state === "running") {
      const step = this.steps[this.index];
      if (!step) this.end();
      else if ("from" in step && step.from !== this.side) {
        if (!this.expect(step)) return;
      } else this.perform(step);
    }
  }

  private perform(step: Step): void {
    if (step.kind === "sleep" || step.kind === "starttls") {
      const early = this.queue[this.taken] ?? (this.unterminated || undefined);
      if (step.kind === "starttls" && early !== undefined) this.fail("trailing", early);
      else {
        this.actions.push(step.kind === "sleep" ? { kind: "sleep", ms: step.ms } : { kind: "starttls" });
        this.state = "paused";
      }
      return;
    }
    if (step.kind === "line") this.send(step);
    else if (step.kind === "forbid") this.forbidden.push({ step, glob: new Glob(step.parts, this.values) });
    else if (step.kind === "timeout") this.timeoutMs = step.ms;
    else if (step.kind === "close" || step.kind === "crlf") this.actions.push({ kind: step.kind });
    // A ... belongs to the next line, so it means nothing to the side that sends that line.
    this.skipping = step.kind === "skip" || (this.skipping && !("from" in step));
    this.index++;
  }

  private send(step: Step & { kind: "line" }): void {
    const spoilt = namesIn(step.parts).find((name) => /[\r\n\0]/.test(this.values.get(name) ?? ""));
    if (spoilt) this.fail("value", this.values.get(spoilt));
    else {
      this.noteSecrets(step.parts);
      const text = step.parts
        .map((part) => textOf(part, this.values) ?? (this.side === "client" ? "..." : ""))
        .join("");
      this.actions.push({ kind: "send", step, text, unterminated: step.unterminated });
    }
  }

  /** Returns whether anything changed, or else more must come. */
  private expect(step: Expectation): boolean {
    const line = this.queue[this.taken];
    if (line === undefined) {
      if (step.kind === "close" ? this.peerEnded : this.matchesPrompt(step, this.unterminated)) this.pass();
      else if (this.peerEnded) this.fail("closed");
      else return false;
      return true;
    }
    if (this.forbidden.length > 0 && !this.allows(line)) return true;
    if (this.matchesPrompt(step, line)) return this.pass();
    const afterPrompt = this.consumed >= 0;
    const rest = afterPrompt ? line.slice(this.consumed) : line;
    const text = afterPrompt ? rest.replace(/^ +/, "") : rest;
    const matches = this.matchesLine(step, text) || (text !== rest && this.matchesLine(step, rest));
    if (this.state === "ended") return true;
    // The line ending that follows a prompt is not a line of its own, unless the script says so.
    if (!matches && !this.skipping && !(afterPrompt && text === "")) this.fail("wrong", text);
    this.consumed = -1;
    this.queuedLength -= line.length + 1;
    if (++this.taken === this.queue.length) [this.queue.length, this.taken] = [0, 0];
    return matches ? this.pass() : true;
  }

  private matchesPrompt(step: Expectation, line: string): boolean {
    if (step.kind !== "line" || !step.unterminated) return false;
    const spaces = this.consumed < 0 ? 0 : line.slice(this.consumed).search(/[^ ]|$/);
    for (const start of new Set([Math.max(0, this.consumed) + spaces, Math.max(0, this.consumed)])) {
      const end = this.matchText(step, line.slice(start));
      if (end === undefined) continue;
      this.consumed = start + end;
      return true;
    }
    return false;
  }

  private matchesLine(step: Expectation, text: string): boolean {
    if (step.kind !== "pattern")
      return step.kind === "line" && !step.unterminated && this.matchText(step, text) !== undefined;
    const pattern = this.matcher instanceof Pattern ? this.matcher : new Pattern(step.pattern);
    this.matcher = pattern;
    const spans = pattern.exec(text);
    if (spans === GAVE_UP) this.fail("slow", text);
    if (!Array.isArray(spans)) return false;
    for (const [name, index] of pattern.names)
      this.values.set(name, text.substring(spans[2 * index] ?? 0, spans[2 * index + 1]));
    return true;
  }

  /** Returns where the match ends, and keeps its captures. */
  private matchText(step: Step & { kind: "line" }, text: string): number | undefined {
    if (!(this.matcher instanceof Glob)) {
      this.noteSecrets(step.parts);
      this.matcher = new Glob(step.parts, this.values, step.unterminated);
    }
    const match = this.matcher.match(text);
    if (!match) return undefined;
    const captures = new Map<string, string>();
    for (const [index, part] of this.matcher.gaps.entries()) {
      const taken = match.gaps[index] ?? "";
      // What stands in for a variable that is not set is the peer's secret.
      if (namesIn([part]).some((name) => name.startsWith("$"))) this.secrets.add(taken).delete("");
      else if (part.kind === "value" && (captures.get(part.name) ?? taken) !== taken) return undefined;
      else if (part.kind === "value") captures.set(part.name, taken);
    }
    for (const [name, value] of captures) this.values.set(name, value);
    return match.end;
  }

  private noteSecrets(parts: Part[]): void {
    const isSecret = (name: string): boolean => [...this.secrets].some((each) => this.values.get(name)?.includes(each));
    for (const part of parts) {
      const made = part.kind === "call" && namesIn(part.args).some(isSecret) && textOf(part, this.values);
      if (made) this.secrets.add(made);
    }
  }

  private allows(line: string): boolean {
    const step = this.forbidden.find(({ glob }) => glob.match(line))?.step;
    if (step) this.end({ cause: "forbidden", step, got: line });
    return !step;
  }

  private pass(): true {
    this.index++;
    this.skipping = false;
    this.matcher = undefined;
    return true;
  }

  private fail(cause: Fault["cause"], got?: string): void {
    const step = this.steps[this.index];
    if (step) this.end({ cause, step, got });
  }

  private end(fault?: Fault): void {
    if (this.state !== "ended") this.actions.push({ kind: "end", fault });
    this.state = "ended";
  }
}
