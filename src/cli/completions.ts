import type { Personality } from "../actor/settings.ts";
import { commandName, type NamedOption, optionsFor } from "./options.ts";

export function completionScript(shell: string, personality: Personality): string {
  const generate = shell === "bash" ? bash : shell === "zsh" ? zsh : fish;
  return `${generate(commandName(personality), optionsFor(personality)).join("\n")}\n`;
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

function bash(command: string, options: NamedOption[]): string[] {
  const name = `_${command.replace("-", "_")}`;
  const arm = (matching: NamedOption[], action: string): string =>
    `    ${matching.flatMap(allFlags).join("|")}) ${action}return ;;`;
  const offer = (generator: string): string => `mapfile -t COMPREPLY < <(compgen ${generator} -- "$2"); `;
  return [
    `${name}() {`,
    "  COMPREPLY=()",
    '  case "$3" in',
    ...options
      .filter(({ choices }) => choices)
      .map((option) => arm([option], offer(`-W '${option.choices?.join(" ")}'`))),
    arm(
      options.filter(({ value }) => value === "FILE"),
      `compopt -o filenames 2>/dev/null; ${offer("-f")}`,
    ),
    arm(
      options.filter(({ value, choices }) => value && value !== "FILE" && !choices),
      "",
    ),
    "  esac",
    '  case "$2" in',
    `    -*) ${offer(`-W '${options.flatMap(longFlags).join(" ")}'`)};;`,
    `    *) ${offer("-A hostname")};;`,
    "  esac",
    "}",
    `complete -F ${name} ${command}`,
  ];
}

function zsh(command: string, options: NamedOption[]): string[] {
  const specs = options.flatMap((option) => {
    const action = option.choices ? `(${option.choices.join(" ")})` : option.value === "FILE" ? "_files" : " ";
    const value = option.value ? `:${option.value.replaceAll(":", "\\:")}:${action}` : "";
    const help = option.help.replace(/[[\]]/g, "\\$&");
    return allFlags(option).map(
      (flag) => `    ${quoted(`${option.repeatable ? "*" : ""}${flag}[${help}]${value}`)} \\`,
    );
  });
  return [
    `#compdef ${command}`,
    `_${command}() {`,
    "  _arguments -s \\",
    ...specs,
    "    '1:host:_hosts' '2:port: '",
    "}",
    // It works both as a file in $fpath and when sourced.
    `if [ "$funcstack[1]" = _${command} ]; then _${command} "$@"; else compdef _${command} ${command}; fi`,
  ];
}

function fish(command: string, options: NamedOption[]): string[] {
  const rows = options.map(({ name, alias, short, value, choices, help }) => {
    const argument = choices ? `-x -a '${choices.join(" ")}'` : value === "FILE" ? "-r -F" : value && "-x";
    return [
      `complete -c ${command}`,
      short && `-s ${short}`,
      `-l ${name}`,
      alias && `-l ${alias}`,
      argument,
      `-d ${quoted(help)}`,
    ]
      .filter(Boolean)
      .join(" ");
  });
  return [`complete -c ${command} -f -a '(__fish_print_hostnames)'`, ...rows];
}
