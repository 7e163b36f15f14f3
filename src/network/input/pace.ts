// Decides how fast lines are sent, where that is not simply as fast as the peer takes them.

import type { Pace } from "../../wire/protocols/protocol.ts";
import type { Connection } from "../connection/connection.ts";

/** The longest that a sender works without letting the sockets be read. A person does not notice so short a delay. */
const MAX_BUSY_MS = 4;

/** Spaces sent lines out: under --delay, and for a server that throws out a client that floods it. */
export class Pacer {
  /** When the next line would be due, if there were no burst. */
  private nextAt = 0;

  constructor(private readonly pace: Pace | undefined) {}

  /** Gives the next line its place, and returns how long it must wait for that. */
  nextWait(): number {
    if (!this.pace) return 0;
    const { intervalMs, burst } = this.pace;
    const now = performance.now();
    const dueAt = Math.max(now, this.nextAt);
    this.nextAt = dueAt + intervalMs;
    return Math.max(0, dueAt - now - (burst - 1) * intervalMs);
  }

  /** The lines that were waiting have been dropped, so later ones need not wait behind them. */
  startOver(): void {
    this.nextAt = 0;
  }
}

/** A loop whose writes all complete at once never gives the event loop a turn, and so would starve the socket reader. */
export class EventLoopTurns {
  private lastTurnAt = 0;

  /** Resolves at once, unless the event loop is due a turn. */
  async giveIfDue(): Promise<void> {
    if (performance.now() - this.lastTurnAt <= MAX_BUSY_MS) return;
    await new Promise(setImmediate);
    this.lastTurnAt = performance.now();
  }
}

/** Sends the lines of a file, with a wait before each. Returns how many were sent before the connection closed. */
export async function sendPaced(
  connection: Connection,
  lines: string[],
  waitMs: number,
  lost: (line: string) => void,
): Promise<number> {
  const turns = new EventLoopTurns();
  for (const [sent, line] of lines.entries()) {
    // Even a timer of 0 ms takes a millisecond.
    if (waitMs > 0) await connection.scope.sleep(waitMs);
    else await turns.giveIfDue();
    if (!connection.status.writable) return sent;
    await new Promise<void>((done) => connection.send(line, { done, lost: () => lost(line) }));
  }
  return lines.length;
}
