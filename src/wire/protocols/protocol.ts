import { Failure } from "../../base/failure.ts";
import type { SecretReader } from "../secrets/spans.ts";
import type { ReplyRule } from "./replies.ts";
import type { Counting } from "./reply-counter.ts";

/** The plaintext dialogue before an upgrade. */
export interface Starttls {
  /** In the format of --script. If the server greets, its greeting is the first step. */
  script: string[];
  /** Makes the test of which lines are answers. The script sees no others. */
  answers(greeted?: boolean): (line: string) => boolean;
}

/** Who logs in. In a script, {{user}} and {{password}} stand for these two. */
export interface Account {
  user: string;
  password: string | undefined;
  /** What follows the host in the URL, such as a database or channels. */
  resource: string;
}

/**
 * Yields a few steps of a script at a time, and gets the lines that came while they were played. It returns the
 * reason if it gives up. That, like a ! step, is a refusal, which is not tried again. A wrong line is tried again, and
 * so is a Failure that it throws.
 */
export type Dialogue = Generator<string[], string | undefined, string[]>;

export interface Login {
  /** With `greeted`, the server's greeting has come, and is not to be waited for. */
  dialogue(account: Account, greeted: boolean): Dialogue;
  /** Makes the test of which lines are answers. Without it, all are. */
  answers?(): (line: string) => boolean;
  /** On a plain port, STARTTLS goes first. */
  startsTls?: true;
  /** A user needs no password, and is not asked for one. */
  passwordOptional?: true;
  /** What a URL's resource must be, if it may have one. */
  resource?: { pattern: RegExp; example: string; needsUser?: true };
  /** Makes a reader of the lines after the login. It gives a warning for one that refuses a part of the resource. */
  refusals?(account: Account): (line: string) => string | undefined;
}

/** A step that takes the next answer, whatever it is. */
export const ANY_ANSWER = "< ...";

/** What --protocol knows. Each protocol has a file beside this one, and a line in index.ts. */
export interface Protocol {
  crlf: boolean;
  encoding: string;
  port: number;
  tlsPort: number;
  /** Another that is well known. */
  otherPort?: number;
  replies: ReplyRule[];
  /** Its servers drop a client that half-closes, so the end of input waits for the replies that are owed. */
  counting?: Counting;
  /** Where those cannot be counted, it waits for this much silence. */
  replyWaitMs?: number;
  /** What Tab completes. */
  verbs: string[];
  /** Makes a reader for one connection. */
  secrets(): SecretReader;
  /** Makes one argument of any text, for {{quote NAME}}. Without it, that uses JSON's quotes. */
  quote?(text: string): string;
  starttls?: Starttls;
  login?: Login;
}

/** What the protocols of requests and replies have in common. */
export const REQUEST_REPLY = {
  crlf: true,
  encoding: "utf8",
  replies: [],
  replyWaitMs: 2000,
} satisfies Partial<Protocol>;

export function words(text: string): string[] {
  return text.trim().split(/\s+/);
}

/** An answer is the last line of a reply. The inner lines of a long one may look like any other code. */
export function finalReplies(): (line: string) => boolean {
  let openCode: string | undefined;
  return (line) => {
    openCode ??= /^(\d{3})-/.exec(line)?.[1];
    if (openCode && line !== openCode && !line.startsWith(`${openCode} `)) return false;
    openCode = undefined;
    return /^[2-5]\d\d(?: |$)/.test(line);
  };
}

export function trailingPlaintext(): Failure {
  return new Failure("STARTTLS failed: plaintext followed the server's go-ahead, so someone may be injecting text");
}
