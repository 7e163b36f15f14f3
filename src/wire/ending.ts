// How a connection ends, as one table. docs/endings.md gives the same rules for users.
//
// TCP has two directions, and each ends by itself. So the states say who stopped sending first, and what is still
// waited for: the peer's last words, or its acknowledgement of ours. Closing a socket too early throws data away in
// silence, so a connection is "done" only when both directions are accounted for, or when the user has cut it short.
// The table has no I/O and no clock. network/connection/lifecycle.ts runs its timers and feeds it what the kernel knows.

export type EndingState = keyof typeof TABLE | FinalState;
/** After "done", whatever the peer did not acknowledge is still counted against whoever sent it. */
export type FinalState = "done" | "broken";

export type EndingEvent =
  /** We have no more to send, but want what the peer has to say. */
  | "input-ended"
  /** The same, but the peer still owes replies, and would drop them if it were told of our end. */
  | "replies-owed"
  /** The last of those replies has come. */
  | "answered"
  /** We have no more to send, and want nothing more. */
  | "finished"
  /** The same, under TLS, with no word from the peer since our last bytes. */
  | "finished-unanswered"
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
  /** -i has run out on a link that has a way to say goodbye. */
  | "gave-up"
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
  /** How long a peer that owes replies may be silent. It comes from -w. */
  replies: 0,
  /**
   * A TLS peer gets this long to read our data, and close if it means to, before our close_notify follows. A reset
   * then says that data was unread, and not just the close_notify.
   */
  lastRead: 250,
};

/** After a goodbye, a pipe that has brought nothing for this long is idle, and is not waited for. */
export const IDLE_INPUT_MS = 500;

/** How to take it when the peer stops sending. The service that uses the connection chooses. */
export interface PeerEndPolicy {
  /**
   * TCP does not say whether a peer that has stopped sending is leaving, or is still receiving. "stay" takes it for a
   * receiver. "let go" keeps the connection only while there is more to send. "judge" goes by what the peer has done.
   */
  halfClose: "stay" | "let go" | "judge";
  /** A reset is a failure, except for a mock, whose script says by itself whether the client left too early. */
  reset: "failure" | "end";
}

export const DEFAULT_PEER_END: PeerEndPolicy = { halfClose: "judge", reset: "failure" };

export interface Row {
  /** The connection is in use, and not closing. */
  open?: true;
  /** On entry, our end of the stream is sent, behind all that was written. */
  sendsEnd?: true;
  /** Here the kernel is asked what the peer has acknowledged. */
  watches?: true;
  timer?: keyof typeof TIMERS;
  /** An event that is not named changes nothing. */
  on: Partial<Record<EndingEvent, string>>;
}

const BOTH_SENDING = { cut: "leaving", "gave-up": "giving-up", broke: "broken", failed: "broken" } as const;
/** All that the peer sent has been read, so a reset can cost only our own bytes, which are counted. */
const PEER_ENDED = { cut: "leaving", broke: "done", failed: "broken" } as const;
const SETTLE = { "peer-said-goodbye": "settling", "peer-receives": "settling" } as const;
const NO_MORE = {
  "input-ended": "settling",
  "replies-owed": "settling",
  finished: "settling",
  "finished-unanswered": "settling",
} as const;
const INPUT_OVER = { ...BOTH_SENDING, ...SETTLE, finished: "draining", "finished-unanswered": "finishing" } as const;

export const TABLE = {
  open: {
    open: true,
    on: {
      ...BOTH_SENDING,
      "input-ended": "awaiting-quiet",
      "replies-owed": "awaiting-replies",
      finished: "draining",
      "finished-unanswered": "finishing",
      "peer-said-goodbye": "goodbye",
      "peer-receives": "receiver",
    },
  },

  // We stopped first.
  "awaiting-replies": {
    open: true,
    timer: "replies",
    on: { ...INPUT_OVER, answered: "awaiting-quiet", timeout: "overdue" },
  },
  overdue: {
    open: true,
    sendsEnd: true,
    timer: "replies",
    on: { ...INPUT_OVER, answered: "half-closed", timeout: "leaving" },
  },
  "awaiting-quiet": { open: true, timer: "quiet", on: { ...INPUT_OVER, timeout: "half-closed" } },
  "half-closed": { open: true, sendsEnd: true, on: INPUT_OVER },
  finishing: { timer: "lastRead", on: { ...BOTH_SENDING, ...SETTLE, timeout: "draining" } },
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

  // confab gave it up.
  "giving-up": {
    sendsEnd: true,
    watches: true,
    timer: "lastCall",
    on: { acknowledged: "broken", timeout: "broken", cut: "broken", broke: "broken", failed: "broken" },
  },
} as const satisfies Record<string, Row>;

export function isOver(state: EndingState): state is FinalState {
  return state === "done" || state === "broken";
}

export function rowOf(state: EndingState): Row {
  return isOver(state) ? { on: {} } : TABLE[state];
}

export function next(state: EndingState, event: EndingEvent): EndingState {
  return (rowOf(state).on[event] as EndingState | undefined) ?? state;
}

/** A peer is quiet once it has sent no more than `bytes` for `ms`. */
export interface Quiet {
  ms: number;
  bytes: number;
  /** The link cannot half-close, so it is closed then. */
  closes?: true;
}

export const NEVER_QUIET: Quiet = { ms: Infinity, bytes: 0 };

/** How quiet the peer must be before it is told of the end of our input. `protocolMs` is 0 if it has answered all. */
export function quietBeforeEnd(protocolMs: number | undefined, link: { tls?: object; websocket?: object }): Quiet {
  if (link.websocket) return { ms: 2000, bytes: 0, closes: true };
  // Mail and web servers drop a client that half-closes, with its requests unanswered.
  if (protocolMs !== undefined) return { ms: protocolMs, bytes: 0 };
  // TLS ends with a record. A server that closes without reading it resets, and loses what it had yet to send.
  return link.tls ? { ms: 500, bytes: 4096 } : { ms: 0, bytes: 0 };
}
