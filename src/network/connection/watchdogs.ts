// The two ways that a silent connection is given up: -i, and an unanswered ping.
import { Failure, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "./connection.ts";

/** Returns the timer, which any traffic refreshes. */
export function failWhenIdle(connection: Connection, ms: number, backlogged: () => boolean): Timer {
  const message = `idle timeout expired (${formatDuration(ms)})`;
  let acknowledged = 0;
  const timer = setTimeout(() => {
    const before = acknowledged;
    ({ acknowledged } = connection.outbox);
    // A slow peer that is still taking bytes from the kernel is not idle.
    if (backlogged() || (acknowledged > before && connection.outbox.outstanding)) timer.refresh();
    else connection.fail(withNcatText(message, message));
  }, ms);
  connection.onClose(() => clearTimeout(timer));
  return timer;
}

/** With no `text`, the ping is a WebSocket's own. */
export function pingWhenSilent(connection: Connection, text: string | undefined, interval: number): void {
  let pingedAt = -Infinity;
  const check = (): void => {
    const silence = connection.held ? 0 : performance.now() - connection.lastHeardAt;
    if (silence < interval) {
      connection.after(interval - silence, check);
    } else if (pingedAt > connection.lastHeardAt) {
      connection.fail(new Failure(`dead link: no answer to the ping within ${formatDuration(interval)}`));
    } else {
      pingedAt = performance.now();
      if (text === undefined) connection.link.websocket?.ping();
      else connection.writeLine(text);
      connection.after(interval, check);
    }
  };
  connection.after(interval, check);
}
