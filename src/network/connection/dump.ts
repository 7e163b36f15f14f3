import type { Chunk, Incoming } from "../../wire/incoming.ts";
import type { LineGate, SafeLines } from "../../wire/secrets/line-gate.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Context } from "../context.ts";

/** One direction of -o and -x. It keeps the bytes as they came, except where that would show a secret. */
export class Dump {
  private readonly passBytes: (chunk: Buffer) => Safe<Buffer>;
  /** The start of a line has been kept back, as only the whole line says whether it is secret. */
  private behind = false;

  constructor(
    private readonly context: Context,
    id: number,
    private readonly lineGate: LineGate,
  ) {
    this.passBytes = context.gate.byteStream(id);
  }

  /** `read` is what the framer found in the chunk, and `passed` is its lines. `byLines` says that their place matters. */
  add(chunk: Chunk | undefined, read: Incoming[], passed: SafeLines[], byLines: boolean): void {
    const { events, settings } = this.context;
    // A script may learn a secret from the very line that holds it.
    const judgesLines =
      (byLines || settings.script?.hasSecrets === true) &&
      passed.length + read.filter(({ kind }) => kind === "waiting").length > 0;
    const midLine = read.at(-1)?.kind === "waiting";
    const asItCame = !this.behind && !(judgesLines && (midLine || passed.some(({ redacted }) => redacted)));
    if (!asItCame) this.behind = midLine;
    const bytes = asItCame ? chunk && this.passBytes(chunk) : this.lineGate.bytesOf(passed);
    if (bytes?.length) events.traffic(bytes);
  }
}
