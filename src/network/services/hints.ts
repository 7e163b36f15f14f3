import { CR, LF } from "../../text/run.ts";
import { eachLine, type Lines } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Alerts } from "../events/alerts.ts";

const SILENCE_MS = 3000;

/** A forgotten --crlf is the commonest reason for a server that does not answer. */
export class CrlfHint {
  private peerUsesCrlf = false;
  private cancel: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
  ) {}

  received({ run }: Lines): void {
    this.cancel?.();
    this.cancel = undefined;
    const last = run.parts.at(-1);
    this.peerUsesCrlf = last?.at(-1) === LF && last.at(-2) === CR;
  }

  sent(): void {
    const { scope, status } = this.connection;
    const { framing, alerts } = this.context;
    const [before, lacksCr] = [status.bytes.received, (): boolean => framing.lineEnding === "\n"];
    if (this.cancel || !this.peerUsesCrlf || !lacksCr()) return;
    this.cancel = scope.after(SILENCE_MS, () => {
      if (status.bytes.received === before && lacksCr())
        alerts.hint(
          "No answer yet. The peer ends its lines with CR LF; to do so too, give --crlf, or press Ctrl-] and type crlf",
        );
    });
  }
}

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
