// A forgotten --crlf is the commonest reason for a server that does not answer. This watches for that at the prompt.

import { CR, LF } from "../../text/run.ts";
import type { Framing } from "../../wire/framing.ts";
import type { Lines } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import type { Alerts } from "../events/alerts.ts";

/** About when a person begins to wonder why there is no answer. */
const SILENCE_MS = 3000;
const HINT =
  "No answer yet. The peer ends its lines with CR LF; to do so too, give --crlf, or press Ctrl-] and type crlf";

/** Gives a hint if the peer ends its own lines with CR LF, and is silent after a line of ours that ends with LF. */
export class CrlfHint {
  private peerUsesCrlf = false;
  /** Set while a sent line is waiting for an answer. */
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: { framing: Pick<Framing, "lineEnding">; alerts: Alerts },
  ) {}

  received({ run }: Lines): void {
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    const last = run.parts.at(-1);
    this.peerUsesCrlf = last?.at(-1) === LF && last.at(-2) === CR;
  }

  sent(): void {
    const { scope, status } = this.connection;
    if (this.cancelTimer || !this.peerUsesCrlf || !this.sendsBareLf) return;
    const receivedBefore = status.bytes.received;
    this.cancelTimer = scope.after(SILENCE_MS, () => {
      // An answer with no line ending does not cancel the timer, and the user may have typed `crlf` meanwhile.
      if (status.bytes.received === receivedBefore && this.sendsBareLf) this.context.alerts.hint(HINT);
    });
  }

  private get sendsBareLf(): boolean {
    return this.context.framing.lineEnding === "\n";
  }
}
