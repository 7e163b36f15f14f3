// Lays out the text of -h and --help from the option table. It is the same on any terminal, and in a pipe.

import { description } from "../../package.json";
import type { Personality } from "../actor/settings.ts";
import { COMMAND_NAMES, COMMANDS, type CommandName, type Example, optionsOf } from "./commands.ts";
import {
  COMMON,
  COMMON_IN_COMMAND,
  EXAMPLES,
  FIRST_SCRIPT,
  SCRIPT_STEPS,
  SCRIPT_VALUES,
  type ScriptForm,
  summaryOf,
  TIME_NOTE,
  UNITS_NOTE,
} from "./help-texts.ts";
import { commandName, type NamedOption, type OptionName, optionsFor } from "./options.ts";

/** The traditional width of a terminal. */
const WIDTH = 80;
/** Where the description of an option begins. Most flags fit before it, and the rest get a line to themselves. */
const DESCRIPTION_COLUMN = 30;
/** Room for the longest name of a command, and a gap. */
const COMMAND_WIDTH = 8;

type OptionGroup = [heading: string, options: NamedOption[]];

/** The ways to call the program, one to a line. */
export function usageLines(personality: Personality): string[] {
  const name = commandName(personality);
  const listening = `${name} -l [OPTIONS] [HOST] [PORT]`;
  if (personality === "ncat") return [`${name} [OPTIONS] HOST [PORT]`, listening];
  return [
    `${name} [OPTIONS] HOST PORT`,
    listening,
    `${name} [-l] [OPTIONS] URL`,
    ...COMMAND_NAMES.map(commandUsage),
    `${name} --demo`,
  ];
}

/** The way to call one command. */
export function commandUsage(name: CommandName): string {
  return `confab ${name} [OPTIONS] ${COMMANDS[name].operands}`;
}

/** The help of one command, such as confab view. With `short`, which is -h, only the common options are described. */
export function commandHelp(name: CommandName, short: boolean): string {
  const { summary, notes, examples } = COMMANDS[name];
  const all = optionsOf(name);
  const options = short ? optionsNamed(COMMON_IN_COMMAND[name], all) : all;
  const groups: OptionGroup[] = short ? [["Common options", options]] : groupsOf(options);
  const takesTime = options.some(({ value }) => value === "TIME");

  // Only a command that plays scripts has an example to start from, and only its help describes the script language.
  const starterExample = FIRST_SCRIPT[name];
  const pointers: string[] = [];
  if (short) pointers.push(`--help lists every option${starterExample ? ", and the steps of a script" : ""}.`);
  if (starterExample) {
    pointers.push(
      `confab --example ${starterExample} prints a script to start from, and man confab has the whole language.`,
    );
  }

  return joinSections([
    summary,
    `Usage: ${commandUsage(name)}`,
    ...groups.map(optionsSection),
    ...(starterExample && !short ? languageSections() : []),
    examplesSection(examples),
    wrap(takesTime ? `${notes} ${TIME_NOTE}` : notes, 0),
    ...(pointers.length > 0 ? [wrap(pointers.join(" "), 0)] : []),
  ]);
}

/** The help of the program itself. With `short`, which is -h, only the common options are described. */
export function helpText(personality: Personality, short: boolean): string {
  const isNcat = personality === "ncat";
  const notes = [short ? "--help lists every option." : UNITS_NOTE];
  if (!isNcat) notes.push("At the prompt, Ctrl-D quits and Ctrl-] opens the command prompt.");

  return joinSections([
    isNcat ? "confab with Ncat's defaults: raw bytes, and silence unless -v" : description,
    `Usage: ${usageLines(personality).join("\n       ")}`,
    ...(isNcat ? [] : [commandsSection()]),
    ...(short ? commonSections(personality) : allSections(personality)),
    examplesSection(EXAMPLES[personality]),
    wrap(notes.join(" "), 0),
  ]);
}

function joinSections(sections: string[]): string {
  return `${sections.join("\n\n")}\n`;
}

function commandsSection(): string {
  const rows = COMMAND_NAMES.map((name) => `  ${name.padEnd(COMMAND_WIDTH)}${COMMANDS[name].summary}`);
  return ["Commands (confab help COMMAND describes one)", ...rows].join("\n");
}

function languageSections(): string[] {
  const formRow = ([form, meaning]: ScriptForm): string => describedRow(`  ${form}`, meaning);
  return [
    ["Steps of a script, one to a line", ...SCRIPT_STEPS.map(formRow)].join("\n"),
    ["In the TEXT of a step", ...SCRIPT_VALUES.map(formRow)].join("\n"),
  ];
}

function examplesSection(examples: Example[]): string {
  return ["Examples", ...examples.map(([task, command]) => `  ${task}\n    ${command}`)].join("\n");
}

function allSections(personality: Personality): string[] {
  const groups = groupsOf(optionsFor(personality));
  if (personality !== "ncat") return groups.map(optionsSection);

  // The table leads with confab's own options, but a user of confab-ncat looks for Ncat's first.
  const ncatGroups = groups.filter(([, options]) => options.every(({ from }) => from === "ncat"));
  const otherGroups = groups.filter((group) => !ncatGroups.includes(group));
  return [...ncatGroups, ...otherGroups].map(optionsSection);
}

function commonSections(personality: Personality): string[] {
  const all = optionsFor(personality);
  const common = optionsNamed(COMMON[personality], all);
  const section = optionsSection(["Common options", common]);
  if (personality !== "ncat") return [section];

  // Scripts search the output of nc -h to learn which flags they may use, so the rest are at least named. Where an
  // option has an alias, that is Ncat's spelling of it, and so the one that such a script looks for.
  const otherFlags = all
    .filter((option) => !common.includes(option) && (option.from === "ncat" || option.from === "nc"))
    .map(({ short, name, alias }) => `${short ? `-${short}/` : ""}--${alias ?? name}`);
  return [section, `Other options\n  ${wrap(otherFlags.join(" "), 2)}`];
}

/** The options with these names, in the order of the names. */
function optionsNamed(names: OptionName[], options: NamedOption[]): NamedOption[] {
  return names.flatMap((name) => options.filter((option) => option.name === name));
}

function groupsOf(options: NamedOption[]): OptionGroup[] {
  return [...Map.groupBy(options, ({ group }) => group)];
}

function optionsSection([heading, options]: OptionGroup): string {
  return [heading, ...options.map(optionRow)].join("\n");
}

/** One option, such as "  -w, --wait TIME", with its description in a column beside it. */
function optionRow(option: NamedOption): string {
  const { short, name, value, alias } = option;
  const shortFlag = short ? `-${short}, ` : "    ";
  const flags = `  ${shortFlag}--${name}${value ? ` ${value}` : ""}`;
  return describedRow(flags, summaryOf(option) + (alias ? ` (also --${alias})` : ""));
}

/** A term with its description in a column beside it, or below it if the term is too long. */
function describedRow(term: string, meaning: string): string {
  const text = wrap(meaning, DESCRIPTION_COLUMN);
  if (term.length < DESCRIPTION_COLUMN) return term.padEnd(DESCRIPTION_COLUMN) + text;
  return `${term}\n${" ".repeat(DESCRIPTION_COLUMN)}${text}`;
}

/** Wraps a text that begins at the column `indent`, and indents its later lines to that column. */
function wrap(text: string, indent: number): string {
  return Bun.wrapAnsi(text, WIDTH - indent).replaceAll("\n", `\n${" ".repeat(indent)}`);
}
