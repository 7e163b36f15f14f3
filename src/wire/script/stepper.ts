import type { Needle } from "../../text/needles.ts";
import { allNeedles } from "../../text/needles.ts";
import type { GlobOptions } from "./glob.ts";
import type { TextStep } from "./matcher.ts";
import { Matcher, TOO_SLOW } from "./matcher.ts";
import type { Side, Step } from "./parse.ts";
import { hasBytes, hasNewline } from "./parse.ts";
import type { QueuedLine, WholeMessage } from "./received-lines.ts";
import { Forbidden, LineQueue } from "./received-lines.ts";
import type { Values } from "./template.ts";
import { namesIn, textOf, unsendable } from "./template.ts";

const DEFAULT_TIMEOUT_MS = 10_000;

/** Why a script did not hold. `got` is the line that it is about. */
export interface Fault {
  cause: "wrong" | "forbidden" | "timeout" | "closed" | "undelivered" | "trailing" | "value" | "slow" | "expiring";
  step: Step;
  got?: string;
}

/** After "sleep", "starttls" and "cert-valid" the stepper waits for `resume`. After "end" it does nothing more. */
export type Action =
  | { kind: "send"; step: Step; text: string; unterminated: boolean; answersPrompt: boolean }
  | { kind: "sleep" | "cert-valid"; ms: number }
  | { kind: "ending"; ending: string }
  | { kind: "starttls" | "close" }
  | { kind: "end"; fault?: Fault };

type Expectation = Step & { kind: "line" | "pattern" | "close" };

/** Plays one side of a script. It is given what came, and says what to do; any chunking gives the same actions. */
export class Stepper {
  timeoutMs = DEFAULT_TIMEOUT_MS;
  private readonly matcher: Matcher;
  private readonly forbidden = new Forbidden();
  private readonly actions: Action[] = [];
  private readonly queue = new LineQueue();
  private linesSeen = 0;
  private index = 0;
  private state: "running" | "paused" | "ended" = "running";
  private skipping = false;
  private wholeMessages = false;
  private unterminated = "";
  /** How much of the next line a prompt has matched, or -1. */
  private consumed = -1;
  private peerEnded = false;
  /** The peer had gone by the end of the last step, which was a sleep. */
  private leftInSleep = false;

  constructor(
    private readonly steps: Step[],
    private readonly side: Side,
    values: Values,
    /** For a script that matches bytes: puts a literal in the form that the lines are given in. */
    view?: (literal: string) => string,
    /** Gives further steps once these are through, for a login that goes by what the server has said. */
    private readonly more?: () => Step[],
  ) {
    this.matcher = new Matcher(values, view);
    for (const step of steps) if ("parts" in step) this.matcher.noteSecrets(step.parts);
    this.advance();
  }

  get secrets(): ReadonlySet<string> {
    return this.matcher.secrets;
  }

  /** The step that the peer is being waited for at. */
  get step(): Step | undefined {
    const step = this.steps[this.index];
    return this.state === "running" || (this.state === "paused" && step?.kind === "starttls") ? step : undefined;
  }

  /** The size of the lines that came during a pause. */
  get queuedLength(): number {
    return this.queue.size;
  }

  get over(): boolean {
    return this.state === "ended";
  }

  /** While it skips, a line that has none of these changes nothing, and need not be given to it. */
  get needles(): Needle[] | undefined {
    if (!this.step || !this.skipping || this.consumed >= 0 || this.more) return undefined;
    return allNeedles([{ needles: this.matcher.needlesOf(this.step) }, ...this.forbidden.globs]);
  }

  /** What there is to do now. */
  take(): Action[] {
    return this.actions.splice(0);
  }

  /**
   * A whole line, without its ending. One that is not `visible` is no business of any step but !. Of a line that was
   * cut, the others see the first piece, and ! sees `all`.
   */
  line(text: string, visible = true, all = text, cr = false): void {
    this.unterminated = "";
    if (this.accepts(all) && visible) this.queue.push({ text, number: this.linesSeen, cr });
    else if (!this.queue.next) this.consumed = -1;
    this.linesSeen++;
    this.advance();
  }

  message(message: WholeMessage, visible: (line: string) => boolean = () => true): void {
    for (const [index, text] of message.lines.entries()) {
      if (this.accepts(text) && visible(text))
        this.queue.push({ text, number: this.linesSeen, message, first: index === 0 });
      this.linesSeen++;
    }
    this.advance();
  }

  /** The start of a line that has yet to end. Only ! sees one that has been `cut`. */
  partial(text: string, cut = false): void {
    this.unterminated = cut ? "" : text;
    if (text) this.accepts(text, true);
    this.advance();
  }

  closed(): void {
    this.peerEnded = true;
    this.advance();
  }

  timedOut(): void {
    this.judgeWaitingText();
    this.fail("timeout", this.unterminated || undefined);
  }

  /** With `expiring`, that certificate has failed `* cert-valid`. */
  resume(expiring?: string): void {
    if (expiring) this.fail("expiring", expiring);
    const { kind } = this.steps[this.index] ?? {};
    if (kind === "sleep") this.judgeWaitingText();
    if (this.state !== "paused") return;
    if (kind === "starttls") [this.unterminated, this.consumed] = ["", -1];
    if (kind === "sleep") this.leftInSleep = this.peerEnded;
    this.state = "running";
    this.index++;
    this.advance();
  }

  /** Text that has waited out a step is a prompt, and ! judges it as a line. */
  private judgeWaitingText(): void {
    const text = this.unterminated.trimEnd();
    if (text && this.allows(text, this.linesSeen)) this.allows(this.unterminated, this.linesSeen);
  }

  /** Judges text as it arrives. */
  private accepts(text: string, mayGoOn = false): boolean {
    if (this.state === "paused" && this.steps[this.index]?.kind === "starttls") this.fail("trailing", text);
    return this.state !== "ended" && this.allows(text, this.linesSeen, mayGoOn);
  }

  private dequeue(): void {
    this.consumed = -1;
    this.queue.shift();
  }

  /** The number of the line that the next step will look at. */
  private get currentLine(): number {
    return this.queue.next?.number ?? this.linesSeen;
  }

  private advance(): void {
    while (this.state === "running") {
      if (this.index === this.steps.length && this.more) this.steps.push(...this.more());
      const step = this.steps[this.index];
      if (!step) this.end();
      else if ("from" in step && step.from !== this.side) {
        if (!this.expect(step)) return;
      } else this.perform(step);
    }
  }

  private perform(step: Step): void {
    if (step.kind === "sleep") return void this.pause({ kind: step.kind, ms: step.ms });
    if (step.kind === "cert-valid" && this.side === "client") return void this.pause({ kind: step.kind, ms: step.ms });
    if (step.kind === "starttls") {
      const early = this.queue.next?.text ?? (this.unterminated.slice(Math.max(0, this.consumed)) || undefined);
      return void (early === undefined ? this.pause({ kind: step.kind }) : this.fail("trailing", early));
    }
    if (step.kind === "close" && this.leftInSleep && this.side === "client") return void this.fail("closed");
    if (step.kind === "line") this.send(step);
    else if (step.kind === "forbid") this.forbid(step);
    else if (step.kind === "timeout") this.timeoutMs = step.ms;
    else if (step.kind === "ignore-case") this.matcher.anyCase = true;
    else if (step.kind === "whole-messages") this.wholeMessages = true;
    else if (step.kind === "ending") this.actions.push({ kind: step.kind, ending: step.ending });
    else if (step.kind === "close") this.actions.push({ kind: step.kind });
    // A ... belongs to the next line, so it means nothing to the side that sends that line.
    this.skipping = step.kind === "skip" || (this.skipping && !("from" in step));
    this.leftInSleep &&= !("from" in step);
    this.index++;
  }

  private pause(action: Action): void {
    this.actions.push(action);
    this.state = "paused";
  }

  private forbid(step: Step & { kind: "forbid" }): void {
    this.forbidden.add({
      step,
      glob: this.matcher.glob(step.parts),
      line: this.currentLine,
      column: Math.max(0, this.consumed),
    });
    // What has come already, and is still to be looked at, lies after it.
    if (this.queue.all.every(({ text, number }) => this.allows(text, number)))
      this.allows(this.unterminated, this.linesSeen, true);
  }

  private send(step: Step & { kind: "line" }): void {
    const { values } = this.matcher;
    const spoilt = unsendable(namesIn(step.parts), values);
    if (spoilt) return void this.fail("value", values.get(spoilt));
    this.matcher.noteSecrets(step.parts);
    const text = step.parts.map((part) => textOf(part, values) ?? (this.side === "client" ? "..." : "")).join("");
    this.actions.push({ kind: "send", step, text, unterminated: step.unterminated, answersPrompt: this.consumed >= 0 });
  }

  /** Returns whether anything changed, or else more must come. */
  private expect(step: Expectation): boolean {
    const item = this.queue.next;
    if (item === undefined) {
      if (step.kind === "close" ? this.peerEnded : this.matchesPrompt(step, this.unterminated, true)) this.pass();
      else if (this.peerEnded) this.fail("closed");
      else return false;
      return true;
    }
    if (item.message) return this.expectMessage(step, item, item.message);
    if (this.consumed >= 0 && !this.allows(item.text, item.number)) return true;
    const exact = step.kind === "line" && step.exact;
    const line = exact && item.cr ? `${item.text}\r` : item.text;
    if (this.matchesPrompt(step, line, false)) return this.pass();
    const afterPrompt = this.consumed >= 0 && !exact;
    const rest = line.slice(Math.max(0, this.consumed));
    const text = afterPrompt ? rest.replace(/^ +/, "") : rest;
    const whole = step.kind === "pattern" || (step.kind === "line" && !step.unterminated);
    const matches = whole && (this.matches(step, text) || (text !== rest && this.matches(step, rest)));
    // The line ending that follows a prompt is not a line of its own, unless the script says so.
    if (!matches && !this.skipping && !(afterPrompt && text === "")) this.fail("wrong", text);
    this.dequeue();
    return matches ? this.pass() : true;
  }

  /** A step is about a whole message if it has a newline or bytes in it. Otherwise it takes the message's next line. */
  private expectMessage(step: Expectation, item: QueuedLine, message: WholeMessage): true {
    const inBytes = hasBytes(step);
    const whole = item.first && (inBytes || (!message.binary && (this.wholeMessages || hasNewline(step))));
    const text = whole ? message.text : item.text;
    const extent = step.kind === "line" && step.unterminated && !whole ? "prompt" : "whole";
    const matches = step.kind !== "close" && (message.binary || !inBytes) && this.matches(step, text, extent);
    if (!matches && !this.skipping) this.fail("wrong", message.binary ? item.text : text);
    do this.dequeue();
    while (whole && this.queue.next?.message === message);
    return matches ? this.pass() : true;
  }

  private matchesPrompt(step: Expectation, line: string, mayGoOn: boolean): boolean {
    if (step.kind !== "line" || !step.unterminated) return false;
    const from = Math.max(0, this.consumed);
    // Even a step that is only ... needs something to have come.
    if (mayGoOn && line.length <= from) return false;
    const spaces = this.consumed < 0 || step.exact ? 0 : line.slice(from).search(/[^ ]|$/);
    for (const start of new Set([from + spaces, from])) {
      const end = this.matcher.match(step, line.slice(start), "start");
      if (typeof end !== "number") continue;
      // A prompt is all that the peer has to say for now, so it is judged as a line.
      if (this.allows(line.replace(/(?<! ) +$/, ""), this.currentLine)) this.consumed = start + end;
      return this.state !== "ended" && this.allows(line, this.currentLine, mayGoOn);
    }
    return false;
  }

  private matches(step: TextStep, text: string, extent?: GlobOptions["extent"]): boolean {
    const end = this.matcher.match(step, text, extent);
    if (end === TOO_SLOW) this.fail("slow", text);
    return typeof end === "number";
  }

  private allows(text: string, line: number, mayGoOn = false): boolean {
    const step = this.forbidden.find(text, line, line === this.currentLine ? this.consumed : 0, mayGoOn);
    if (step) this.end({ cause: "forbidden", step, got: text });
    return !step;
  }

  private pass(): true {
    this.index++;
    this.skipping = this.leftInSleep = false;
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
