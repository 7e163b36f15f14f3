import { type Failure, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Clock, Countdown } from "../events/clock.ts";
import type { ConnectionStatus } from "./status.ts";

/** -i. Returns the countdown, which any traffic restarts. */
export function startIdleTimer(
  ms: number,
  clock: Clock,
  status: Readonly<ConnectionStatus>,
  fail: (failure: Failure) => void,
): Countdown {
  const message = `idle timeout expired (${formatDuration(ms)})`;
  let acknowledged = 0;
  const countdown = clock.after(ms, () => {
    const before = acknowledged;
    ({ acknowledged } = status.outbox);
    // A slow peer that is still taking bytes from the kernel is not idle.
    if (acknowledged > before && status.outbox.outstanding) countdown.restart();
    else fail(withNcatText(message, message));
  });
  return countdown;
}
