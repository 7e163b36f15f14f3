import type { FromNetwork, Post } from "../../actor/messages.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";

/** A warning that could come with every read is given this often at most. */
const REPEAT_WARNING_MS = 60_000;

/** Messages for the user that overtake the screen's backlog, and are never recorded. */
export class Alerts {
  private readonly lastWarned = new Map<string, number>();

  constructor(
    private readonly post: Post<FromNetwork>,
    private readonly redactor: Redactor,
  ) {}

  /** Answers a command of the user's. */
  tell(text: string): void {
    this.post({ type: "tell", text: this.redactor.message(text), warning: false });
  }

  /** Advice for a person at the prompt, which is given once. */
  hint(text: string): void {
    if (!this.lastWarned.has(text)) this.tell(text);
    this.lastWarned.set(text, performance.now());
  }

  warn(text: string): void {
    this.post({ type: "tell", text: this.redactor.message(text), warning: true });
  }

  /** For the few fixed warnings that a peer can cause over and over. */
  warnRarely(text: string, everyMs = REPEAT_WARNING_MS): void {
    if (performance.now() - (this.lastWarned.get(text) ?? -Infinity) < everyMs) return;
    this.lastWarned.set(text, performance.now());
    this.warn(text);
  }

  warnOnce(text: string): void {
    this.warnRarely(text, Infinity);
  }
}
