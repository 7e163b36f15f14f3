// The table of the commands: confab view, check and mock. Each takes some of the rows of the option table, and may
// give them short flags and descriptions of its own.

import { SEARCHING, SHOWING, VIEWING } from "./option-sets.ts";
import type { NamedOption, Option, OptionName } from "./options.ts";
import { allOptions } from "./options.ts";

/** A task in words, and the command line that does it. */
export type Example = [task: string, command: string];

/** What the parser, the help and the manual know about a command. */
export interface Subcommand {
  /** One line, for the list of commands. */
  summary: string;
  /** What follows the name and the options in the line of usage. */
  operands: string;
  /** The paragraph that ends the help. */
  notes: string;
  options: OptionName[];
  /** Where an option differs from its row in the option table. An empty `short` takes the short flag away. */
  changes: Partial<Record<OptionName, Partial<Option>>>;
  examples: Example[];
}

/** The options of both check and mock, which play the two sides of a script. */
const PLAYING: OptionName[] = [
  ...(["set", "protocol", "crlf", "eol", "encoding", "max-line-length", "telnet"] as const),
  ...SHOWING,
  ...(["transcript", "redact", "output", "hex-dump", "append-output"] as const),
  ...(["tls", "cacert", "cert", "key", "alpn", "tls-min", "ssl-ciphers", "origin", "subprotocol"] as const),
  ...(["ipv4", "ipv6", "udp", "unixsock", "wait", "delay", "idle-timeout", "verbose", "help"] as const),
];
const SCRIPT_CHANGES = { set: { short: "s" } };

/** The commands, in the order in which the help lists them. */
export const COMMANDS = {
  view: {
    summary: "Print and search transcripts, merged by time",
    operands: "FILE...",
    notes:
      "The exit code is 1 if a search finds nothing, and 2 if a file could not be read. A FILE may be compressed, be a dated pattern such as irc-%Y-%m-%d.jsonl, or be - for stdin. Write ./irc for a file that is named like a port or a service, as confab view irc connects to a host named view.",
    options: [...SHOWING, ...VIEWING, ...SEARCHING, "gaps", "connection", "protocol", "help"],
    changes: {
      follow: { short: "f" },
      tail: { short: "n" },
      only: { short: "e", help: "Show only the lines that match" },
      hide: { help: "Leave out the lines that match" },
      protocol: { help: "With irc, --colors takes IRC's formatting codes too" },
    },
    examples: [
      ["Search last week's logs:", "confab view -t 'irc-%Y-%m-%d.jsonl' --since 7d -e deploy"],
      ["Read what alice said in a channel:", "confab view --pretty --from alice --channel '#ops' irc.jsonl"],
      ["Show the last 20 lines, and then new ones as they come:", "confab view -f -n 20 irc.jsonl"],
      ["Make a script of a recorded conversation:", "confab view --as-script mail.jsonl > mail.confab"],
    ],
  },
  check: {
    summary: "Test a server with scripts; exit 3 if it does not keep to one",
    operands: "FILE... TARGET",
    notes:
      "A TARGET is a URL, or HOST PORT. Each FILE is played on a connection of its own, in order. confab check DIR TARGET plays every .confab file under the folder.",
    options: [
      ...PLAYING,
      ...(["retry-for", "max-time", "jobs", "junit"] as const),
      ...([
        "on-prompt",
        "plaintext-login",
        "auth",
        "nick",
        "starttls",
        "servername",
        "insecure",
        "show-certs",
        "header",
        "source",
      ] as const),
      ...(["proxy", "proxy-type", "proxy-auth", "proxy-dns"] as const),
    ],
    changes: {
      ...SCRIPT_CHANGES,
      "retry-for": { help: "Try each file again and again until it holds or this time is up" },
      verbose: { help: "Show the traffic of every file, and not only of one that fails; up to -vvv" },
      insecure: { short: "k" },
      header: { short: "H" },
      source: { short: "" },
      cacert: { help: "Trust these PEM certificates instead of the system's" },
      origin: { help: "Send this Origin" },
      subprotocol: { help: "Offer these subprotocols" },
      wait: { help: "Give up on connecting, or on a handshake, after this long (default 30s)" },
      "proxy-type": { help: "The kind of proxy (default http)" },
    },
    examples: [
      [
        "Wait for a server to come up, and report to CI:",
        "confab check --retry-for 30s --junit report.xml *.confab localhost 25",
      ],
      ["Check that Redis answers:", "confab check ping.confab redis://cache.example.org"],
      [
        "Play two scripts, with a value for {{user}}:",
        "confab check -s user=joe login.confab send.confab localhost 587",
      ],
    ],
  },
  mock: {
    summary: "Play the server's side of a script; exit 3 if the client strays",
    operands: "FILE TARGET [-- COMMAND...]",
    notes:
      "A TARGET is where to listen: a URL, HOST PORT, or PORT. Port 0 picks a free one, and prints it. A COMMAND runs with CONFAB_HOST and CONFAB_PORT set, and each of its connections is served. The exit code is then the command's if that is not 0, and 3 if a client strayed or none came.",
    options: [...PLAYING, "keep-open", "max-conns", "allow", "allowfile", "deny", "denyfile"],
    changes: {
      ...SCRIPT_CHANGES,
      tls: { help: "Use TLS, with a temporary certificate unless --cert gives one" },
      cacert: { help: "Require a client certificate that one of these PEM certificates has signed" },
      origin: { help: "Admit pages from this site, or from any site with *" },
      subprotocol: { help: "Accept these subprotocols" },
      wait: { help: "Give up on a handshake after this long (default 30s)" },
      "keep-open": { help: "Play the script to every client, and not only to the first" },
    },
    examples: [
      ["Be a mail server for one client:", "confab mock smtp.confab smtp://127.0.0.1:2525"],
      ["Run tests against it, on a free port:", "confab mock smtp.confab smtp://127.0.0.1:0 -- pytest"],
      ["Be a WebSocket server for many:", "confab mock -k api.confab ws://127.0.0.1:8080/"],
    ],
  },
} satisfies Record<string, Subcommand>;

/** The word that follows "confab" to choose a command. */
export type CommandName = keyof typeof COMMANDS;
/** In the order of the table. */
export const COMMAND_NAMES = Object.keys(COMMANDS) as CommandName[];

/** Whether a word of the command line could choose a command. It may still be the name of a host. */
export function isCommandName(word: string | undefined): boolean {
  return COMMAND_NAMES.some((name) => name === word);
}

/** A command's options with its changes made, in the order of the option table. */
export function optionsOf(name: CommandName): NamedOption[] {
  const { options, changes }: Subcommand = COMMANDS[name];
  return allOptions("confab")
    .filter((option) => options.includes(option.name))
    .map((option) => {
      // A command does not imitate Ncat, so it has neither Ncat's aliases nor the headings that name Ncat.
      const group = option.group.startsWith("Ncat:") ? "Connection" : option.group;
      const changed = { ...option, alias: undefined, group, ...changes[option.name] };
      return { ...changed, short: changed.short || undefined };
    });
}
