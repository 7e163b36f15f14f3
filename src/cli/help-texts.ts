// What the help and the manual page say beside the option table.

import type { Personality } from "../actor/settings.ts";
import type { CommandName, Example } from "./commands.ts";
import type { Option, OptionName } from "./options.ts";

/** What -h shows: the options that most people need. */
export const COMMON: Record<Personality, OptionName[]> = {
  confab: [
    "protocol",
    "crlf",
    "tls",
    "starttls",
    "transcript",
    "reconnect",
    "only",
    "script",
    "listen",
    "show-times",
    "raw",
    "verbose",
  ],
  ncat: [
    "listen",
    "keep-open",
    "udp",
    "zero",
    "wait",
    "sh-exec",
    "ssl",
    "proxy",
    "send-only",
    "recv-only",
    "crlf",
    "verbose",
  ],
};

/** What a command's -h shows. With its examples and notes, each fits in 45 lines, the height of a laptop's terminal. */
export const COMMON_IN_COMMAND: Record<CommandName, OptionName[]> = {
  view: [
    "only",
    "hide",
    "ignore-case",
    "context",
    "count",
    "since",
    "until",
    "tail",
    "follow",
    "show-times",
    "pretty",
    "from",
    "channel",
    "bare",
    "json",
    "as-script",
  ],
  check: [
    "set",
    "crlf",
    "tls",
    "insecure",
    "header",
    "retry-for",
    "max-time",
    "jobs",
    "junit",
    "transcript",
    "verbose",
  ],
  mock: ["set", "crlf", "tls", "cert", "key", "keep-open", "transcript", "verbose"],
};

/** The examples that end the help of confab and of confab-ncat. */
export const EXAMPLES: Record<Personality, Example[]> = {
  confab: [
    ["Talk to Redis, at a prompt or through a pipe:", "confab localhost 6379"],
    [
      "Log an IRC channel over TLS, and keep a file for each day:",
      "confab --reconnect -T irc-%Y-%m-%d.jsonl 'ircs://bot@irc.example.org/#ops'",
    ],
    ["Search those files:", "confab view irc-%Y-%m-%d.jsonl --since 7d --only deploy"],
    ["Test a server with a script:", "confab check smtp.confab mail.example.org 587"],
  ],
  ncat: [
    ["Receive a file:", "confab-ncat -l --recv-only 9899 > copy.tar"],
    ["Send it:", "confab-ncat --send-only receiver.example.org 9899 < docs.tar"],
    ["Find out whether a port is open:", "confab-ncat -zv example.org 443"],
  ],
};

/** How to write a TIME, for the help of a command, which says nothing of sizes. */
export const TIME_NOTE = "A TIME is seconds, or has a unit: ms, s, m or h.";
/** How to write a TIME and a SIZE. */
export const UNITS_NOTE = `${TIME_NOTE} A SIZE is bytes, or has a unit: K, M or G.`;

/** An option's description, with its choices if it has any. */
export function summaryOf({ help, choices }: Option): string {
  return choices ? `${help}. One of: ${choices.join(", ")}` : help;
}
