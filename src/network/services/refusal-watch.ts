import type { Lines } from "../../wire/incoming.ts";
import { eachLine } from "../../wire/incoming.ts";
import type { Alerts } from "../events/alerts.ts";

/** Room for a long welcome and the member lists of large channels. After that, the watch costs nothing. */
const WATCHED_LINES = 5000;
const MAX_REFUSAL_LENGTH = 1024;

/**
 * Warns when the server refuses what a URL asked for, such as a channel, since nobody reads a logger's output.
 * The login cannot wait for that answer: it would take the lines meanwhile from a script, and from --bare.
 */
export class RefusalWatch {
  private left = WATCHED_LINES;

  constructor(
    private readonly refusal: (line: string) => string | undefined,
    private readonly alerts: Alerts,
  ) {}

  received(lines: Lines): void {
    if (this.left <= 0) return;
    eachLine(lines, undefined, (line) => {
      const warning = this.left-- > 0 && line.length <= MAX_REFUSAL_LENGTH && this.refusal(line);
      if (warning) this.alerts.warn(warning);
    });
  }
}
