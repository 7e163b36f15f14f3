import type { Personality } from "../actor/settings.ts";
import type { CommandName } from "./commands.ts";
import { COMMAND_NAMES, COMMANDS, optionsOf } from "./commands.ts";
import type { NamedOption } from "./options.ts";
import { commandName, optionsFor } from "./options.ts";

/** One set of options: those of a command, or with no name, those of the program itself. */
interface Mode {
  name?: CommandName;
  options: NamedOption[];
}

export function completionScript(shell: string, personality: Personality): string {
  const generate = shell === "bash" ? bash : shell === "zsh" ? zsh : fish;
  const names = personality === "confab" ? COMMAND_NAMES : [];
  const modes = [...names.map((name) => ({ name, options: optionsOf(name) })), { options: optionsFor(personality) }];
  return `${generate(commandName(personality), modes, names.join(" ")).join("\n")}\n`;
}

function longFlags({ name, alias }: NamedOption): string[] {
  return [name, alias].filter(Boolean).map((each) => `--${each}`);
}

function allFlags(option: NamedOption): string[] {
  return [...(option.short ? [`-${option.short}`] : []), ...longFlags(option)];
}

function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function bash(program: string, modes: Mode[], commands: string): string[] {
  const offer = (generator: string): string => `mapfile -t COMPREPLY < <(compgen ${generator} -- "$2"); `;
  const files = `compopt -o filenames 2>/dev/null; ${offer("-f")}`;
  const arm = (matching: NamedOption[], action: string): string[] =>
    matching.length > 0 ? [`      ${matching.flatMap(allFlags).join("|")}) ${action}return ;;`] : [];
  const complete = ({ name, options }: Mode): string[] => [
    `  ${name ? `1:${name}` : "*"})`,
    '    case "$3" in',
    ...options.flatMap((option) => (option.choices ? arm([option], offer(`-W '${option.choices.join(" ")}'`)) : [])),
    ...arm(
      options.filter(({ value }) => value === "FILE"),
      files,
    ),
    ...arm(
      options.filter(({ value, choices }) => value && value !== "FILE" && !choices),
      "",
    ),
    "    esac",
    '    case "$2" in',
    `      -*) ${offer(`-W '${options.flatMap(longFlags).join(" ")}'`)};;`,
    `      *) ${name ? files : offer(`-A hostname -W "$( ((COMP_CWORD == 1)) && echo ${commands})"`)};;`,
    "    esac ;;",
  ];
  const name = `_${program.replace("-", "_")}`;
  return [
    `${name}() {`,
    "  COMPREPLY=()",
    `  case "$((COMP_CWORD > 1)):\${COMP_WORDS[1]}" in`,
    ...modes.flatMap(complete),
    "  esac",
    "}",
    `complete -F ${name} ${program}`,
  ];
}

function zsh(program: string, modes: Mode[], commands: string): string[] {
  const specs = (option: NamedOption): string[] => {
    const action = option.choices ? `(${option.choices.join(" ")})` : option.value === "FILE" ? "_files" : " ";
    const value = option.value ? `:${option.value.replaceAll(":", "\\:")}:${action}` : "";
    const help = option.help.replace(/[[\]]/g, "\\$&");
    return allFlags(option).map(
      (flag) => `      ${quoted(`${option.repeatable ? "*" : ""}${flag}[${help}]${value}`)} \\`,
    );
  };
  const complete = ({ name, options }: Mode): string[] => [
    name ? `  1:${name}) shift words; ((CURRENT--))` : `  *) ((CURRENT == 2)) && compadd -- ${commands}`,
    "    _arguments -s \\",
    ...options.flatMap(specs),
    `      ${name ? "'*:file:_files'" : "'1:host:_hosts' '2:port: '"} ;;`,
  ];
  return [
    `#compdef ${program}`,
    `_${program}() {`,
    '  case "$((CURRENT > 2)):$words[2]" in',
    ...modes.flatMap(complete),
    "  esac",
    "}",
    // It works both as a file in $fpath and when sourced.
    `if [ "$funcstack[1]" = _${program} ]; then _${program} "$@"; else compdef _${program} ${program}; fi`,
  ];
}

function fish(program: string, modes: Mode[], commands: string): string[] {
  const complete = ({ name: command, options }: Mode): string[] => {
    const test = `${command ? "" : "not "}string match -qr "^(${(command ?? commands).replaceAll(" ", "|")})\\$" -- (commandline -opc)[2]`;
    const lead = `complete -c ${program}${commands && ` -n '${test}'`}`;
    const rows = options.map(({ name, alias, short, value, choices, help }) => {
      const argument = choices ? `-x -a '${choices.join(" ")}'` : value === "FILE" ? "-r -F" : value && "-x";
      const parts = [lead, short && `-s ${short}`, `-l ${name}`, alias && `-l ${alias}`, argument];
      return [...parts.filter(Boolean), `-d ${quoted(help)}`].join(" ");
    });
    const operand = command
      ? `complete -c ${program} -n 'test (count (commandline -opc)) = 1' -a ${command} -d ${quoted(COMMANDS[command].summary)}`
      : `${lead} -f -a '(__fish_print_hostnames)'`;
    return [operand, ...rows];
  };
  return modes.flatMap(complete);
}
