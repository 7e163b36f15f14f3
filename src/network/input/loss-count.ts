import { plural } from "../../base/units.ts";
import { CR, LF } from "../../text/run.ts";
import type { Framing } from "../../wire/framing.ts";

const MAX_BLANK_BYTES = 16;

/** Counts what a source had to send and what did not arrive, in lines or in bytes, and puts that in words. */
export class LossCount {
  /** Something other than blank lines was lost. */
  matters = false;
  anyOffered = false;
  private total = 0;
  private missing = 0;

  constructor(private readonly framing: Pick<Framing, "unit" | "count">) {}

  offered(bytes: Buffer): void {
    this.anyOffered ||= bytes.length > 0;
    this.total += this.framing.count(bytes);
  }

  lost(bytes: Buffer): void {
    this.missing += this.framing.count(bytes);
    // In a stream of bytes, more than a few blank ones are data.
    const blank = (this.framing.unit === "line" || this.missing <= MAX_BLANK_BYTES) && bytes.every(isBlank);
    this.matters ||= !blank;
  }

  /** `complete` says that the source was read to its end. */
  describe(source: string, complete: boolean): string | undefined {
    if (!this.matters) return undefined;
    const { unit } = this.framing;
    const missing = `${complete ? "" : "at least "}${plural(this.missing, unit)}`;
    const delivered = `${this.total - this.missing} of ${plural(this.total, unit)}${complete ? "" : " so far"}`;
    const loss = `${missing} of ${source} ${this.missing === 1 ? "was" : "were"} not delivered`;
    return this.total > 0 ? `${loss}; the peer acknowledged ${delivered}` : loss;
  }
}

function isBlank(byte: number): boolean {
  return byte === LF || byte === CR || byte === 0x20 || byte === 0x09;
}
