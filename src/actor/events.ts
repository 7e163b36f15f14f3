import type { Address } from "../base/address.ts";
import type { CloseFrame } from "../wire/websocket/frames.ts";

export interface TlsSession {
  version: string;
  cipher: string;
  alpn?: string;
  verified: boolean;
  /** SHA-256, of the peer's certificate. */
  fingerprint?: string;
}

/** What the last event of a connection says about all of it. */
export interface ConnectionSummary {
  /** Some line was not UTF-8, and was read in the fallback encoding, so its text does not give its bytes. */
  fallback?: true;
}

/** What happened to a connection. The transcript records these, and the screen shows them. */
export type ConnectionEvent =
  | { kind: "connection-start"; host: string; port: number; listening?: boolean; encoding?: string }
  | { kind: "connection-complete"; peer: Address; incoming?: boolean }
  | { kind: "tls-start" }
  | { kind: "tls-complete"; session?: TlsSession }
  | ({ kind: "disconnect" } & CloseFrame & ConnectionSummary)
  /** For the transcript alone: the screen gets `text` as a line. */
  | { kind: "binary"; event: "send" | "recv"; text: string; base64: string; redacted: boolean }
  /** A `quiet` one is recorded, but is on stderr only under -v. */
  | ({ kind: "error"; message: string; details?: string[]; ncatText?: string; quiet?: boolean } & ConnectionSummary);

/** For the screen alone. */
export type ScreenEvent =
  /** Shown from this many -v on; raw mode needs at least one. */
  | { kind: "notice"; text: string; verbosity: number }
  /** The unterminated text so far, or "" once it has become a line. */
  | { kind: "partial"; text: string }
  /** A line of confab check's summary, which has no mark. */
  | { kind: "result"; text: string }
  /** For stdout, as it is. */
  | { kind: "certificates"; pem: string }
  /** The next received line is a part of a login. */
  | { kind: "login-line" }
  | { kind: "output-end" };

export type StatusEvent = ConnectionEvent | ScreenEvent;

/** "recv" and "send" carry a run of lines; "bytes" is raw output, or traffic for the dumps. */
export const PAYLOAD_KINDS = ["recv", "send", "bytes"] as const;
export type PayloadKind = (typeof PAYLOAD_KINDS)[number];

/** The start of a line whose rest is a later event; or lines whose message goes on in the next. */
export const UNFINISHED = ["partial", "continued"] as const;
export type Unfinished = (typeof UNFINISHED)[number];

export interface Stamp {
  /** Wall time, in microseconds since the epoch. */
  at: number;
  /** The client's number where there can be several, or else 0. */
  conn: number;
}

export interface Payload {
  kind: PayloadKind;
  bytes: Buffer;
  /** Each line that has the mask in it has had a secret there. */
  redacted: boolean;
  unfinished?: Unfinished;
}

/** `count` is how many lines the event stands for, on the screen or in the transcript. */
export type FeedEvent = (StatusEvent | Payload) & Stamp & { count: number };

export function now(): number {
  return Number(Temporal.Now.instant().epochNanoseconds / 1000n);
}
