// The lines that confab sends by itself to keep a connection alive, or to find out that it is dead.

import type { Heartbeat } from "../../actor/settings.ts";
import { Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "./connection.ts";
import { progressCheck } from "./timers.ts";

/** --every. The period is the wall clock's. A beat is left out if it would land inside a line or a request. */
export function sendEvery(connection: Connection, { text, period }: Heartbeat): void {
  const timer = setInterval(() => {
    if (connection.status.congested || connection.ledger.obstacleTo(text)) return;
    connection.send(text, { owner: "confab" });
  }, period);
  connection.scope.onClose(() => clearInterval(timer));
}

/** Pings after a silence, and gives the connection up after another. With no `text`, the ping is a WebSocket's own. */
export function pingWhenSilent(connection: Connection, text: string | undefined, interval: number): void {
  const { status, scope, ledger } = connection;
  const hasProgressed = progressCheck(ledger);
  let pingedAt = -Infinity;

  const check = (): void => {
    const silence = scope.clock.now() - status.lastHeardAt;
    const progressed = hasProgressed();
    if (silence < interval) {
      scope.after(interval - silence, check);
      return;
    }

    const obstacle = text === undefined ? undefined : ledger.obstacleTo(text);
    const waitsForUs = obstacle !== undefined && obstacle !== "the server's turn" && !ledger.outstanding;
    if (progressed || waitsForUs) {
      // The silence is explained. A ping that is on its way lies behind our own data, so it does not count either.
      pingedAt = -Infinity;
    } else if (pingedAt > status.lastHeardAt) {
      connection.fail(new Failure(`dead link: no answer to the ping within ${formatDuration(interval)}`));
      return;
    } else {
      pingedAt = scope.clock.now();
      if (text === undefined) connection.link.websocket?.ping();
      // Where the server owes an answer already, that answer does the work of the ping's.
      else if (!obstacle) connection.send(text, { owner: "confab" });
    }
    scope.after(interval, check);
  };
  scope.after(interval, check);
}
