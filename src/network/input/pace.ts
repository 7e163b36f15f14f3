// Decides how fast lines are sent, where that is not simply as fast as the peer takes them.

import type { Connection } from "../connection/connection.ts";

/** The longest that a sender works without letting the sockets be read. A person does not notice so short a delay. */
const MAX_BUSY_MS = 4;

/** Spaces sent lines out under --delay. */
export class LineDelay {
  private nextAt = 0;

  constructor(private readonly delayMs = 0) {}

  /** Gives the next line its place, and returns how long it must wait for that. */
  nextWait(): number {
    const start = Math.max(performance.now(), this.nextAt);
    this.nextAt = start + this.delayMs;
    return Math.max(0, start - performance.now());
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
