// How a connection ends, as one table. docs/endings.md gives the same rules for users.
//
// TCP has two directions, and each ends by itself. So the states say who stopped sending first, and what is still
// waited for: the peer's last words, or its acknowledgement of ours. Closing a socket too early throws data away in
// silence, so a connection is "done" only when both directions are accounted for, or when the user has cut it short.
// The table has no I/O and no clock. network/connection/lifecycle.ts runs its timers and feeds it what the kernel knows.

export type State = keyof typeof TABLE | Outcome;
/** After "done", whatever the peer did not acknowledge is still counted against whoever sent it. */
export type Outcome = "done" | "broken";

export type Event =
  /** We have no more to send, but want what the peer has to say. */
  | "input-ended"
  /** We have no more to send, and want nothing more. */
  | "finished"
  /** The peer stopped sending after it had spoken, so it may be leaving. */
  | "peer-said-goodbye"
  /** The peer stopped sending, and is known to be waiting for our data. */
  | "peer-receives"
  /** The peer acknowledged bytes after its own end. */
  | "taken"
  /** All is acknowledged so far, and our source has nothing at hand. */
  | "idle"
  /** All is acknowledged, and our end has been sent. */
  | "acknowledged"
  /** The state's timer ran out. */
  | "timeout"
  /** The user asked to leave: -q, a signal, or Ctrl-D. */
  | "cut"
  /** The connection was reset, or timed out in the kernel. */
  | "broke"
  /** confab gave the connection up: -i, an unanswered ping, or a broken protocol. */
  | "failed";

/** The timers, in milliseconds. None of them drops data that the user has not given up. */
export const TIMERS = {
  /** Once all is acknowledged, the peer may close first. Data that it sends to a closed socket would reset it. */
  linger: 2000,
  /** The user wants to leave now, and bytes that are on their way get this long to be acknowledged. */
  lastCall: 1000,
  /** Our end is held back until the peer is quiet. How long that takes comes from `quietBeforeEnd`. */
  quiet: 0,
};

/** After a goodbye, a pipe that has brought nothing for this long is idle, and is not waited for. */
export const IDLE_INPUT_MS = 500;

export interface Row {
  /** The connection is in use, and not closing. */
  open?: true;
  /** On entry, our end of the stream is sent, behind all that was written. */
  sendsEnd?: true;
  /** Here the kernel is asked what the peer has acknowledged. */
  watches?: true;
  timer?: keyof typeof TIMERS;
  /** An event that is not named changes nothing. */
  on: Partial<Record<Event, string>>;
}

const BOTH_SENDING = { cut: "leaving", broke: "broken", failed: "broken" } as const;
/** All that the peer sent has been read, so a reset can cost only our own bytes, which are counted. */
const PEER_ENDED = { cut: "leaving", broke: "done", failed: "broken" } as const;
const SETTLE = { "peer-said-goodbye": "settling", "peer-receives": "settling" } as const;
const NO_MORE = { "input-ended": "settling", finished: "settling" } as const;

export const TABLE = {
  open: {
    open: true,
    on: {
      ...BOTH_SENDING,
      "input-ended": "awaiting-quiet",
      finished: "draining",
      "peer-said-goodbye": "goodbye",
      "peer-receives": "receiver",
    },
  },

  // We stopped first.
  "awaiting-quiet": {
    open: true,
    timer: "quiet",
    on: { ...BOTH_SENDING, ...SETTLE, timeout: "half-closed", finished: "draining" },
  },
  "half-closed": { open: true, sendsEnd: true, on: { ...BOTH_SENDING, ...SETTLE, finished: "draining" } },
  draining: { sendsEnd: true, watches: true, on: { ...BOTH_SENDING, ...SETTLE, acknowledged: "lingering" } },
  lingering: {
    timer: "linger",
    on: {
      "peer-said-goodbye": "done",
      "peer-receives": "done",
      timeout: "done",
      cut: "done",
      failed: "done",
      // A peer resets when it closes on data that it has not read.
      broke: "broken",
    },
  },

  // The peer stopped first.
  goodbye: { open: true, watches: true, on: { ...PEER_ENDED, ...NO_MORE, taken: "receiver", idle: "settling" } },
  receiver: { open: true, watches: true, on: { ...PEER_ENDED, ...NO_MORE } },

  // Both have stopped.
  settling: { sendsEnd: true, watches: true, on: { ...PEER_ENDED, acknowledged: "done" } },

  // The user cut it short.
  leaving: {
    sendsEnd: true,
    watches: true,
    timer: "lastCall",
    on: { acknowledged: "done", timeout: "done", broke: "done", failed: "done" },
  },
} as const satisfies Record<string, Row>;

export function isOver(state: State): state is Outcome {
  return state === "done" || state === "broken";
}

export function rowOf(state: State): Row {
  return isOver(state) ? { on: {} } : TABLE[state];
}

export function next(state: State, event: Event): State {
  return (rowOf(state).on[event] as State | undefined) ?? state;
}

/** A peer is quiet once it has sent no more than `bytes` for `ms`. */
export interface Quiet {
  ms: number;
  bytes: number;
  /** The link cannot half-close, so it is closed then. */
  closes?: true;
}

export const NEVER_QUIET: Quiet = { ms: Infinity, bytes: 0 };

/** How quiet the peer must be before it is told of the end of our input. */
export function quietBeforeEnd(
  protocolMs: number | undefined,
  link: { security?: object; endsBothWays?: true },
): Quiet {
  if (link.endsBothWays) return { ms: 2000, bytes: 0, closes: true };
  // Mail and web servers drop a client that half-closes, with its requests unanswered.
  if (protocolMs !== undefined) return { ms: protocolMs, bytes: 0 };
  // TLS ends with a record. A server that closes without reading it resets, and loses what it had yet to send.
  return link.security ? { ms: 500, bytes: 4096 } : { ms: 0, bytes: 0 };
}
