import { type ArgsDef, defineCommand, renderUsage } from "citty";
import { description } from "../../package.json";
import type { Personality } from "../actor/settings.ts";
import type { CommandName } from "./commands.ts";
import { COMMAND_NAMES, COMMANDS, optionsOf } from "./commands.ts";
import type { Example } from "./help-texts.ts";
import { COMMON, EXAMPLES, summaryOf, TIME_NOTE, UNITS_NOTE } from "./help-texts.ts";
import { commandName, type NamedOption, optionsFor } from "./options.ts";
import { cittyCommands } from "./subcommands.ts";

const WIDTH = 80;
const FLAG_COLUMN = 30;

export function usageLines(personality: Personality): string[] {
  const name = commandName(personality);
  const shared = [
    `${name} [OPTIONS] HOST ${personality === "ncat" ? "[PORT]" : "PORT"}`,
    `${name} -l [OPTIONS] [HOST] [PORT]`,
  ];
  return personality === "ncat"
    ? shared
    : [...shared, `${name} [-l] [OPTIONS] URL`, ...COMMAND_NAMES.map(commandUsage), `${name} --demo`];
}

export function commandUsage(name: CommandName): string {
  return `confab ${name} [OPTIONS] ${COMMANDS[name].operands}`;
}

export async function commandHelp(name: CommandName): Promise<string> {
  const { summary, notes, examples } = COMMANDS[name];
  const options = optionsOf(name);
  const units = options.some(({ value }) => value === "TIME") ? ` ${TIME_NOTE}` : "";
  const sections = await sectionsOf([...Map.groupBy(options, ({ group }) => group)]);
  const parts = [
    summary,
    `Usage: ${commandUsage(name)}`,
    ...sections,
    examplesSection(examples),
    wrap(notes + units, 0),
  ];
  return `${parts.join("\n\n")}\n`;
}

/** The short form, which is -h, has the common options alone. */
export async function helpText(personality: Personality, short: boolean): Promise<string> {
  const isNcat = personality === "ncat";
  const notes = [
    short ? "--help lists every option." : UNITS_NOTE,
    ...(isNcat ? [] : ["At the prompt, Ctrl-D quits and Ctrl-] opens the command prompt."]),
  ];
  return `${[
    isNcat ? "confab with Ncat's defaults: raw bytes, and silence unless -v" : description,
    `Usage: ${usageLines(personality).join("\n       ")}`,
    ...(isNcat ? [] : [await commandsSection()]),
    ...(await (short ? commonSections : allSections)(personality)),
    examplesSection(EXAMPLES[personality]),
    wrap(notes.join(" "), 0),
  ].join("\n\n")}\n`;
}

function allSections(personality: Personality): Promise<string[]> {
  const groups = [...Map.groupBy(optionsFor(personality), ({ group }) => group)];
  // Each command line leads with its own options.
  const allNcat = (options: NamedOption[]): number => Number(options.every(({ from }) => from === "ncat"));
  if (personality === "ncat") groups.sort(([, a], [, b]) => allNcat(b) - allNcat(a));
  return sectionsOf(groups);
}

function examplesSection(examples: Example[]): string {
  return ["Examples", ...examples.map(([task, command]) => `  ${task}\n    ${command}`)].join("\n");
}

async function commandsSection(): Promise<string> {
  const rows = Bun.stripANSI(await renderUsage(cittyCommands())).matchAll(/^ +(\w+) {2,}(.*?) *$/gm);
  const lines = Array.from(rows, ([, name = "", summary]) => `  ${name.padEnd(8)}${summary}`);
  return ["Commands, each with a --help of its own", ...lines].join("\n");
}

function sectionsOf(groups: [heading: string, options: NamedOption[]][]): Promise<string[]> {
  return Promise.all(groups.map(async ([group, options]) => `${group}\n${await rowsOf(options)}`));
}

async function commonSections(personality: Personality): Promise<string[]> {
  const all = optionsFor(personality);
  const common = COMMON[personality].flatMap((name) => all.filter((option) => option.name === name));
  const sections = [`Common options\n${await rowsOf(common)}`];
  if (personality !== "ncat") return sections;
  // Scripts search the output of nc -h to learn which flags they may use.
  const flags = all
    .filter((option) => !common.includes(option) && (option.from === "ncat" || option.from === "nc"))
    .map(({ short, name, alias }) => `${short ? `-${short}/` : ""}--${alias ?? name}`);
  return [...sections, `Other options\n  ${wrap(flags.join(" "), 2)}`];
}

/** citty words each row. It neither groups nor wraps them, so that is done here. */
async function rowsOf(options: NamedOption[]): Promise<string> {
  const args: ArgsDef = {};
  for (const option of options) {
    const description = `\t${summaryOf(option)}${option.alias ? ` (also --${option.alias})` : ""}`;
    args[option.name] = {
      type: option.value ? "string" : "boolean",
      alias: option.short,
      valueHint: option.value,
      description,
    };
  }
  const usage = Bun.stripANSI(await renderUsage(defineCommand({ meta: { name: "confab" }, args })));
  const rows = usage.split("\n").filter((row) => row.includes("\t"));
  return rows
    .map((row) => {
      const [flags = "", text = ""] = row.split("\t").map((column) => column.trim());
      const lead = `${flags.startsWith("--") ? "      " : "  "}${flags.replace(/=<(.*)>$/, " $1")}`;
      return (
        (lead.length < FLAG_COLUMN ? lead.padEnd(FLAG_COLUMN) : `${lead}\n${" ".repeat(FLAG_COLUMN)}`) +
        wrap(text, FLAG_COLUMN)
      );
    })
    .join("\n");
}

function wrap(text: string, indent: number): string {
  return Bun.wrapAnsi(text, WIDTH - indent).replaceAll("\n", `\n${" ".repeat(indent)}`);
}
