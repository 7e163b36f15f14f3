import { linesOf } from "../../text/run.ts";
import type { PartialLine } from "../../wire/incoming.ts";
import type { LineRedactor, SafeLines } from "../../wire/secrets/line-redactor.ts";

/** Text that has waited this long is a prompt, and not a line that was cut across two packets. */
export const PROMPT_AFTER_MS = 200;
const RECORD_AFTER_MS = 5000;
const MAX_SHOWN_BYTES = 4096;

export interface WaitingOutlets {
  /** Undefined if waiting text is not shown. */
  show?(text: string): void;
  /** Undefined if each line is to stay one event. */
  record?(lines: SafeLines): void;
}

/** One direction's text that has no line ending yet. It is shown after a moment, and recorded in its place in time. */
export class WaitingText {
  private waiting: PartialLine | undefined;
  private since = 0;
  private showTimer: Timer | undefined;
  private recordTimer: Timer | undefined;
  private shown = false;
  /** The start of this line, which is in the transcript already. */
  private recorded = "";

  constructor(
    private readonly redactor: LineRedactor,
    private readonly outlets: WaitingOutlets,
  ) {}

  get hasWaited(): boolean {
    return this.waiting !== undefined && performance.now() - this.since >= PROMPT_AFTER_MS;
  }

  waits(waiting: PartialLine): void {
    const { show, record } = this.outlets;
    if (!this.waiting) this.since = performance.now();
    this.waiting = waiting;
    if (record) this.recordTimer ??= setTimeout(() => this.record(), RECORD_AFTER_MS);
    if (!show) return;
    this.showTimer ??= setTimeout(() => {
      this.showTimer = undefined;
      this.shown = true;
      show(this.redactor.peek(waiting.text(MAX_SHOWN_BYTES), true));
    }, PROMPT_AFTER_MS);
  }

  /** Records what has come of the line since the last time. */
  record(): void {
    const { waiting, redactor, outlets } = this;
    clearTimeout(this.recordTimer);
    this.recordTimer = this.waiting = undefined;
    if (!waiting || !outlets.record) return;
    // In a legacy encoding, the last character may not have come whole.
    const lines = redactor.waiting(waiting.text(Infinity).replace(/\ufffd$/, ""));
    const fresh = redactor.without(this.recorded, lines);
    [this.recorded = ""] = linesOf(lines);
    if (fresh.count > 0) outlets.record(fresh);
  }

  /** It has become the first of these lines. Returns what the transcript has yet to get of them. */
  ended(lines: SafeLines): SafeLines {
    const { recorded } = this;
    clearTimeout(this.showTimer);
    clearTimeout(this.recordTimer);
    this.showTimer = this.recordTimer = this.waiting = undefined;
    if (this.shown) this.outlets.show?.("");
    this.shown = false;
    this.recorded = "";
    return recorded ? this.redactor.without(recorded, lines) : lines;
  }
}
