import { type Failure, withNcatText } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import { type EndingState, rowOf } from "../../wire/ending.ts";
import type { Clock, Countdown } from "../events/clock.ts";
import type { Link } from "../links/link.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { LinkReader } from "./link-reader.ts";
import type { Outbox } from "./outbox.ts";
import type { RequestTracker } from "./request-tracker.ts";
import type { TrafficLog } from "./traffic-log.ts";

/** With this much waiting to be sent, a peer has stopped reading, and is offered no more. */
const MAX_QUEUED_BYTES = 16 << 20;

interface Parts {
  link(): Link;
  outbox(): Outbox;
  log(): TrafficLog;
  life: Lifecycle;
  reader: LinkReader;
  requests: RequestTracker | undefined;
  recvOnly: boolean;
}

/** What is known about a connection. Only the connection itself changes it. */
export class ConnectionStatus {
  readonly openedAt = Date.now();
  readonly bytes = { received: 0, sent: 0 };
  /** By the connection's clock. */
  lastHeardAt = 0;
  firstByte: number | undefined;
  /** Its waiting text is a prompt for one. */
  asksForPassword = false;
  peerEnded = false;
  /** The peer reset the connection instead of ending it, as one does that closes on unread data. */
  wasReset = false;
  /** What ended the connection, if it was not a close. It is no failure when the peer had already ended. */
  error: Failure | undefined;

  constructor(private readonly parts: Parts) {}

  get lines(): { send: number; recv: number } {
    return this.parts.log().lineCounts;
  }

  get usedFallback(): true | undefined {
    return this.parts.log().usedFallback;
  }

  get state(): EndingState {
    return this.parts.life.state;
  }

  /** The last state before the end. */
  get lastState(): EndingState {
    return this.parts.life.lastState;
  }

  /** How the connection is ending, or has ended. */
  get ending(): Readonly<Pick<Lifecycle, "owed" | "unanswered" | "took">> {
    return this.parts.life;
  }

  /** The connection is in use, and not closing or closed. */
  get open(): boolean {
    return rowOf(this.state).open === true;
  }

  get writable(): boolean {
    const { reader, link, recvOnly } = this.parts;
    return this.open && reader.attached && !link().stream.writableEnded && !recvOnly;
  }

  get requests(): Pick<RequestTracker, "unfinished" | "anyHadParts" | "inTheWayOf"> | undefined {
    return this.parts.requests;
  }

  get readingPaused(): boolean {
    return this.parts.reader.paused;
  }

  get outbox(): Readonly<Pick<Outbox, "queued" | "acknowledged" | "outstanding">> {
    return this.parts.outbox();
  }

  /** Whether the peer has yet to acknowledge some of what was written. */
  get outstanding(): boolean {
    return this.outbox.outstanding;
  }

  /** Whether the connection ended, or is ending, because the user asked to leave. */
  get userLeft(): boolean {
    return this.lastState === "leaving";
  }

  get congested(): boolean {
    return this.outbox.queued > MAX_QUEUED_BYTES;
  }
}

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
