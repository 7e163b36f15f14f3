// Names for the sets of options that several parts of the command line's checking have in common.

import type { OptionName } from "./options.ts";

/** Each of these makes confab listen, and not connect. */
export const LISTENING: OptionName[] = ["listen", "broker", "chat"];

/** These make a listener relay between its clients. */
export const BROKERING: OptionName[] = ["broker", "chat"];

/** These join each connection to a child process. */
export const EXECUTING: OptionName[] = ["exec", "sh-exec", "lua-exec"];

/** These name a script to play. */
export const SCRIPTED: OptionName[] = ["script", "check", "mock"];

/** These choose which lines are shown, and how, both on a live connection and in a transcript. */
export const SHOWING: OptionName[] = [
  "show-times",
  "show-dates",
  "pretty",
  "only",
  "hide",
  "highlight",
  "colors",
  "bare",
];

/** These choose a part of a transcript, or the form in which to print it. */
export const VIEWING: OptionName[] = ["since", "until", "tail", "follow", "json", "as-script"];

/** The options that make confab view work like grep. */
export const SEARCHING: OptionName[] = [
  "after-context",
  "before-context",
  "context",
  "ignore-case",
  "sent",
  "received",
  "from",
  "channel",
  "status",
  "count",
];

/** These say how TLS is to be used, and do not themselves ask for it. */
export const TLS_DETAILS: OptionName[] = [
  "servername",
  "cacert",
  "cert",
  "alpn",
  "insecure",
  "ssl-ciphers",
  "tls-min",
  "show-certs",
];
