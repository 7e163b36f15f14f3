// Counts what a source had to send and how much of that did not arrive, and puts the loss in words for the user.

import { plural } from "../../base/units.ts";
import { CR, LF } from "../../text/run.ts";
import type { Framing } from "../../wire/framing.ts";

/** In raw mode, a few blank bytes are a stray line ending. More than this many may be data, such as padding. */
const MAX_BLANK_BYTES = 16;

export class LossCount {
  /** Whether anything but blank lines was lost. A file often ends with those, after the QUIT that closes the connection. */
  matters = false;
  /** Whether the source had anything to send at all. */
  anyOffered = false;
  private total = 0;
  private missing = 0;

  /** The framing says whether lines or bytes are counted. */
  constructor(private readonly framing: Pick<Framing, "unit" | "count">) {}

  offered(bytes: Buffer): void {
    this.anyOffered ||= bytes.length > 0;
    this.total += this.framing.count(bytes);
  }

  lost(bytes: Buffer): void {
    this.missing += this.framing.count(bytes);
    const mayBeBlank = this.framing.unit === "line" || this.missing <= MAX_BLANK_BYTES;
    this.matters ||= !(mayBeBlank && bytes.every(isBlank));
  }

  /** The loss as an amount, such as "3 lines". `complete` says that the source was read to its end. */
  amount(complete: boolean): string {
    return `${complete ? "" : "at least "}${plural(this.missing, this.framing.unit)}`;
  }

  /** The loss as a sentence, if there is one that matters. */
  describe(source: string, complete: boolean): string | undefined {
    if (!this.matters) return undefined;
    const loss = `${this.amount(complete)} of ${source} ${this.missing === 1 ? "was" : "were"} not delivered`;
    if (this.total === 0) return loss;
    const delivered = `${this.total - this.missing} of ${plural(this.total, this.framing.unit)}`;
    return `${loss}; the peer acknowledged ${delivered}${complete ? "" : " so far"}`;
  }
}

function isBlank(byte: number): boolean {
  return byte === LF || byte === CR || byte === 0x20 || byte === 0x09;
}
