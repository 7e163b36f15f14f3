// The events that the network thread reports to the screen and to the transcript. An event is either a Payload, which
// is traffic, or a StatusEvent, which is anything else that happened. Both reach their consumer through a feed: an
// ordered stream from one thread to another.

import type { Address } from "../base/address.ts";
import type { CloseFrame } from "../wire/websocket/frames.ts";

/** What a TLS or DTLS handshake agreed on. */
export interface TlsSession {
  /** Such as "TLSv1.3". */
  version: string;
  cipher: string;
  /** The application protocol that the two sides chose, if they did. */
  alpn?: string;
  /** Whether the peer's certificate was checked and found good. */
  verified: boolean;
  /** The SHA-256 of the peer's certificate. */
  fingerprint?: string;
}

/** What the last event of a connection says about the connection as a whole. */
export interface ConnectionSummary {
  /** Some line was not UTF-8, and was read in the fallback encoding. Its recorded text does not give back its bytes. */
  fallback?: true;
}

/** What happened to a connection. The transcript records these, and the screen shows them. */
export type ConnectionEvent =
  /** confab begins to connect to this address, or with `listening`, to listen on it. */
  | { kind: "connection-start"; host: string; port: number; listening?: boolean; encoding?: string }
  /** The connection is made. With `incoming`, it is the peer that connected to confab. */
  | { kind: "connection-complete"; peer: Address; incoming?: boolean }
  | { kind: "tls-start" }
  | { kind: "tls-complete"; session?: TlsSession }
  /** The connection has ended. For a WebSocket, this has the code and the reason of its close frame. */
  | ({ kind: "disconnect" } & CloseFrame & ConnectionSummary)
  /** A binary WebSocket message. Only the transcript gets this event, and the screen gets `text` as a line. */
  | { kind: "binary"; event: "send" | "recv"; text: string; base64: string; redacted: boolean }
  | ({
      kind: "error";
      message: string;
      /** Further lines, which are shown under the message. */
      details?: string[];
      /** What Ncat says in the same case, where that differs. */
      ncatText?: string;
      /** The error is recorded as usual, but goes to stderr only under -v. */
      quiet?: boolean;
      /** The error ends nothing. It says that a listener turned away `count` clients, the last of them `peer`. */
      refused?: { peer: Address; count: number };
    } & ConnectionSummary);

/** Events that only the screen gets. */
export type ScreenEvent =
  /** A remark of confab's, shown if there are at least `verbosity` -v flags. Raw mode always needs at least one. */
  | { kind: "notice"; text: string; verbosity: number }
  /** Received text that has no line ending yet, such as a server's prompt. It is "" once the text has become a line. */
  | { kind: "partial"; text: string }
  /** News of a long run, such as the end of an outage. It goes to stderr, and only if stdout is not a terminal. */
  | { kind: "journal"; text: string }
  /** A line of the summary of `confab check`, which is shown with nothing before it. */
  | { kind: "result"; text: string }
  /** The peer's certificates, to be written to stdout as they are. */
  | { kind: "certificates"; pem: string }
  /** The next received line is a part of a login, which --bare leaves out. */
  | { kind: "login-line" }
  /** No more raw output will come, so stdout can be closed. */
  | { kind: "output-end" };

/** Our nick on IRC from now on. It is neither shown nor recorded as an event, but says whom the sent lines are from. */
export interface NickEvent {
  kind: "nick";
  text: string;
}

/** Any event that is not a Payload. It crosses between threads as JSON. */
export type StatusEvent = ConnectionEvent | ScreenEvent | NickEvent;

/** "recv" and "send" carry a run, which is many lines in one buffer. "bytes" is raw output, or traffic for a dump. */
export const PAYLOAD_KINDS = ["recv", "send", "bytes"] as const;
/** One of PAYLOAD_KINDS. */
export type PayloadKind = (typeof PAYLOAD_KINDS)[number];

/**
 * The ways in which a payload can go on in a later event. "partial" is the start of a line whose rest comes later.
 * "continued" is lines of a message that has further lines to come. "cut" is pieces that were cut off a line at the
 * length limit, and "continued-cut" is such pieces in a message.
 */
export const UNFINISHED = ["partial", "continued", "cut", "continued-cut"] as const;
/** One of UNFINISHED. */
export type Unfinished = (typeof UNFINISHED)[number];

/** When an event happened, and on which connection. */
export interface Stamp {
  /** Wall time, in microseconds since the epoch. */
  at: number;
  /** The client's number where there can be several clients, or else 0. */
  conn: number;
}

/** Traffic that was sent or received. */
export interface Payload {
  kind: PayloadKind;
  bytes: Buffer;
  /** Secrets were masked in these bytes. Each line that has the mask in it had a secret in that place. */
  redacted: boolean;
  unfinished?: Unfinished;
}

/** An event as its consumer gets it. `count` is how many lines it stands for, on the screen or in the transcript. */
export type FeedEvent = (StatusEvent | Payload) & Stamp & { count: number };

/** The time for a Stamp. `Date.now` has only milliseconds, and Bun's finer clocks start anew in each thread. */
export function now(): number {
  return Number(Temporal.Now.instant().epochNanoseconds / 1000n);
}
