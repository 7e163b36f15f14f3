// The one option table. It drives the parser, the help, the manual page, the completions and docs/options.md.

import type { Personality } from "../actor/settings.ts";
import { MECHANISMS } from "../wire/protocols/dialogues.ts";
import { PROTOCOL_NAMES, STARTTLS_NAMES } from "../wire/protocols/index.ts";

/** One row of the table. Its key there is the option's long name. */
export interface Option {
  help: string;
  /** The letter of the short flag. */
  short?: string;
  /** The short flag in confab-ncat, where it differs. An empty one means that there is none. */
  ncatShort?: string;
  /** A second long name, which is Ncat's. */
  alias?: string;
  /** What the help calls the value. An option without this takes no value. A FILE is completed as a path. */
  value?: string;
  /** The values that are allowed, in lower case. */
  choices?: readonly string[];
  /** Only the commands that list the option have it, such as confab view. Plain confab does not. */
  commandsOnly?: true;
  /** Every use of the option counts. Without this, the last use wins. */
  repeatable?: boolean;
  /**
   * The tool that has this option too, under the alias if there is one. confab-ncat lets the options from "ncat" and
   * from "everywhere" be abbreviated, so adding one of those could make an abbreviation that works today ambiguous.
   */
  from?: "ncat" | "nc" | "everywhere";
}

/** Sets `from` in every row of a group. */
function allFrom<Options extends Record<string, Option>>(from: Option["from"], options: Options): Options {
  return Object.fromEntries(Object.entries(options).map(([name, each]) => [name, { ...each, from }])) as Options;
}

/** The options, under the headings and in the order that the help gives them. */
export const GROUPS = {
  Conversation: {
    crlf: { short: "C", help: "End sent lines with CR LF, not LF" },
    encoding: {
      short: "E",
      value: "NAME",
      help: "utf8 (default), latin1, cp1252, shift_jis and more; a pair such as utf8-latin1 uses the second for a line that is not UTF-8",
    },
    "max-line-length": {
      short: "M",
      value: "SIZE",
      help: "Cut received lines at this length, newline included (default 65535, 16M with --bare, and none for a WebSocket)",
    },
    protocol: {
      value: "NAME",
      choices: PROTOCOL_NAMES,
      help: "Use this protocol's line ending, encoding and port, count its replies, mask its passwords, and complete its commands",
    },
    eol: {
      value: "ENDING",
      choices: ["lf", "cr", "any"],
      help: "The character that ends the peer's lines (default lf). With cr, for a device that uses only carriage returns, sent lines end in one too. With any, either ends a line",
    },
    "startup-script": { short: "S", value: "FILE", help: "Send the file's lines before the prompt appears" },
    "startup-wait-ms": { value: "MS", help: "Wait this long before each line of -S (default 500)" },
    history: {
      value: "FILE",
      help: "Keep the prompt's history in this file; under a protocol, one is kept by default",
    },
    "no-history": { help: "Keep no history across runs" },
    "plaintext-login": { help: "Let a login to a mail, news or FTP server send its password without TLS" },
    auth: {
      value: "HOW",
      choices: MECHANISMS,
      help: "How a URL logs in. Mail has plain, login and xoauth2, which takes a token. IRC has plain (SASL), pass (the PASS command) and external (the certificate of --cert)",
    },
    nick: { value: "NICK", help: "The nick for an IRC login, if that is not the name of the URL's user" },
    fail: { help: "Under a protocol, exit 3 if the server refuses any piped request" },
    demo: { help: "Talk to a built-in server" },
  },
  "Showing lines": {
    "show-times": { short: "t", ncatShort: "", help: "Put [HH:MM:SS] before each line" },
    "show-dates": { help: "Put [YYYY-MM-DD HH:MM:SS] before each line" },
    pretty: { help: "Show IRC as chat, such as: #ops <alice> hello" },
    bell: { help: "Ring the bell when a line matches a --highlight or, on IRC, names your nick" },
    only: { value: "REGEX", repeatable: true, help: "Show only matching lines; the transcript keeps all" },
    hide: { value: "REGEX", repeatable: true, help: "Keep matching lines off the screen, but in the transcript" },
    highlight: { value: "REGEX", repeatable: true, help: "On a terminal, mark what matches in received lines" },
    colors: {
      value: "HOW",
      choices: ["show", "strip", "escape"],
      help: "What to do with the peer's colour codes (default escape)",
    },
    bare: { help: "Print the received lines alone, with no marks, echo or status" },
  },
  Scripts: {
    script: { value: "FILE", help: "Play this script after each connect, and then go on to the prompt or stdin" },
    check: {
      value: "FILE",
      help: "Play this script and quit; an older form of confab check, which only warns of a script that cannot fail",
    },
    mock: { value: "FILE", help: "With -l, play the server's side of this script, as confab mock does" },
    set: { value: "NAME=VALUE", repeatable: true, help: "Give {{NAME}} in a script this value" },
    example: {
      value: "NAME",
      choices: ["device-login", "imap-inbox", "irc-login", "redis-ping", "smtp-login", "smtp-mock", "lnav"],
      help: "Print an example script, or the log format for lnav",
    },
    "retry-for": { value: "TIME", help: "Try a check, or -z, again and again until it succeeds or this time is up" },
    "max-time": {
      value: "TIME",
      commandsOnly: true,
      help: "Fail a file that takes longer than this, with all of its tries",
    },
    jobs: { short: "j", value: "N", commandsOnly: true, help: "Play this many files side by side (default 1)" },
    junit: { value: "FILE", commandsOnly: true, help: "Write a JUnit report for a CI system" },
  },
  Transcript: {
    transcript: {
      short: "T",
      value: "FILE",
      help: "Append every event as JSON Lines; %Y, %m, %d and %H start a new file when they change",
    },
    redact: {
      value: "REGEX",
      repeatable: true,
      help: "Mask what matches in sent lines: on screen, in the transcript and in the history",
    },
    "max-backlog": {
      value: "SIZE",
      help: "Keep up to this much received data, in memory and temporary files, for a stuck screen or disk; then pause the socket (default 1GiB)",
    },
  },
  "Reading transcripts": {
    view: {
      value: "FILE",
      repeatable: true,
      help: "Print transcripts, as confab view does",
    },
    since: { value: "WHEN", help: "Start at this time, such as 2026-03-01, 14:00, yesterday or 2h" },
    until: { value: "WHEN", help: "Stop before this time" },
    tail: { value: "N", help: "Print only the last N lines that pass the filters" },
    follow: { help: "Keep reading as the files grow" },
    "ignore-case": { short: "i", commandsOnly: true, help: "Let the patterns match in upper or lower case" },
    "after-context": { short: "A", value: "N", commandsOnly: true, help: "Print N lines after each match" },
    "before-context": { short: "B", value: "N", commandsOnly: true, help: "Print N lines before each match" },
    context: { short: "C", value: "N", commandsOnly: true, help: "Print N lines before and after each match" },
    sent: { commandsOnly: true, help: "Search only the lines that were sent" },
    received: { commandsOnly: true, help: "Search only the lines that were received" },
    from: {
      value: "WHO",
      repeatable: true,
      commandsOnly: true,
      help: "Show only what this IRC nick did, or the lines from this IP address",
    },
    channel: {
      value: "NAME",
      repeatable: true,
      commandsOnly: true,
      help: "Show only what happened in this IRC channel",
    },
    gaps: { commandsOnly: true, help: "List the times in which there was no connection, or an IRC channel was missed" },
    status: { commandsOnly: true, help: "In a search, print the status lines and errors too" },
    count: { short: "c", commandsOnly: true, help: "Print only the number of lines that match" },
    json: { help: "Print the chosen events as JSON Lines" },
    "as-script": { help: "Print a recorded connection as a script" },
    connection: { value: "N", help: "The connection that --as-script takes (default the last)" },
  },
  "Staying connected": {
    reconnect: { help: "Connect again after a close or a failure, and log in or play the --script again" },
    "reconnect-delay": {
      value: "TIME",
      help: "The first wait before reconnecting; later ones grow to 60 times that (default 1s)",
    },
    ping: {
      value: "TEXT",
      help: "Send this line when the peer has been silent for --ping-interval; disconnect if no answer comes in as long again",
    },
    every: {
      value: "TIME=>TEXT",
      repeatable: true,
      help: "Send this line at a fixed period, as a heartbeat, such as '30s=>ping'",
    },
    "ping-interval": {
      value: "TIME",
      help: "How long the peer may be silent before --ping is sent (default 60s). After an IRC login, confab pings by itself after 3m. On a WebSocket, this option alone sends ping frames",
    },
    reply: { value: "REGEX=>TEXT", repeatable: true, help: "Answer matching lines; $1 to $9 are the captures" },
    "on-prompt": {
      value: "REGEX=>TEXT",
      repeatable: true,
      help: "Answer text that waits with no line ending, such as --More--; TEXT gets no ending, and takes \\r, \\n and \\xNN",
    },
  },
  TLS: {
    tls: { help: "Use TLS, and verify the server" },
    starttls: { value: "NAME", choices: STARTTLS_NAMES, help: "Upgrade to TLS by this protocol's dialogue" },
    servername: {
      alias: "ssl-servername",
      from: "ncat",
      value: "NAME",
      help: "Ask for this name (SNI) and verify it, instead of the host",
    },
    cacert: {
      alias: "ssl-trustfile",
      from: "ncat",
      value: "FILE",
      help: "Trust these PEM certificates instead of the system's; with -l, require a client certificate from them",
    },
    cert: { alias: "ssl-cert", from: "ncat", value: "FILE", help: "Present this PEM certificate" },
    key: { alias: "ssl-key", from: "ncat", value: "FILE", help: "The PEM private key of --cert" },
    alpn: { alias: "ssl-alpn", from: "ncat", value: "LIST", help: "Offer these ALPN protocols, separated by commas" },
    "tls-min": {
      value: "VERSION",
      choices: ["1.0", "1.1", "1.2", "1.3"],
      help: "The oldest version to accept (default 1.2)",
    },
    "show-certs": { help: "Print the peer's certificate chain as PEM on stdout, even if it is refused" },
    insecure: { help: "Do not verify the server" },
    ssl: { from: "ncat", help: "Use TLS without verifying, as Ncat does" },
    "ssl-verify": { from: "ncat", help: "Like --ssl, but verify the server" },
    "ssl-ciphers": { from: "ncat", value: "LIST", help: "The OpenSSL cipher list for TLS 1.2 and DTLS" },
  },
  WebSocket: {
    header: {
      value: "HEADER",
      repeatable: true,
      help: "Send this 'Name: value' in the upgrade request; {{$NAME}} in it is an environment variable",
    },
    origin: {
      value: "URL",
      repeatable: true,
      help: "Send this Origin; with -l, admit pages from it, or from any site with *",
    },
    subprotocol: { value: "LIST", repeatable: true, help: "Offer these subprotocols; with -l, accept them" },
    text: { help: "With --raw, send stdin as text messages, and not as binary ones" },
  },
  "Ncat: connecting": allFrom("ncat", {
    ipv4: { short: "4", help: "Use IPv4 only" },
    ipv6: { short: "6", help: "Use IPv6 only" },
    udp: { short: "u", help: "Use datagrams; with TLS, that is DTLS" },
    unixsock: { short: "U", help: "Use a Unix socket; the host is its path" },
    sctp: { help: "Use SCTP (Linux)" },
    vsock: { help: "Use vsock; the host is a CID (Linux)" },
    nodns: { short: "n", help: "Resolve no names" },
    source: { short: "s", value: "ADDRESS", help: "Connect from this address" },
    "source-port": { short: "p", value: "PORT", help: "Connect from this port, or listen on it" },
    route: {
      short: "g",
      value: "HOPS",
      repeatable: true,
      help: "Route loosely through these IPv4 hops, 8 at most (Linux)",
    },
    "route-pointer": { short: "G", value: "N", help: "The source route's pointer: 4, 8 and so on to 28" },
    wait: {
      short: "w",
      value: "TIME",
      help: "Give up if connecting, logging in or the answer to a piped request takes longer than this (default 30s; 10s as confab-ncat). With 0, send stdin and quit without waiting for answers",
    },
    zero: { short: "z", help: "Only find out whether a connection can be made; PORT may be a range such as 20-25" },
    proxy: { value: "HOST[:PORT]", help: "Connect through this proxy; a URL such as socks5h://host:1080 works too" },
    "proxy-type": {
      value: "TYPE",
      choices: ["http", "socks4", "socks5"],
      help: "The kind of proxy (default http); with -l, serve as one, which only http can",
    },
    "proxy-auth": { value: "USER[:PASS]", help: "The proxy's credentials; NCAT_PROXY_AUTH keeps them out of ps" },
    "proxy-dns": {
      value: "WHERE",
      choices: ["local", "remote", "both", "none"],
      help: "Who resolves the host (default remote)",
    },
  }),
  "Ncat: listening": allFrom("ncat", {
    listen: { short: "l", help: "Listen instead of connecting (default port 31337)" },
    "keep-open": { short: "k", help: "Serve many clients; on a client, stay until stdin ends too" },
    "max-conns": { short: "m", value: "N", help: "Serve at most this many at once (default 100)" },
    broker: { help: "Relay what each client sends to all the others" },
    chat: { help: "Like --broker, and say who sent what" },
    allow: { value: "HOSTS", repeatable: true, help: "Admit only these hosts, networks and ranges" },
    allowfile: { value: "FILE", repeatable: true, help: "Admit only those that the file lists" },
    deny: { value: "HOSTS", repeatable: true, help: "Refuse these, even if they are allowed" },
    denyfile: { value: "FILE", repeatable: true, help: "Refuse those that the file lists" },
  }),
  "Ncat: data": allFrom("ncat", {
    raw: { help: "Pass bytes untouched between stdin, stdout and the peer" },
    exec: { short: "e", value: "COMMAND", help: "Run a command on each connection, with no shell" },
    "sh-exec": { short: "c", value: "COMMAND", help: "Run a command on each connection, through /bin/sh" },
    "lua-exec": { value: "FILE", help: "Run a Lua script on each connection" },
    telnet: { ncatShort: "t", help: "Decline Telnet negotiations" },
    "send-only": { help: "Ignore what is received, and quit at the end of stdin" },
    "recv-only": { help: "Send nothing" },
    "no-shutdown": { help: "Do not pass the end of stdin on to the peer" },
    "quit-after": { short: "q", value: "TIME", help: "Quit this long after the peer has acknowledged all of stdin" },
    delay: {
      short: "d",
      value: "TIME",
      help: "Wait this long between sent lines. After an IRC login the default is 5 at once, and then 2s; 0 turns that off",
    },
    "idle-timeout": { short: "i", value: "TIME", help: "Give up on a connection that is idle this long" },
    output: { short: "o", value: "FILE", help: "Dump the traffic of both directions" },
    "hex-dump": { short: "x", value: "FILE", help: "Dump the traffic in hex" },
    "append-output": { help: "Append to the dumps instead of replacing them" },
  }),
  "OpenBSD nc": allFrom("nc", {
    "half-close": { short: "N", help: "Pass the end of stdin on to the peer, which is the default" },
    broadcast: { short: "b", help: "Allow a broadcast address, which is the default" },
  }),
  General: allFrom("everywhere", {
    verbose: { short: "v", repeatable: true, help: "Say more about the connection; up to -vvv" },
    help: { short: "h", help: "Show every option; -h shows the common ones" },
    version: { short: "V", help: "Show the version" },
    "build-info": { help: "Show how this copy was built" },
    completions: { value: "SHELL", choices: ["bash", "zsh", "fish"], help: "Print a completion script" },
  }),
} satisfies Record<string, Record<string, Option>>;

type Groups = typeof GROUPS;
/** The long name of any option, without its dashes. */
export type OptionName = { [Group in keyof Groups]: keyof Groups[Group] }[keyof Groups];
/** A row of the table, with its long name and the heading of its group. */
export type NamedOption = Option & { name: OptionName; group: string };

/** The options of confab or of confab-ncat when no command is given. */
export function optionsFor(personality: Personality): NamedOption[] {
  return allOptions(personality).filter(({ commandsOnly }) => !commandsOnly);
}

/** Every row of the table, each with the short flag that it has in confab or in confab-ncat. */
export function allOptions(personality: Personality): NamedOption[] {
  return Object.entries(GROUPS).flatMap(([group, options]) =>
    Object.entries<Option>(options).map(([name, option]) => {
      const short = (personality === "ncat" ? option.ncatShort : undefined) ?? option.short;
      return { ...option, name: name as OptionName, group, short: short || undefined };
    }),
  );
}

/** The program's name, as messages and the help give it. */
export function commandName(personality: Personality): string {
  return personality === "ncat" ? "confab-ncat" : "confab";
}
