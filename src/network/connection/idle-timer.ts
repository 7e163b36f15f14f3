import { type Failure, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { ConnectionStatus } from "./status.ts";

/** -i. Returns the timer, which any traffic refreshes. */
export function startIdleTimer(
  ms: number,
  status: Readonly<ConnectionStatus>,
  backlogged: () => boolean,
  fail: (failure: Failure) => void,
): Timer {
  const message = `idle timeout expired (${formatDuration(ms)})`;
  let acknowledged = 0;
  const timer = setTimeout(() => {
    const before = acknowledged;
    ({ acknowledged } = status.outbox);
    // A slow peer that is still taking bytes from the kernel is not idle.
    if (backlogged() || (acknowledged > before && status.outbox.outstanding)) timer.refresh();
    else fail(withNcatText(message, message));
  }, ms);
  return timer;
}
