import type { Waiting } from "../../wire/incoming.ts";

const SHOW_AFTER_MS = 200;
const MAX_SHOWN_BYTES = 4096;

/** Shows text above the prompt once it has waited a moment for its line ending. */
export class WaitingText {
  private timer: Timer | undefined;
  private shown = false;

  constructor(private readonly show: (text: string) => void) {}

  waits({ text }: Waiting): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.shown = true;
      this.show(text(MAX_SHOWN_BYTES));
    }, SHOW_AFTER_MS);
  }

  /** It has become a line. */
  clear(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.shown) this.show("");
    this.shown = false;
  }
}
