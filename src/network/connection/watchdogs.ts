// The two ways that a silent connection is given up: -i, and an unanswered ping.
import { Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Peer } from "./connection.ts";

/** Returns the timer, which any traffic refreshes. */
export function failWhenIdle(peer: Peer, ms: number, backlogged: () => boolean): Timer {
  let acknowledged = 0;
  const timer = setTimeout(() => {
    const before = acknowledged;
    ({ acknowledged } = peer.outbox);
    // A slow peer that is still taking bytes from the kernel is not idle.
    if (backlogged() || (acknowledged > before && peer.outbox.outstanding)) timer.refresh();
    else peer.fail(new Failure(`idle timeout expired (${formatDuration(ms)})`));
  }, ms);
  peer.onClose(() => clearTimeout(timer));
  return timer;
}

/** With no `text`, the ping is a WebSocket's own. */
export function pingWhenSilent(peer: Peer, text: string | undefined, interval: number): void {
  let pingedAt = -Infinity;
  const check = (): void => {
    const silence = peer.held ? 0 : performance.now() - peer.lastHeardAt;
    if (silence < interval) {
      peer.after(interval - silence, check);
    } else if (pingedAt > peer.lastHeardAt) {
      peer.fail(new Failure(`dead link: no answer to the ping within ${formatDuration(interval)}`));
    } else {
      pingedAt = performance.now();
      if (text === undefined) peer.link.websocket?.ping();
      else peer.writeLine(text);
      peer.after(interval, check);
    }
  };
  peer.after(interval, check);
}
