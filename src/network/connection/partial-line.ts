// Text that has no line ending yet, such as "login: ". Most such text is a line that was cut across two packets, and is
// whole a moment later. What stays unfinished is a prompt, which the user must see and the transcript must have.

import { linesOf } from "../../text/run.ts";
import type { PartialLine } from "../../wire/incoming.ts";
import type { LineRedactor, SafeLines } from "../../wire/secrets/line-redactor.ts";

/** Text that has waited this long is a prompt. That is longer than the gap between packets, and a person barely notices it. */
export const PROMPT_AFTER_MS = 200;
/** Recording a prompt splits its line into two events, so that waits until it is answered, or for this long. */
const RECORD_AFTER_MS = 5000;
/** No more than this fits above the user's own prompt. */
const MAX_SHOWN_BYTES = 4096;

export interface PartialLineOutputs {
  /** Shows the text so far, or takes it away when given "". Without it, unfinished text is not shown. */
  show?(text: string): void;
  /** Records the text so far. Without it, each line stays one event. */
  record?(lines: SafeLines): void;
}

/** Shows and records the unfinished line of one direction of a connection. */
export class PartialLineLog {
  private partial: PartialLine | undefined;
  /** When the line began to wait. */
  private since = 0;
  private showTimer: Timer | undefined;
  private recordTimer: Timer | undefined;
  private isShown = false;
  /** The start of this line, which is in the transcript already. */
  private recorded = "";

  constructor(
    private readonly redactor: LineRedactor,
    private readonly outputs: PartialLineOutputs,
  ) {}

  /** Whether there is text that has waited long enough to be a prompt. */
  get isPrompt(): boolean {
    return this.partial !== undefined && performance.now() - this.since >= PROMPT_AFTER_MS;
  }

  /** The line has begun or grown, and is still unfinished. */
  update(partial: PartialLine): void {
    const { show, record } = this.outputs;
    if (!this.partial) this.since = performance.now();
    this.partial = partial;
    if (record) this.recordTimer ??= setTimeout(() => this.record(), RECORD_AFTER_MS);
    if (!show) return;
    this.showTimer ??= setTimeout(() => {
      this.showTimer = undefined;
      this.isShown = true;
      show(this.redactor.peek(partial.text(MAX_SHOWN_BYTES), true));
    }, PROMPT_AFTER_MS);
  }

  /** Records the part of the line that has come since the last call. */
  record(): void {
    const { partial, redactor, outputs } = this;
    clearTimeout(this.recordTimer);
    this.recordTimer = undefined;
    this.partial = undefined;
    if (!partial || !outputs.record) return;

    // In a multi-byte encoding the last character may not have come whole. It then reads as U+FFFD, and is left for later.
    const soFar = redactor.maskWaitingText(partial.text(Infinity).replace(/\ufffd$/, ""));
    const fresh = redactor.withoutRecordedStart(this.recorded, soFar);
    this.recorded = linesOf(soFar)[0] ?? "";
    if (fresh.count > 0) outputs.record(fresh);
  }

  /** The text has been finished, and is the first of these lines. Returns the part that the transcript still lacks. */
  finished(lines: SafeLines): SafeLines {
    clearTimeout(this.showTimer);
    clearTimeout(this.recordTimer);
    this.showTimer = undefined;
    this.recordTimer = undefined;
    this.partial = undefined;
    if (this.isShown) this.outputs.show?.("");
    this.isShown = false;

    const unrecorded = this.recorded ? this.redactor.withoutRecordedStart(this.recorded, lines) : lines;
    this.recorded = "";
    return unrecorded;
  }
}
