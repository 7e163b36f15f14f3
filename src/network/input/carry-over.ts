// Works out what becomes of piped input that a connection ended without acknowledging.
//
// Where there will be no other connection, that input is lost. Under --reconnect it goes to the next connection. A
// listener with -k keeps it for the next client, unless one of its other clients has it. Under a protocol, the ledger
// reports as unacknowledged only what is safe to send again.

import type { Framing } from "../../wire/framing.ts";
import type { Connection } from "../connection/connection.ts";
import { LossCount } from "./loss-count.ts";

/** One write of stdin's, which went to each connection that there was. */
export interface SharedWrite {
  bytes: Buffer;
  /** False if it begins inside a line that was too long to be held whole. */
  startsLine: boolean;
  /** How many of its recipients have not reported it lost. */
  recipients: number;
  /** The fewest bytes that any recipient has missed at its end. */
  missedByAll: number;
}

/** What is to be sent again. */
export interface Unacknowledged {
  pieces: Buffer[];
  /** Whether the first piece is the rest of a line, whose start has gone with the old connection. */
  startsMidLine: boolean;
}

/** Where the part of a write begins that did not arrive. A line that arrived in part did not arrive. */
export function startOfLoss(bytes: Buffer, tail: number, { unit, lineEnd }: Pick<Framing, "unit" | "lineEnd">): number {
  const acknowledged = bytes.subarray(0, bytes.length - tail);
  return unit === "line" ? acknowledged.lastIndexOf(lineEnd) + 1 : acknowledged.length;
}

export class CarryOver {
  private unacknowledged: Unacknowledged | undefined;
  private readonly lostByClient = new WeakMap<Connection, LossCount>();

  constructor(private readonly framing: Framing) {}

  /** What one client of a listener has missed, though another client got it. */
  lostTo(client: Connection): LossCount {
    const losses = this.lostByClient.get(client) ?? new LossCount(this.framing);
    this.lostByClient.set(client, losses);
    return losses;
  }

  /** A connection has ended without the last `tail` bytes of this write. */
  lost(write: SharedWrite, tail: number, connection: Connection): void {
    const { bytes } = write;
    write.recipients--;
    write.missedByAll = Math.min(write.missedByAll, tail);
    const lostFrom = startOfLoss(bytes, tail, this.framing);
    // What another client has, or may yet get, is not kept. It is this client's loss alone.
    const keptFrom = write.recipients > 0 ? bytes.length : startOfLoss(bytes, write.missedByAll, this.framing);
    if (keptFrom > lostFrom) this.lostTo(connection).lost(bytes.subarray(lostFrom, keptFrom));
    if (keptFrom === bytes.length) return;

    this.unacknowledged ??= { pieces: [], startsMidLine: keptFrom === 0 && !write.startsLine };
    this.unacknowledged.pieces.push(bytes.subarray(keptFrom));
  }

  /** Removes and returns what has been kept, if anything has. */
  take(): Unacknowledged | undefined {
    const { unacknowledged } = this;
    this.unacknowledged = undefined;
    return unacknowledged;
  }
}
