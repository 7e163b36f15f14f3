import { CR, LF } from "../../text/run.ts";
import type { Lines } from "../../wire/incoming.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";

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
