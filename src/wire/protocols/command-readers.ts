// The parts that the readers of SMTP, IMAP, POP3, NNTP and FTP share. In each of these protocols the server greets
// first, and the client then sends one command to a line. See reply-counter.ts for what the readers are for.

import { MAYBE_ANSWERED, type PendingRequests } from "./pending-requests.ts";
import type { Counting, GivingUp } from "./reply-counter.ts";
import type { Reader } from "./stream-reader.ts";

/** Notes one command, given its first line, and reads its rest. It returns a reason only if counting cannot go on. */
export type CommandReader = (line: string, pending: PendingRequests) => Reader<GivingUp | undefined>;

/** Makes the reader of all of a client's requests. The client waits for the greeting before it sends any. */
export function commandLines(readCommand: CommandReader): Counting["requests"] {
  return function* (pending) {
    pending.expect();
    yield "turn";
    for (;;) {
      const line = (yield "request").trim();
      const givingUp = line === "" ? yield* doubtfulLine(pending) : yield* readCommand(line, pending);
      if (givingUp) return givingUp;
    }
  };
}

/**
 * Reads a line that is no command, such as an empty one. Some servers answer it with an error, and some ignore it. So the
 * client waits a little: otherwise that error could be taken for the reply to the next command.
 */
export function* doubtfulLine(pending: PendingRequests): Reader<undefined> {
  pending.expect(MAYBE_ANSWERED);
  yield "turn";
}

interface TextCommand {
  command: string;
  /** The reply that asks for the text. */
  goAhead: RegExp;
  /** After a refusal, a next line that matches this is a command, and shows that no text follows. */
  noBodyIf: RegExp;
}

/** Reads the dot-ended text that follows a command such as DATA. Returns whether the server asked for that text. */
export function* textAfter(pending: PendingRequests, { command, goAhead, noBodyIf }: TextCommand): Reader<boolean> {
  const reply = yield "answer";
  if (!goAhead.test(reply)) {
    pending.refuseBody({ command, reply, noBodyIf });
    return false;
  }
  // The text gets a reply of its own.
  pending.expect();
  yield "dotted";
  return true;
}

/** Waits for the answer to STARTTLS, or to the protocol's word for it. A script starts TLS by a step of its own. */
export function* answerToStarttls(pending: PendingRequests, goAhead: RegExp): Reader<undefined> {
  const isUsers = pending.owner === "stdin" || pending.owner === "prompt";
  const reply = yield "turn";
  if (isUsers) pending.tlsAnswer = goAhead.test(reply) ? "agreed" : "refused";
}

/** Reads the rest of a login. Each reply that is a challenge asks for one more line, which gets a reply in turn. */
export function* responsesTo(pending: PendingRequests, challenge: RegExp): Reader {
  while (challenge.test(yield "answer")) {
    yield "line";
    pending.expect();
  }
}

/** In SMTP, FTP and NNTP, a code that begins with 4 is a failure for now, and one that begins with 5 is one for good. */
export const NUMBERED_REFUSAL = /^[45]\d\d/;

/**
 * Reads the replies of SMTP and FTP. A reply whose first line is "250-..." goes on up to a line "250 ..." (RFC 5321,
 * section 4.2.1, and RFC 959, section 4.2).
 */
export function* numberedReplies(pending: PendingRequests): Reader {
  for (;;) {
    let line = yield "line";
    const [, code, separator] = /^(\d{3})([ -]|$)/.exec(line) ?? [];
    if (!code) return;

    let goesOn = separator === "-";
    while (goesOn) {
      line = yield "line";
      goesOn = line !== code && !line.startsWith(`${code} `);
      // This is one of the extensions that an SMTP server lists in its reply to EHLO.
      if (/^250[ -]PIPELINING\b/i.test(line)) pending.serverPipelines = true;
    }

    if (NUMBERED_REFUSAL.test(code)) pending.refuse(line);
    else if (!code.startsWith("1")) pending.answer(line);
    // In FTP, a code that begins with 1 is preliminary, and the final reply follows. While a transfer runs, the client
    // may go on. But 120 only says that the greeting will be late.
    else if (code !== "120") pending.goAhead(line);
  }
}
