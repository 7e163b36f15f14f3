// The documents that are made from the option table. `npm run docs` writes them.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { description, version } from "../package.json";
import type { Command, CommandName } from "../src/cli/commands.ts";
import { COMMAND_NAMES, COMMANDS, optionsOf } from "../src/cli/commands.ts";
import { commandUsage, usageLines } from "../src/cli/help.ts";
import { EXAMPLES, summaryOf, UNITS_NOTE } from "../src/cli/help-texts.ts";
import { type NamedOption, optionsFor } from "../src/cli/options.ts";
import { ROOT } from "./compile.ts";

/** The manual page's date. It is fixed so that the page is the same whenever it is made. */
const DATE = "2026-12-24";
const USAGE = [...usageLines("confab"), ...usageLines("ncat")];
const GROUPS = [...Map.groupBy(optionsFor("confab"), ({ group }) => group)];

const NOTES = [
  "HOST is a name, or an IPv4 or IPv6 address with or without brackets. HOST:PORT works as one argument, and so does a URL such as ircs://HOST or wss://HOST/PATH.",
  "The commands view, check and mock come first on the command line, and have their own options. A host with one of those names is still reached by confab view 80, so write ./80 or ./irc for a file that is named like a port or a service.",
  UNITS_NOTE,
  "A REGEX is JavaScript's; a leading (?i) ignores case.",
  "confab-ncat, and the binary when it is named ncat or nc, take the same options with Ncat's defaults: raw bytes, silence unless -v, port 31337, and -t for --telnet.",
];
const EXIT_CODES = [
  [
    "0",
    "The peer acknowledged every byte that confab read and, under a protocol, answered every request that can be counted",
  ],
  ["1", "A network or TLS failure, input that was not delivered, or replies that are missing"],
  ["2", "A usage error, a local file that cannot be used, or events that could not be written"],
  ["3", "A script did not hold, or a login failed"],
  ["128 + N", "Ended by signal N; 141 also means that input was left when the reader of stdout had gone"],
];
const ENVIRONMENT = [
  ["NO_COLOR", "Turns colour off"],
  ["TERM", "The value dumb gives a prompt with no escape sequences"],
  ["TZ", "The time zone of timestamps"],
  ["TMPDIR", "Where the backlog's temporary files go"],
  ["SSL_CERT_FILE, SSL_CERT_DIR", "The system's trusted certificates"],
  ["SSLKEYLOGFILE", "A file to append TLS keys to, so that Wireshark can read a capture"],
  ["CONFAB_PASSWORD", "The password of a URL that has a user and none of its own"],
  ["XDG_STATE_HOME", "Where a protocol's history is kept"],
  ["CONFAB_HOST, CONFAB_PORT", "Set by confab mock for its command"],
  ["NCAT_PROXY_AUTH", "The default of --proxy-auth"],
];

function optionRow(option: NamedOption): string[] {
  const { short, name, alias, value, repeatable } = option;
  const flags = [short && `-${short}`, `--${name}`, alias && `--${alias}`].filter(Boolean).join(", ");
  return [value ? `${flags} ${value}` : flags, summaryOf(option) + (repeatable && value ? " (repeatable)" : "")];
}

const isOwn = (command: Command, { name, commandsOnly }: NamedOption): boolean =>
  commandsOnly ?? (name in command.changes && name !== "help");

/** The options that a command has alone, or in a form of its own. */
function ownRows(name: CommandName): string[][] {
  return optionsOf(name)
    .filter((option) => isOwn(COMMANDS[name], option))
    .map(optionRow);
}

function sharedOptions(name: CommandName, quote: string): string {
  const shared = optionsOf(name).filter((option) => !isOwn(COMMANDS[name], option));
  return `It also takes these, as above: ${shared.map((option) => `${quote}--${option.name}${quote}`).join(", ")}.`;
}

function manPage(): string {
  const roff = (text: string): string => text.replaceAll("\\", "\\e").replaceAll("-", "\\-");
  const filled = (text: string): string => Bun.wrapAnsi(roff(text), 76, { hard: false }).replace(/^[.']/gm, "\\&$&");
  const list = (rows: string[][]): string[] =>
    rows.flatMap(([term = "", text = ""]) => [".TP", `\\fB${roff(term)}\\fR`, filled(`${text}.`)]);
  const paragraphs = [
    "confab sends each line typed at its prompt, and prints received lines above it. Ctrl-D quits, and Ctrl-] opens the command prompt. Without a terminal it sends stdin, and prints until the server closes.",
    ...NOTES,
  ];
  return [
    `.TH CONFAB 1 ${DATE} "confab ${version}"`,
    ...[".SH NAME", filled(`confab - ${description}`)],
    ...[".SH SYNOPSIS", ".nf", ...USAGE.map(roff), ".fi"],
    ...[".SH DESCRIPTION", paragraphs.map(filled).join("\n.PP\n")],
    ...[".SH OPTIONS", ...GROUPS.flatMap(([group, options]) => [`.SS "${group}"`, ...list(options.map(optionRow))])],
    ".SH COMMANDS",
    ...COMMAND_NAMES.flatMap((name) => [
      `.SS "${commandUsage(name)}"`,
      filled(`${COMMANDS[name].summary}. ${COMMANDS[name].notes}`),
      ...list(ownRows(name)),
      ".PP",
      filled(sharedOptions(name, "")),
    ]),
    ...[
      ".SH EXAMPLES",
      ...list(Object.values(EXAMPLES).flatMap((all) => all.map(([task, command]) => [command, task.slice(0, -1)]))),
    ],
    ...[".SH ENVIRONMENT", ...list(ENVIRONMENT)],
    ...['.SH "EXIT STATUS"', ...list(EXIT_CODES)],
    "",
  ].join("\n");
}

function optionsPage(): string {
  const list = (rows: string[][]): string => rows.map(([term, text]) => `- \`${term}\`: ${text}`).join("\n");
  const onlyIn = (name: CommandName): string[][] =>
    optionsOf(name)
      .filter(({ commandsOnly, name: option }) => commandsOnly || (COMMANDS[name] as Command).changes[option]?.short)
      .map(optionRow);
  return `${[
    "<!-- Made from src/cli/options.ts by `npm run docs`. -->\n# Options",
    USAGE.map((line) => `    ${line}`).join("\n"),
    NOTES.map((note) => `- ${note}`).join("\n"),
    ...GROUPS.map(([group, options]) => `## ${group}\n\n${list(options.map(optionRow))}`),
    ...COMMAND_NAMES.filter((name) => onlyIn(name).length > 0).map(
      (name) =>
        `## confab ${name}\n\n\`confab ${name} --help\` lists all of its options. These are its own, or have a short flag of their own:\n\n${list(onlyIn(name))}`,
    ),
    `## Environment\n\n${list(ENVIRONMENT)}`,
    `## Exit codes\n\n${list(EXIT_CODES)}`,
  ].join("\n\n")}\n`;
}

export const GENERATED: Record<string, string> = { "docs/confab.1": manPage(), "docs/options.md": optionsPage() };

if (import.meta.main) for (const [path, text] of Object.entries(GENERATED)) writeFileSync(join(ROOT, path), text);
