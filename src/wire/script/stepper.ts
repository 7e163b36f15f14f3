// Plays one side of a script, which is a conversation written down as steps. The stepper is a state machine with no I/O
// and no timers: its caller tells it what has arrived, and takes from it the actions to carry out. However the peer's
// text is split into reads, the actions are the same. Logins, checks and mock servers are all played by it.

import type { Needle } from "../../text/needles.ts";
import { allNeedles } from "../../text/needles.ts";
import { GAVE_UP } from "../../text/regex/pattern.ts";
import type { Action, Fault } from "./actions.ts";
import type { LiteralEncoder, MatchExtent } from "./glob.ts";
import { withoutTrailingSpaces } from "./glob.ts";
import { parseJson } from "./json-value.ts";
import type { TextStep } from "./matcher.ts";
import { StepMatcher } from "./matcher.ts";
import type { Side, Step } from "./parse.ts";
import { hasBytes, hasNewline, ignoresEndOfLine } from "./parse.ts";
import type { QueuedLine, WholeMessage } from "./received-lines.ts";
import { ForbidRules, ReceivedLines } from "./received-lines.ts";
import type { Values } from "./template.ts";
import { findUnsendable, namesIn } from "./template.ts";

/** How long a step waits unless `* timeout` says otherwise. It allows for a slow server, yet ends a hung check soon. */
const DEFAULT_TIMEOUT_MS = 10_000;

/** A step that waits for the peer to send a line or to close the connection. */
type Expectation = Step & { kind: "line" | "pattern" | "json" | "close" };

/** What is known of a line besides its text. */
interface LineFacts {
  /** False for a line that only the ! steps should see, such as a PING that the protocol answers itself. */
  visible?: boolean;
  /** Given if the line is too long to be matched whole. The ! steps see all of it, and other steps only this. */
  start?: string;
  endsInCrLf?: boolean;
  /** The connection closed before the line's ending came. */
  unended?: boolean;
}

/** One playing of a script. Each method that tells it of an event also plays as many steps as then can be played. */
export class Stepper {
  /** How long the current step may wait. The caller keeps the time, and calls `timedOut`. */
  timeoutMs = DEFAULT_TIMEOUT_MS;
  /** The step that matched a last line with no ending. That may be a whole HTTP body, or half of what a dying peer said. */
  matchedUnendedLine: Step | undefined;

  private readonly matcher: StepMatcher;
  private readonly forbidRules = new ForbidRules();
  private readonly received = new ReceivedLines();
  private readonly actions: Action[] = [];
  /** The position of the current step in `steps`. */
  private index = 0;
  private state: "running" | "paused" | "ended" = "running";
  /** A `...` step is in force, so lines that do not match are passed over. */
  private skipping = false;
  /** Set by `* whole-messages`. */
  private wholeMessages = false;
  private peerClosed = false;
  private peerCloseCode: number | undefined;
  /** The peer had closed by the end of a `* sleep`, and no line has been sent or matched since. */
  private peerClosedInSleep = false;

  constructor(
    private readonly steps: Step[],
    /** The side to play. Its lines are sent, and those of the other side are expected. */
    private readonly side: Side,
    values: Values,
    /** Only for a script that matches bytes, and so is given the peer's lines as bytes. */
    encodeLiteral?: LiteralEncoder,
    /** Gives further steps whenever the steps run out, for a login that depends on what the server has said. */
    private readonly more?: () => Step[],
  ) {
    this.matcher = new StepMatcher(values, encodeLiteral);
    for (const step of steps) {
      if ("parts" in step) this.matcher.noteSecrets(step.parts);
    }
    this.advance();
  }

  /** The texts that the script has so far found to be secret, which the caller must have masked. */
  get secrets(): ReadonlySet<string> {
    return this.matcher.secrets;
  }

  /** The step that is waiting for the peer, and to which `timeoutMs` applies. A TLS handshake counts as waiting. */
  get step(): Step | undefined {
    return this.state === "running" || this.isStartingTls ? this.steps[this.index] : undefined;
  }

  /** The length of the lines that came during a pause, and that no step has taken yet. */
  get queuedLength(): number {
    return this.received.queuedLength;
  }

  /** Whether the script has passed or failed. */
  get over(): boolean {
    return this.state === "ended";
  }

  /**
   * A shortcut for floods. While `...` skips lines, a line that contains none of these texts changes nothing, so the
   * caller need not decode it or pass it on. Undefined means that every line matters.
   */
  get needles(): Needle[] | undefined {
    if (!this.step || !this.skipping || this.received.afterPrompt || this.more) return undefined;
    return allNeedles([{ needles: this.matcher.needlesOf(this.step) }, ...this.forbidRules.texts]);
  }

  /** Returns the actions that have become due since the last call, in order. */
  take(): Action[] {
    return this.actions.splice(0);
  }

  /** A whole line has arrived. `text` is without its ending. */
  line(text: string, { visible = true, start, endsInCrLf, unended }: LineFacts = {}): void {
    const { received } = this;
    received.unterminated = "";

    const accepted = this.checkArrival(text);
    if (accepted && visible) {
      received.push({
        text: start ?? text,
        number: received.count,
        endsInCrLf,
        unended,
        overlong: start !== undefined,
      });
    } else if (!received.next) {
      // The line that is dropped is the current line, so any prompt that matched its start goes with it.
      received.promptEnd = undefined;
    }
    received.count++;
    this.advance();
  }

  /** A message has arrived. Only the ! steps see those of its lines that are not `visible`. */
  message(message: WholeMessage, visible: (line: string) => boolean = () => true): void {
    const { received } = this;
    this.checkMessage(message);
    for (const [index, text] of message.lines.entries()) {
      const accepted = this.checkArrival(text);
      if (accepted && visible(text)) {
        received.push({ text, number: received.count, message, startsMessage: index === 0 });
      }
      received.count++;
    }
    this.advance();
  }

  /** `text` is all that has arrived of a line that has yet to end. `start` is as in `LineFacts`. */
  partial(text: string, start?: string): void {
    this.received.unterminated = start ?? text;
    if (text) this.checkArrival(text, true);
    this.advance();
  }

  /** The peer has closed the connection. `code` is that of a WebSocket's close frame. */
  closed(code?: number): void {
    this.peerClosed = true;
    this.peerCloseCode = code;
    this.advance();
  }

  /** The current step has waited for `timeoutMs`. */
  timedOut(): void {
    this.checkWaitingText();
    this.fail("timeout", this.received.unterminated || undefined);
  }

  /** The caller has finished the action that paused the script. `expiring` names a certificate that ends too soon. */
  resume(expiring?: string): void {
    const kind = this.steps[this.index]?.kind;
    if (expiring) this.fail("expiring", expiring);
    if (kind === "sleep" || kind === "drain") this.checkWaitingText();
    if (this.state !== "paused") return;

    if (kind === "starttls") {
      // The encrypted text begins with a new line, even if the go-ahead was a prompt.
      this.received.unterminated = "";
      this.received.promptEnd = undefined;
    }
    if (kind === "sleep") this.peerClosedInSleep = this.peerClosed;

    this.state = "running";
    this.index++;
    this.advance();
  }

  private get isStartingTls(): boolean {
    return this.state === "paused" && this.steps[this.index]?.kind === "starttls";
  }

  /** Plays steps until one has to wait, or the script is over. */
  private advance(): void {
    while (this.state === "running") {
      if (this.index === this.steps.length && this.more) this.steps.push(...this.more());

      const step = this.steps[this.index];
      if (!step) {
        this.end();
      } else if ("from" in step && step.from !== this.side) {
        const progressed = this.expect(step);
        if (!progressed) return;
      } else {
        this.perform(step);
      }
    }
  }

  // The steps that this side carries out.

  private perform(step: Step): void {
    if (step.kind === "sleep" || (step.kind === "cert-valid" && this.side === "client")) {
      this.pause({ kind: step.kind, ms: step.ms });
    } else if (step.kind === "drain") {
      this.pause({ kind: "drain" });
    } else if (step.kind === "starttls") {
      this.startTls();
    } else if (step.kind === "close" && this.side === "client" && this.peerClosedInSleep) {
      // A sleep and then `* close` checks that the server keeps the connection open for that long.
      this.fail("closed");
    } else {
      this.performAtOnce(step);
      this.moveOnFrom(step);
    }
  }

  /** Carries out a step that does not pause the script. */
  private performAtOnce(step: Step): void {
    if (step.kind === "line" || step.kind === "json") this.send(step);
    else if (step.kind === "forbid") this.forbid(step);
    else if (step.kind === "skip") this.skipping = true;
    else if (step.kind === "timeout") this.timeoutMs = step.ms;
    else if (step.kind === "ignore-case") this.matcher.anyCase = true;
    else if (step.kind === "whole-messages") this.wholeMessages = true;
    else if (step.kind === "ending") this.actions.push({ kind: "ending", ending: step.ending });
    else if (step.kind === "close") this.actions.push({ kind: "close", code: step.code });
  }

  private send(step: Step & { kind: "line" | "json" }): void {
    const { values } = this.matcher;
    // JSON writes a line ending as an escape, so there it cannot add a line.
    const unsendable = step.kind === "line" && findUnsendable(namesIn(step.parts), values);
    if (unsendable) {
      this.fail("value", values.get(unsendable));
      return;
    }

    // In a server's line, `...` stands for text that a mock can leave out. A client sends the dots as they are written.
    const text = this.matcher.textToSend(step, this.side === "client" ? "..." : "");
    const unterminated = step.kind === "line" && step.unterminated;
    this.actions.push({ kind: "send", step, text, unterminated, answersPrompt: this.received.afterPrompt });
  }

  private forbid(step: Step & { kind: "forbid" }): void {
    const { received } = this;
    const forbidden = this.matcher.forbiddenBy(step);
    this.forbidRules.add({ step, forbidden, line: received.currentLine, column: received.column });

    // Text that has arrived, but that no step has taken, comes after this step in the conversation.
    for (const { text, number, message, startsMessage } of received.queued) {
      if (message && startsMessage) this.checkMessage(message);
      const allowed = this.checkAllowed(text, number);
      if (!allowed) return;
    }
    this.checkAllowed(received.unterminated, received.count, true);
  }

  /**
   * Anyone on the path could have put plain text behind the go-ahead for TLS, in the hope that it is later taken for a
   * part of the encrypted conversation. So any such text fails the script.
   */
  private startTls(): void {
    const { next, unterminated, column } = this.received;
    const afterGoAhead = unterminated.slice(column);
    if (next) this.fail("trailing", next.text);
    else if (afterGoAhead) this.fail("trailing", afterGoAhead);
    else this.pause({ kind: "starttls" });
  }

  // The steps that wait for the peer.

  /** Tries a step against whatever has arrived. Returns false if nothing can be decided until more arrives. */
  private expect(step: Expectation): boolean {
    const { next, unterminated } = this.received;
    if (next) {
      if (next.message) this.expectMessage(step, next, next.message);
      else this.expectLine(step, next);
      return true;
    }

    // With no whole line, only a close or a prompt can match.
    if (step.kind === "close") return this.expectClose(step);
    const matched = step.kind === "json" ? this.takeWholeJson(step) : this.takePrompt(step, unterminated, true);
    if (matched) this.moveOnFrom(step);
    else if (this.peerClosed) this.fail("closed");
    return matched || this.peerClosed;
  }

  /**
   * The body of an HTTP response often has no line ending. An object or an array shows by itself where it ends, so a
   * JSON step need not wait for one. Returns whether such a text has come, and matches.
   */
  private takeWholeJson(step: Step & { kind: "json" }): boolean {
    const { received } = this;
    const text = received.unterminated.slice(received.column);
    const mayBeWhole = text.endsWith("}") || text.endsWith("]");
    if (!mayBeWhole || parseJson(text) === undefined) return false;

    const allowed = this.checkAllowed(received.unterminated, received.count);
    const matched = allowed && this.tryStep(step, text);
    if (matched) received.promptEnd = received.unterminated.length;
    else if (!this.skipping) this.fail("wrong", text);
    return matched;
  }

  private expectClose(step: Step & { kind: "close" }): boolean {
    if (!this.peerClosed) return false;
    const code = this.peerCloseCode;
    if (step.code === undefined || step.code === code) this.moveOnFrom(step);
    else this.fail("close-code", code === undefined ? "a close with no code" : `a close with the code ${code}`);
    return true;
  }

  private expectLine(step: Expectation, queued: QueuedLine): void {
    const { received } = this;
    if (received.afterPrompt) {
      // The ! steps have seen this line as a whole, but perhaps not its part after the prompt.
      const allowed = this.checkAllowed(queued.text, queued.number);
      if (!allowed) return;
    }

    const exact = step.kind === "line" && step.exact;
    const line = exact && queued.endsInCrLf ? `${queued.text}\r` : queued.text;
    const tookPrompt = this.takePrompt(step, line, false);
    if (tookPrompt) {
      // The line stays in the queue, because the rest of it is for the next step.
      this.moveOnFrom(step);
      return;
    }

    // Spaces after a prompt may belong to the prompt or to this step, so the step is tried without them and with them.
    const followsPrompt = received.afterPrompt && !exact;
    const rest = line.slice(received.column);
    const trimmed = followsPrompt ? rest.replace(/^ +/, "") : rest;
    const wantsLine = step.kind !== "close" && !(step.kind === "line" && step.unterminated);
    const canJudge = wantsLine && (!queued.overlong || ignoresEndOfLine(step));
    let matched = canJudge && this.tryStep(step, trimmed);
    if (canJudge && !matched && trimmed !== rest) matched = this.tryStep(step, rest);

    // The line ending that follows a prompt is not a line of its own, unless the script expects an empty line there.
    const onlyEndsPrompt = followsPrompt && trimmed === "";
    if (matched && queued.unended && step.kind !== "json") this.matchedUnendedLine = step;
    if (matched) this.moveOnFrom(step);
    else if (!this.skipping && !onlyEndsPrompt) this.fail(queued.overlong ? "overlong" : "wrong", trimmed);
    received.shift();
  }

  /**
   * A step takes the next line of a message. It takes the whole message instead if the step has bytes in it, or if the
   * message is text, and the step is JSON, has a newline in it, or comes after `* whole-messages`.
   */
  private expectMessage(step: Expectation, queued: QueuedLine, message: WholeMessage): void {
    const wantsBytes = hasBytes(step);
    const wantsWholeText = this.wholeMessages || step.kind === "json" || hasNewline(step);
    const takesWhole = queued.startsMessage && (wantsBytes || (wantsWholeText && !message.binary));
    const text = takesWhole ? message.text : queued.text;
    const extent = step.kind === "line" && step.unterminated && !takesWhole ? "prompt" : "whole";

    // Bytes match only a binary message, and JSON only a whole one.
    const canMatch = step.kind !== "close" && (message.binary || !wantsBytes) && (takesWhole || step.kind !== "json");
    const matched = canMatch && this.tryStep(step, text, extent);
    if (matched) this.moveOnFrom(step);
    else if (!this.skipping) this.fail("wrong", message.binary ? queued.text : text);

    this.received.shift();
    while (takesWhole && this.received.next?.message === message) this.received.shift();
  }

  /**
   * Tries a step with no line ending, such as `<- login:`, against the current line from where the last prompt ended.
   * If the step matches, this moves past the prompt and returns true. `mayGoOn` says that the line has yet to end.
   */
  private takePrompt(step: Expectation, line: string, mayGoOn: boolean): boolean {
    if (step.kind !== "line" || !step.unterminated) return false;
    const { received } = this;
    const { column } = received;
    // Even a step that is only `...` needs some text to have come.
    if (mayGoOn && line.length <= column) return false;

    // Spaces after an earlier prompt may belong to that prompt or to this one, so both are tried.
    const spaces = received.afterPrompt && !step.exact ? line.slice(column).search(/[^ ]|$/) : 0;
    for (const start of new Set([column + spaces, column])) {
      const length = this.matcher.match(step, line.slice(start), "start");
      if (typeof length !== "number") continue;

      // A prompt is all that the peer has to say for now, so the ! steps judge it as a finished line.
      const allowed = this.checkAllowed(withoutTrailingSpaces(line), received.currentLine);
      if (allowed) received.promptEnd = start + length;
      // They then judge whatever follows the prompt.
      return !this.over && this.checkAllowed(line, received.currentLine, mayGoOn);
    }
    return false;
  }

  /** Returns whether a step matches a text, and keeps its captures. The script fails if the match takes too long. */
  private tryStep(step: TextStep, text: string, extent?: MatchExtent): boolean {
    const end = this.matcher.match(step, text, extent);
    if (end === GAVE_UP) this.fail("slow", text);
    return typeof end === "number";
  }

  // Text that must not come. These checks fail the script if it does. `mayGoOn` says that the line has yet to end.

  /** Checks text as soon as it arrives, whichever step is being played. Returns whether the script goes on. */
  private checkArrival(text: string, mayGoOn = false): boolean {
    if (this.isStartingTls) this.fail("trailing", text);
    return !this.over && this.checkAllowed(text, this.received.count, mayGoOn);
  }

  /** Text that still has no line ending after a wait is a prompt, so it is judged as a finished line. */
  private checkWaitingText(): void {
    const { unterminated, count } = this.received;
    const trimmed = unterminated.trimEnd();
    if (trimmed === "") return;

    const allowed = this.checkAllowed(trimmed, count);
    if (allowed) this.checkAllowed(unterminated, count);
  }

  private checkMessage(message: WholeMessage): void {
    const step = this.forbidRules.findForMessage(message);
    if (step) this.end({ cause: "forbidden", step, got: message.text });
  }

  /** Checks the line with this number against the ! steps. Returns whether they allow it. */
  private checkAllowed(text: string, lineNumber: number, mayGoOn = false): boolean {
    const { received } = this;
    const column = lineNumber === received.currentLine ? received.column : 0;
    const step = this.forbidRules.find(text, lineNumber, column, mayGoOn);
    if (step) this.end({ cause: "forbidden", step, got: text });
    return !step;
  }

  // Changes of state.

  private moveOnFrom(step: Step): void {
    this.index++;
    // A `...` lasts until either side next speaks or closes. So it means nothing to the side that sends the next line.
    if ("from" in step) {
      this.skipping = false;
      this.peerClosedInSleep = false;
    }
  }

  private pause(action: Action): void {
    this.actions.push(action);
    this.state = "paused";
  }

  /** Ends the script with a fault at the current step. */
  private fail(cause: Fault["cause"], got?: string): void {
    const step = this.steps[this.index];
    if (step) this.end({ cause, step, got, wanted: this.matcher.wantedBy(step) });
  }

  /** Ends the script. Only the first call counts, so the first fault is the one that is reported. */
  private end(fault?: Fault): void {
    if (this.over) return;
    this.actions.push({ kind: "end", fault });
    this.state = "ended";
  }
}
