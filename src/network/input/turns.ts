// Makes piped input wait for the server, wherever the protocol says that a client must.
//
// A person at the prompt sees the greeting before typing, and sees a refusal before sending a mail's text. A pipe sees
// nothing, so confab has to do the waiting. Each protocol's file lists the points at which a client must wait. The
// connection's ledger, which follows its requests and replies, says whether we are at such a point.

import type { Connection } from "../connection/connection.ts";
import { progressCheck } from "../connection/timers.ts";

/**
 * Resolves when piped input may go on, or the connection is over. A server that makes no progress for `limitMs` gets the
 * rest anyway. It may not be the kind of server that the user named, and then it would never answer. That time
 * runs only once the server has acknowledged all that was piped.
 */
export async function waitForTurn(connection: Connection, limitMs: number): Promise<void> {
  const { ledger, scope, status } = connection;
  const hasProgressed = progressCheck(ledger);
  const timedOut = Promise.withResolvers<void>();

  const check = (): void => {
    // While the server's TCP has not acknowledged all the piped bytes, it may lack the request, so the wait goes on.
    if (hasProgressed() || ledger.stdinOutstanding) {
      cancelTimer = scope.after(limitMs, check);
      return;
    }
    ledger.stopWaiting();
    timedOut.resolve();
  };
  let cancelTimer = scope.after(limitMs, check);

  while (ledger.mustWait && status.open) await Promise.race([connection.nextReadOrEnd(), timedOut.promise]);
  cancelTimer();
}
