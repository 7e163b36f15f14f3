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

/** A form in the language of scripts, and what it means. */
export type ScriptForm = [form: string, meaning: string];

/** The language in brief, for the --help of check and mock. The whole of it is in docs/scripts.md. */
export const SCRIPT_STEPS: ScriptForm[] = [
  ["> TEXT", "The client says this line"],
  ["< TEXT", "The server says this line"],
  ["...", "Skip lines until the next step matches"],
  [">- TEXT, <- TEXT", "Text with no line ending, such as a prompt"],
  [">~ REGEX, <~ REGEX", "Match a line, and capture its named groups"],
  [">json VALUE, <json VALUE", "Send JSON, or match it by meaning"],
  ["! TEXT", "From here on, a line that matches is a failure"],
  ["!json VALUE", "The same, for JSON"],
  ["* timeout TIME", "Bound each later step (default 10s)"],
  ["* sleep TIME", "Wait"],
  ["* crlf, * lf, * cr", "End the lines that are sent in this way"],
  ["* ignore-case", "Match in upper or lower case"],
  ["* whole-messages", "Match whole WebSocket messages, not their lines"],
  ["* starttls", "Start TLS"],
  ["* cert-valid TIME", "Fail if a certificate ends this soon, such as 30d"],
  ["* close, * closed", "The client closes, or the server does"],
  ["* close CODE", "The client closes a WebSocket with this code"],
  ["* closed CODE", "The server does"],
  ["# TEXT", "A comment"],
];

/** What may stand in the text of a step. */
export const SCRIPT_VALUES: ScriptForm[] = [
  ["...", "Any text; a mock sends nothing for it"],
  ["{{name}}", "A value from --set. In a line to match, a name with no value captures one"],
  ["{{$NAME}}", "An environment variable, which is kept secret"],
  ["{{quote NAME}}", "A value as one quoted argument"],
  ["{{base64 A B}}", "The values, joined and encoded"],
  ["{{sasl-plain USER PASS}}", "A login for AUTH PLAIN"],
  ['{{"..."}}, {{hex "00 ff"}}', "Literal text, or exact bytes"],
];

/** The commands that play scripts, and the example that each one's help names. */
export const FIRST_SCRIPT: Partial<Record<CommandName, string>> = { check: "redis-ping", mock: "smtp-mock" };

/** How to write a TIME, for the help of a command, which says nothing of sizes. */
export const TIME_NOTE = "A TIME is seconds, or has a unit: ms, s, m or h.";
/** How to write a TIME and a SIZE. */
export const UNITS_NOTE = `${TIME_NOTE} A SIZE is bytes, or has a unit: K, M or G.`;

/** An option's description, with its choices if it has any. */
export function summaryOf({ help, choices }: Option): string {
  return choices ? `${help}. One of: ${choices.join(", ")}` : help;
}
