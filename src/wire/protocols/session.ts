// What a protocol can keep for as long as a run lasts.
//
// A login is a script that ends. Some protocols go on after that: on IRC, nicks change and channels are lost. Such a
// protocol has a session, which outlives each connection. A session has no I/O and no timers. It is told of lines and of
// the time, in milliseconds, and answers with actions. network/services/session-runner.ts carries those out.

import type { Needle } from "../../text/needles.ts";
import type { Dialogue } from "./dialogues.ts";
import type { Owner } from "./pending-requests.ts";

export interface SessionOptions {
  /** --reconnect-delay. A session's waits between tries are multiples of it. */
  firstWaitMs: number;
  /** --fail: the refusals of piped lines are to be reported. */
  wantsRefusals: boolean;
  /** Gives a number from 0 to 1, for the jitter of waits. Tests pass their own. */
  random?: () => number;
}

export type SessionAction =
  | { kind: "send"; line: string }
  /** Something has gone wrong, and the session will try to mend it. */
  | { kind: "warn"; text: string }
  /** It has been mended. */
  | { kind: "report"; text: string }
  /** This is the name under which the server knows us from now on. */
  | { kind: "named"; name: string }
  /** The server has refused a piped line. */
  | { kind: "refused"; reply: string }
  /** The server is closing the connection, unasked. `unread` names the piped lines that it may not have read, if any. */
  | { kind: "thrown out"; reason: string; unread: string | undefined };

export interface Session {
  /**
   * A received line matters only if it holds one of these, so a flood of other lines never becomes strings. Undefined
   * while every line matters.
   */
  readonly needles: Needle[] | undefined;
  /** Whether this line, once it is given to `received`, may change the needles for the lines behind it. */
  changesNeedles(line: string): boolean;
  /** When `wake` should next be called, or Infinity. */
  readonly wakeAt: number;

  /** The login for a new connection. It takes the place of the protocol's own. */
  login(): Dialogue;
  /** The login and any script are over, and the user's input follows. */
  inputBegins(now: number): void;
  /**
   * Takes each line that is sent, with those that the session has asked for. Lines come without their endings. `bytes` is
   * the line's size on the wire, which by default is that of its UTF-8.
   */
  sent(line: string, owner: Owner, now: number, bytes?: number): void;
  received(line: string, now: number): void;
  wake(now: number): void;
  disconnected(now: number): void;

  /** Removes and returns what is to be done, in order. To be called after each of the methods above. */
  take(): SessionAction[];
  /** The lines that the `status` command adds. */
  describe(now: number): string[];
}
