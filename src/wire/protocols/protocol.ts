// What confab knows about a protocol. Each protocol has a file beside this one, and a line in index.ts.

import { Failure } from "../../base/failure.ts";
import type { SecretReader } from "../secrets/spans.ts";
import type { ReplyRule } from "./replies.ts";
import type { Counting } from "./reply-counter.ts";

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
  /** The words that Tab completes. */
  verbs: string[];
  /** Makes a finder of the passwords in one connection's commands. */
  secrets(): SecretReader;
  /** Makes one argument of any text, for a script's {{quote NAME}}. Without it, JSON's quotes are used. */
  quote?(text: string): string;
  starttls?: Starttls;
  login?: Login;
}

/** Says of each received line, in order, whether it is an answer. A dialogue's steps see no other lines. */
export type AnswerFilter = (line: string) => boolean;

/** The plaintext dialogue before an upgrade to TLS. */
export interface Starttls {
  /** In the format of --script. If the server greets, its greeting is the first step. */
  script: string[];
  /** `greeted` says that the greeting came earlier, and that its step is left out. */
  answers(greeted?: boolean): AnswerFilter;
}

/** Who logs in. In a login's steps, {{user}} and {{password}} stand for these two. */
export interface Account {
  user: string;
  password: string | undefined;
  /** What follows the host in the URL, such as a database or channels. */
  resource: string;
}

/**
 * A login, as a generator. It yields a few steps in the format of --script, and is resumed with the lines that came while
 * they were played. So it can choose its next steps by what the server offers.
 *
 * It returns nothing if the login worked. It returns the reason if the server refused it, and a `!` step that matches is
 * a refusal too. A refusal is not tried again. For a failure that may pass, it throws a `Failure`, or lets a step fail.
 */
export type Dialogue = Generator<string[], string | undefined, string[]>;

export interface Login {
  /** With `greeted`, the server's greeting has come, and is not to be waited for. */
  dialogue(account: Account, greeted: boolean): Dialogue;
  /** Without it, every line is an answer. */
  answers?(): AnswerFilter;
  /** On a plain port, STARTTLS goes first, so that the password is not sent in the clear. */
  startsTls?: true;
  /** A user needs no password, and is not asked for one. */
  passwordOptional?: true;
  /** What may follow the host in a URL. Without it, nothing may. */
  resource?: { pattern: RegExp; example: string; needsUser?: true };
  /** Makes a reader of the lines after the login. It gives a warning for a line that refuses a part of the resource. */
  refusals?(account: Account): (line: string) => string | undefined;
}

/** A step that takes the next answer, whatever it is. */
export const ANY_ANSWER = "< ...";

/** Plays these steps, and gives the last line that came: the answer that the last step took. */
export function* answerTo(steps: string[]): Generator<string[], string, string[]> {
  const lines = yield steps;
  return lines.at(-1) ?? "";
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

/**
 * The filter for numbered replies, which takes only the last line of each. A reply of several lines begins "250-" and ends
 * "250 ". In FTP the lines in between are free text, and may look like a reply with another code.
 */
export function finalReplies(): AnswerFilter {
  let openCode: string | undefined;
  return (line) => {
    openCode ??= /^(\d{3})-/.exec(line)?.[1];
    const isInnerLine = openCode !== undefined && line !== openCode && !line.startsWith(`${openCode} `);
    if (isInnerLine) return false;
    openCode = undefined;
    return /^[2-5]\d\d(?: |$)/.test(line);
  };
}

/** Text between a server's go-ahead and the TLS handshake would pass for a part of the protected conversation. */
export function trailingPlaintext(): Failure {
  return new Failure("STARTTLS failed: plaintext followed the server's go-ahead, so someone may be injecting text");
}
