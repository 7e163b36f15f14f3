// The timers that judge a peer.
//
// A silent peer is not always a dead one: it may be busy taking a large upload. So no peer is given up while it makes
// progress, which is to acknowledge more of our waiting bytes, or to send replies that it owes. The connection's ledger
// knows both. It gives a mark of how far the peer has come, and later says whether it has come further.

import { type Failure, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Ledger } from "../../wire/ledger.ts";
import type { Clock, Countdown } from "../events/clock.ts";

/** A stall is looked for this many times within its limit, so it is found at most a tenth late. */
const STALL_CHECKS = 10;

/** -i. Returns the countdown, which the connection restarts on any traffic. */
export function startIdleTimer(ms: number, clock: Clock, ledger: Ledger, fail: (failure: Failure) => void): Countdown {
  const message = `idle timeout expired (${formatDuration(ms)})`;
  const hasProgressed = progressCheck(ledger);
  const countdown = clock.after(ms, () => {
    const progressed = hasProgressed();
    // Our writes may all lie in the kernel, from where a slow peer is still taking them.
    if (progressed && ledger.outstanding) countdown.restart();
    // Ncat has the same words, and with them confab-ncat leaves out the address as Ncat does.
    else fail(withNcatText(message, message));
  });
  return countdown;
}

/** Calls `giveUp` once `isStalled` has been true at every look for `limitMs`. That should use a `progressCheck`. */
export function watchForStall(clock: Clock, limitMs: number, isStalled: () => boolean, giveUp: () => void): Countdown {
  let stalledChecks = 0;
  const countdown = clock.after(limitMs / STALL_CHECKS, () => {
    stalledChecks = isStalled() ? stalledChecks + 1 : 0;
    if (stalledChecks < STALL_CHECKS) countdown.restart();
    else giveUp();
  });
  return countdown;
}

/** Returns a function which says whether the peer has made progress since that function was last called. */
export function progressCheck(ledger: Pick<Ledger, "mark" | "hasProgressed">): () => boolean {
  let mark = ledger.mark();
  return () => {
    const progressed = ledger.hasProgressed(mark);
    mark = ledger.mark();
    return progressed;
  };
}
