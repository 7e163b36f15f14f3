// The two dialogues that confab plays for a protocol: its login, and the exchange before STARTTLS. Both are written in the
// language of scripts. network/services/script/login.ts plays them.

import { Failure } from "../../base/failure.ts";

/** Says of each received line, in order, whether it is an answer. A dialogue's steps see no other lines. */
export type AnswerFilter = (line: string) => boolean;

/** The plaintext dialogue before an upgrade to TLS. */
export interface Starttls {
  /** In the format of --script. If the server greets, its greeting is the first step. */
  script: string[];
  /** `greeted` says that the greeting came earlier, and that its step is left out. */
  answers(greeted?: boolean): AnswerFilter;
  /** Matches a greeting in which the server says that it takes nothing but TLS from here on. */
  demandedBy?: RegExp;
  /**
   * A STARTTLS that is typed or piped starts TLS too. The protocol's reader of requests sees to that. A protocol with no
   * readers gives these patterns instead: for the request's line, for any answer to it, and for the answer that agrees.
   */
  uncounted?: { request: RegExp; answer: RegExp; goAhead: RegExp };
}

/** Who logs in. In a login's steps, {{user}} and {{password}} stand for these two. */
export interface Account {
  user: string;
  password: string | undefined;
  /** What follows the host in the URL, such as a database or channels. */
  resource: string;
  /** --auth. Without it, the login chooses. */
  mechanism?: Mechanism;
  /** The URL had one word before its "@", which can be a user or a secret. This is the way in which it was read. */
  loneWord?: "user" | "secret";
  /** --nick: the name to go by on IRC, where that is not the user's. */
  nick?: string;
}

/** The values of --auth. Each login says which of them it has. */
export const MECHANISMS = ["plain", "login", "xoauth2", "pass", "external"] as const;
export type Mechanism = (typeof MECHANISMS)[number];

/**
 * Why a login was refused. A plain text is a verdict on the credentials. A ban, say, only turns us away: that ends a new
 * run too, but --reconnect waits it out in a run that has worked. `from` names what was refused, if not the login itself.
 */
export type Verdict = string | { turnedAway: string; from?: string };

/** The answer with which a server ended a login, and whether the password had been sent by then. */
export interface LastAnswer {
  text: string;
  passwordSent: boolean;
}

/** A server cannot have judged a password that it never got. `otherCauses` matches the refusals that name another cause. */
export function verdictOf({ text, passwordSent }: LastAnswer, otherCauses: RegExp): Verdict {
  return passwordSent && !otherCauses.test(text) ? text : { turnedAway: text };
}

/**
 * A login, as a generator. It yields a few steps in the format of --script, and is resumed with the lines that came while
 * they were played. So it can choose its next steps by what the server offers.
 *
 * It returns nothing if the login worked. It returns a verdict if the server refused it, and a `!` step that matches is
 * a refusal too. A refusal is not tried again. For a failure that may pass, it throws a `Failure`, or lets a step fail.
 */
export type Dialogue = Generator<string[], Verdict | undefined, string[]>;

/** Where the connection stands when a login begins. */
export interface LoginStart {
  /** The server's first line, if that has come already, and so is not to be waited for. */
  greeting: string | undefined;
  /** Whether TLS is up. */
  secure: boolean;
  /** How many bytes a text takes in the connection's encoding. */
  sizeOf(text: string): number;
}

export interface Login {
  dialogue(account: Account, start: LoginStart): Dialogue;
  /** Matches a line in which the server says that it wants a login first. */
  demandedBy?: RegExp;
  /** The protocol's own clients read a lone word before the URL's "@" as the secret. This is their word for that. */
  loneWordIs?: "password" | "token";
  /** A URL's path is the name by which we introduce ourselves, which the steps have as {{client}}. */
  namesClient?: true;
  /** Without it, every line is an answer. */
  answers?(): AnswerFilter;
  /** The values of --auth that it takes. */
  mechanisms?: Mechanism[];
  /** On a plain port, STARTTLS goes first, so that the password is not sent in the clear. */
  needsTls?: true;
  /** A user needs no password, and is not asked for one. */
  passwordOptional?: true;
  /** What may follow the host in a URL. Without it, nothing may. */
  resource?: { pattern: RegExp; example: string; needsUser?: true };
}

/** A step that takes the next answer, whatever it is. */
export const ANY_ANSWER = "< ...";

/** Plays these steps, and gives the last line that came: the answer that the last step took. */
export function* answerTo(steps: string[]): Generator<string[], string, string[]> {
  const lines = yield steps;
  return lines.at(-1) ?? "";
}

/** A message quotes no more than this of the server's answer. */
export const MAX_QUOTED_LENGTH = 300;

/**
 * Like `answerTo`, for numbered replies. Only the last line's code is the verdict (RFC 959, section 4.2), but the reason
 * may be on any line. So a reply of several lines is given as one: that code, and then the text of each. If that is too
 * long to quote, the last line stands for it.
 */
export function* numberedReplyTo(steps: string[]): Generator<string[], string, string[]> {
  const lines = yield steps;
  const lastLine = lines.at(-1) ?? "";
  const code = lastLine.slice(0, 3);
  const start = lines.findIndex((line) => line.startsWith(`${code}-`));
  if (start < 0) return lastLine;

  const texts = lines.slice(start).map((line) => (line.startsWith(code) ? line.slice(code.length + 1) : line).trim());
  const joined = [code, ...texts.filter(Boolean)].join(" ");
  return joined.length <= MAX_QUOTED_LENGTH ? joined : lastLine;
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
