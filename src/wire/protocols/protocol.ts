// What confab knows about a protocol. Each protocol has a file beside this one, and a line in index.ts.

import type { SecretReader } from "../secrets/spans.ts";
import type { Account, Login, Starttls } from "./dialogues.ts";
import type { ReplyRule } from "./replies.ts";
import type { Counting } from "./reply-counter.ts";
import type { Session, SessionOptions } from "./session.ts";

export interface Protocol {
  /** Whether a sent line ends in CR LF, and not in LF. */
  crlf: boolean;
  encoding: string;
  /** The well-known ports: without TLS, and with TLS from the start. */
  port: number;
  tlsPort: number;
  /** One more plain port that is well known, such as SMTP's 587. */
  otherPort?: number;
  /** The lines that confab answers by itself, such as PING. */
  replies: ReplyRule[];
  /**
   * How to follow its requests and replies. That says where a client must wait, and what a refusal is. It also lets the
   * end of stdin wait for the last reply, as many servers drop a client that half-closes.
   */
  counting?: Counting;
  /** Where the replies cannot be counted, this much silence is taken for their end. */
  replyWaitMs?: number;
  /** Whether the server says with this line that it will not serve us now. `isGreeting` says that it is its first. */
  turnsAway?(line: string, isGreeting: boolean): boolean;
  /** Makes a judge of each line that a server sends, where a message's payload could pass for one of `replies`. */
  payloads?(): PayloadJudge;
  /** The words that Tab completes. */
  verbs: string[];
  /** Makes a finder of the passwords in one connection's commands. */
  secrets(): SecretReader;
  /** Makes a finder of the secrets in a server's lines. Its `sent` is given what the server has sent. */
  serverSecrets?(): SecretReader;
  /** Whether a line in which that finds a secret is more likely a sentence, when it is typed after a `prefix`. */
  readsAsChat?(text: string): boolean;
  /** Makes one argument of any text, for a script's {{quote NAME}}. Without it, JSON's quotes are used. */
  quote?(text: string): string;
  starttls?: Starttls;
  login?: Login;
  session?: SessionSupport;
}

/** Must be given every line in order, with its size in bytes on the wire. Says whether that line lies in a payload. */
export type PayloadJudge = (line: string, bytes: number) => boolean;

/** Lines go out `burst` at once, and from then on `intervalMs` apart. A pause earns the burst back. */
export interface Pace {
  intervalMs: number;
  burst: number;
}

/** What a protocol needs in order to stay logged in for weeks. It applies when a URL asks confab to log in. */
export interface SessionSupport {
  create(account: Account | undefined, options: SessionOptions): Session;
  /** The defaults of --ping and --ping-interval. */
  ping: { text: string; interval: number };
  /** How fast piped and typed lines may be sent, unless -d says otherwise. */
  pace: Pace;
}

/** What the protocols of requests and replies have in common. */
export const REQUEST_REPLY = {
  crlf: true,
  encoding: "utf8",
  replies: [],
  // Long enough for a server that is far away or busy, and short enough for a person who is waiting.
  replyWaitMs: 2000,
} satisfies Partial<Protocol>;

/** Splits a list of words that is written as one text. */
export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}
