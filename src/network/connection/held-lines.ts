// Holds back confab's automatic replies while they would damage what the user is sending.
//
// A piped line of over 1 MiB goes out in several writes, and so can a request of several lines. A reply that was written
// between two of them would become a part of that line, or of a mail's text.

import type { Ledger } from "../../wire/ledger.ts";
import { MAX_QUEUED_BYTES } from "./outbox.ts";

/** Where an automatic reply may go: between any two lines, or only between two whole requests. */
export type Boundary = "line" | "request";

interface HeldWrite {
  boundary: Boundary;
  /** What it counts for in the bound on memory. */
  cost: number;
  write(): void;
}

/** About what one held write costs in memory besides its bytes. */
const OVERHEAD_BYTES = 256;

export class HeldLines {
  private readonly held: HeldWrite[] = [];
  private heldBytes = 0;

  constructor(private readonly ledger: Pick<Ledger, "midLine" | "midRequest">) {}

  get isFull(): boolean {
    return this.heldBytes > MAX_QUEUED_BYTES;
  }

  /** Calls `write` now if that is safe, and otherwise as soon as it is. Writes keep their order. */
  add(boundary: Boundary, length: number, write: () => void): void {
    const cost = length + OVERHEAD_BYTES;
    this.held.push({ boundary, cost, write });
    this.heldBytes += cost;
    this.release();
  }

  /** To be called whenever a line or a request may have ended. */
  release(): void {
    for (let next = this.held[0]; next && this.isAt(next.boundary); next = this.held[0]) {
      this.held.shift();
      this.heldBytes -= next.cost;
      next.write();
    }
  }

  private isAt(boundary: Boundary): boolean {
    return boundary === "line" ? !this.ledger.midLine : !this.ledger.midRequest;
  }
}
