// What the stepper, which plays a script and does no I/O, asks its caller to do, and how it says that a script failed.

import type { JsonDifference } from "./json-match.ts";
import type { Step } from "./parse.ts";

/** Why a script failed, and at which step. */
export interface Fault {
  cause:
    | "wrong" // A line did not match the step.
    | "overlong" // A line was too long to be matched whole, and its start did not settle the step.
    | "forbidden" // A line matched a ! step.
    | "timeout" // The step's time ran out.
    | "closed" // The peer closed the connection too early.
    | "close-code" // The peer closed the WebSocket, but not with the step's code.
    | "undelivered" // The peer never acknowledged a line. Only the caller can find this out.
    | "trailing" // Plain text came where the TLS handshake should have begun.
    | "value" // A captured value cannot be sent.
    | "slow" // A regular expression took too long.
    | "expiring"; // A certificate failed `* cert-valid`.
  step: Step;
  /** The text that caused the fault, which is usually the peer's line. */
  got?: string;
  wanted?: Wanted;
}

/** What a step that failed was looking for, with its values filled in. */
export type Wanted =
  /** The texts around the step's wildcards. With `anyCase` they are in lower case. */
  | { kind: "text"; literals: string[]; anyCase: boolean }
  /** The JSON that came nearest to the step, if any JSON came. */
  | { kind: "json"; miss: JsonMiss | undefined };

/** A line of JSON that did not match a step, and why. */
export interface JsonMiss {
  line: string;
  difference: JsonDifference;
}

/** What the caller must do. After "sleep", "cert-valid", "drain" and "starttls", the stepper waits for `resume`. */
export type Action =
  /** Send a line, with no ending if it is `unterminated`. `answersPrompt` says that a prompt has just matched. */
  | { kind: "send"; step: Step; text: string; unterminated: boolean; answersPrompt: boolean }
  /** Wait for this long, or check that the peer's certificates are valid for this long. */
  | { kind: "sleep" | "cert-valid"; ms: number }
  /** End the lines that are sent from now on in this way. */
  | { kind: "ending"; ending: string }
  /** Give the stepper all that the peer has sent by now. */
  | { kind: "drain" }
  | { kind: "starttls" }
  /** Close the connection. A WebSocket is closed with the code, if there is one. */
  | { kind: "close"; code: number | undefined }
  /** The script is over, and has passed unless there is a fault. No action follows this one. */
  | { kind: "end"; fault?: Fault };
