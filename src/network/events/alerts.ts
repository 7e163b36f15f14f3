// Tells the user things that should not wait behind the traffic.
//
// Most of what the network worker reports is queued in order, and the screen may be far behind that queue. A warning
// such as "paused reading until the screen catches up" would be useless at its end. So an alert goes straight to the
// terminal's thread. It is never recorded in the transcript.

import type { FromNetwork, Post } from "../../actor/messages.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";

/** The least time between two of the same warning. It shows that a problem lasts, and does not fill the screen. */
const REPEAT_WARNING_MS = 60_000;

/** Sends messages to the user at once, after the redactor has masked any secrets in them. */
export class Alerts {
  /** When each hint and each rare warning was last given, by its text. Nothing is ever removed. */
  private readonly lastGivenAt = new Map<string, number>();

  constructor(
    private readonly post: Post<FromNetwork>,
    private readonly redactor: Redactor,
  ) {}

  /** Answers a command that the user typed. */
  tell(text: string): void {
    this.post({ type: "tell", text: this.redactor.message(text), warning: false });
  }

  /** Gives advice to a person at the prompt, unless the same advice has been given before. */
  hint(text: string): void {
    if (!this.lastGivenAt.has(text)) this.tell(text);
    this.lastGivenAt.set(text, performance.now());
  }

  /** Gives a warning, however often it has been given before. */
  warn(text: string): void {
    this.post({ type: "tell", text: this.redactor.message(text), warning: true });
  }

  /**
   * Gives a warning that a peer can cause over and over, at most once in `everyMs`. Each text is remembered for the
   * rest of the run, so the text must be one of a fixed few, and must not quote the peer.
   */
  warnRarely(text: string, everyMs = REPEAT_WARNING_MS): void {
    const lastAt = this.lastGivenAt.get(text) ?? -Infinity;
    if (performance.now() - lastAt < everyMs) return;

    this.lastGivenAt.set(text, performance.now());
    this.warn(text);
  }

  /** Gives a warning only the first time. As with `warnRarely`, the text is remembered. */
  warnOnce(text: string): void {
    this.warnRarely(text, Infinity);
  }
}
