// Makes the manual page and docs/options.md from the option table, so that they cannot disagree with the program.
// The manual page also takes the language of scripts from docs/scripts.md. `npm run docs` writes them.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { description, version } from "../package.json";
import type { CommandName, Subcommand } from "../src/cli/commands.ts";
import { COMMAND_NAMES, COMMANDS, optionsOf } from "../src/cli/commands.ts";
import { commandUsage, usageLines } from "../src/cli/help.ts";
import { EXAMPLES, summaryOf, UNITS_NOTE } from "../src/cli/help-texts.ts";
import { type NamedOption, optionsFor } from "../src/cli/options.ts";
import { ROOT } from "./compile.ts";
import { roffEscaped, roffFromMarkdown, roffParagraph } from "./roff.ts";

/** The manual page's date. It is fixed so that the page is the same whenever it is made. */
const DATE = "2026-12-24";

/** One item in a list of definitions. */
type Definition = [term: string, text: string];

const USAGE = [...usageLines("confab"), ...usageLines("ncat")];
const GROUPS = [...Map.groupBy(optionsFor("confab"), ({ group }) => group)];

const INTRODUCTION =
  "confab sends each line typed at its prompt, and prints received lines above it. Ctrl-D quits, and Ctrl-] opens the command prompt. Without a terminal it sends stdin, and prints until the server closes.";
const NOTES = [
  "HOST is a name, or an IPv4 or IPv6 address with or without brackets. HOST:PORT works as one argument, and so does a URL such as ircs://HOST or wss://HOST/PATH.",
  "The commands view, check and mock come first on the command line, and have their own options. The line confab view 80 still connects to port 80 of a host named view. So write ./80 or ./irc for a file that is named like a port or a service.",
  "confab help is confab --help, and confab help check is confab check --help. confab help 80 connects to a host named help.",
  UNITS_NOTE,
  "A REGEX is JavaScript's; a leading (?i) ignores case.",
  "confab-ncat, and the binary when it is named ncat or nc, take the same options with Ncat's defaults: raw bytes, silence unless -v, port 31337, and -t for --telnet.",
];
const SCRIPTS_INTRODUCTION =
  "confab check, confab mock and --script play a script, which is a conversation written down. confab --example NAME prints one to start from.";
const EXIT_CODES: Definition[] = [
  [
    "0",
    "The peer acknowledged every byte that confab read and, under a protocol, answered every request that can be counted",
  ],
  ["1", "A network or TLS failure, input that was not delivered, or replies that are missing"],
  ["2", "A usage error, a local file that cannot be used, or events that could not be written"],
  ["3", "A script did not hold, a login failed, or under --fail the server refused a request"],
  ["128 + N", "Ended by signal N; 141 also means that input was left when the reader of stdout had gone"],
];
const ENVIRONMENT: Definition[] = [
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

const FILES: Definition[] = [
  [
    "/usr/share/doc/confab/docs",
    "The guide and the other pages, such as secrets.md, if the Debian package is installed",
  ],
  ["/usr/share/doc/confab/examples", "The scripts that --example prints"],
];

function defineOption(option: NamedOption): Definition {
  const { short, name, alias, value, repeatable } = option;
  const flags = [short && `-${short}`, `--${name}`, alias && `--${alias}`].filter(Boolean).join(", ");
  const term = value ? `${flags} ${value}` : flags;
  return [term, summaryOf(option) + (repeatable && value ? " (repeatable)" : "")];
}

function manPage(): string {
  const examples = Object.values(EXAMPLES).flat();
  const exampleList = examples.map(([task, command]): Definition => [command, task.replace(/:$/, "")]);
  return [
    `.TH CONFAB 1 ${DATE} "confab ${version}"`,
    ".SH NAME",
    roffParagraph(`confab - ${description}`),
    ".SH SYNOPSIS",
    ".nf",
    ...USAGE.map(roffEscaped),
    ".fi",
    ".SH DESCRIPTION",
    [INTRODUCTION, ...NOTES].map(roffParagraph).join("\n.PP\n"),
    ".SH OPTIONS",
    ...GROUPS.flatMap(([group, options]) => [`.SS "${group}"`, ...roffList(options.map(defineOption))]),
    ".SH COMMANDS",
    ...COMMAND_NAMES.flatMap(roffCommandSection),
    ".SH SCRIPTS",
    roffParagraph(SCRIPTS_INTRODUCTION),
    roffFromMarkdown(languageReference()),
    ".SH EXAMPLES",
    ...roffList(exampleList),
    ".SH ENVIRONMENT",
    ...roffList(ENVIRONMENT),
    ".SH FILES",
    ...roffList(FILES),
    '.SH "EXIT STATUS"',
    ...roffList(EXIT_CODES),
    "",
  ].join("\n");
}

/** The end of docs/scripts.md, from below the heading at which its reference begins. */
function languageReference(): string {
  const page = readFileSync(join(ROOT, "docs/scripts.md"), "utf8");
  const heading = /^## The language\n/m.exec(page);
  if (!heading) throw new Error('docs/scripts.md has no heading "## The language"');
  return page.slice(heading.index + heading[0].length);
}

/** Describes the options that a command has alone or in a form of its own, and only names the rest. */
function roffCommandSection(name: CommandName): string[] {
  const { summary, notes, changes } = COMMANDS[name];
  const isOwn = (option: NamedOption): boolean => option.commandsOnly ?? option.name in changes;
  const options = optionsOf(name);
  const sharedFlags = options.filter((option) => !isOwn(option)).map((option) => `--${option.name}`);
  return [
    `.SS "${commandUsage(name)}"`,
    roffParagraph(`${summary}. ${notes}`),
    ...roffList(options.filter(isOwn).map(defineOption)),
    ".PP",
    roffParagraph(`It also takes these, as above: ${sharedFlags.join(", ")}.`),
  ];
}

function roffList(definitions: Definition[]): string[] {
  return definitions.flatMap(([term, text]) => [".TP", `\\fB${roffEscaped(term)}\\fR`, roffParagraph(`${text}.`)]);
}

function optionsPage(): string {
  const blocks = [
    "<!-- Made from src/cli/options.ts by `npm run docs`. -->\n# Options",
    USAGE.map((line) => `    ${line}`).join("\n"),
    NOTES.map((note) => `- ${note}`).join("\n"),
    ...GROUPS.flatMap(([group, options]) => [`## ${group}`, markdownList(options.map(defineOption))]),
    ...COMMAND_NAMES.flatMap(markdownCommandSection),
    "## Environment",
    markdownList(ENVIRONMENT),
    "## Exit codes",
    markdownList(EXIT_CODES),
  ];
  return `${blocks.join("\n\n")}\n`;
}

function markdownCommandSection(name: CommandName): string[] {
  const { changes }: Subcommand = COMMANDS[name];
  const ownOptions = optionsOf(name).filter((option) => option.commandsOnly || changes[option.name]?.short);
  if (ownOptions.length === 0) return [];
  return [
    `## confab ${name}`,
    `\`confab ${name} --help\` lists all of its options. These are its own, or have a short flag of their own:`,
    markdownList(ownOptions.map(defineOption)),
  ];
}

function markdownList(definitions: Definition[]): string {
  return definitions.map(([term, text]) => `- \`${term}\`: ${text}`).join("\n");
}

/** The text of each document, by its path. A test compares these with the files, to catch one that is out of date. */
export const GENERATED: Record<string, string> = { "docs/confab.1": manPage(), "docs/options.md": optionsPage() };

if (import.meta.main) {
  for (const [path, text] of Object.entries(GENERATED)) writeFileSync(join(ROOT, path), text);
}
