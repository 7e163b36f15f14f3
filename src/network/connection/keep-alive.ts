import type { Heartbeat } from "../../actor/settings.ts";
import { Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "./connection.ts";

/** --every. The period is the wall clock's, whether or not the peer talks or is being read. */
export function sendEvery(connection: Connection, { text, period }: Heartbeat): void {
  const { status } = connection;
  const timer = setInterval(
    () => status.congested || status.requests?.inTheWayOf(text) || connection.send(text),
    period,
  );
  connection.scope.onClose(() => clearInterval(timer));
}

/** Pings after a silence, and gives the connection up after another. With no `text`, the ping is the link's own. */
export function pingWhenSilent(connection: Connection, text: string | undefined, interval: number): void {
  const { status, scope } = connection;
  let pingedAt = -Infinity;
  let acknowledged = 0;
  const check = (): void => {
    const silence = scope.clock.now() - status.lastHeardAt;
    const { outbox } = status;
    const takesOurBytes = !outbox.outstanding || outbox.acknowledged > acknowledged;
    acknowledged = outbox.acknowledged;
    const turn = text === undefined ? undefined : status.requests?.inTheWayOf(text);
    if (silence < interval) {
      scope.after(interval - silence, check);
    } else if (turn && turn !== "the server's turn" && takesOurBytes) {
      // The server is silent because it waits for us.
      scope.after(interval, check);
    } else if (pingedAt > status.lastHeardAt) {
      connection.fail(new Failure(`dead link: no answer to the ping within ${formatDuration(interval)}`));
    } else {
      pingedAt = scope.clock.now();
      if (text === undefined) connection.link.websocket?.ping();
      else if (!turn) connection.send(text);
      scope.after(interval, check);
    }
  };
  scope.after(interval, check);
}
