// Writes the scripts of --completions, which teach bash, zsh and fish to complete confab's options and their values.

import type { Personality } from "../actor/settings.ts";
import { COMMAND_NAMES, COMMANDS, type CommandName, optionsOf } from "./commands.ts";
import { commandName, type NamedOption, optionsFor } from "./options.ts";

/** The options of a command such as view, or, with no command, those of the program itself. */
interface OptionContext {
  command?: CommandName;
  options: NamedOption[];
}

/** All that a script has to complete. */
interface Completable {
  program: string;
  /** confab-ncat has none. */
  commands: CommandName[];
  /** The program's own context is the last, since a `case` in a shell takes the first branch that matches. */
  contexts: OptionContext[];
}

/** The completion script of confab or confab-ncat. `shell` is bash, zsh or fish. */
export function completionScript(shell: string, personality: Personality): string {
  const commands = personality === "confab" ? COMMAND_NAMES : [];
  const commandContexts = commands.map((command) => ({ command, options: optionsOf(command) }));
  const contexts = [...commandContexts, { options: optionsFor(personality) }];
  const lines = scriptLines(shell, { program: commandName(personality), commands, contexts });
  return `${lines.join("\n")}\n`;
}

function scriptLines(shell: string, completable: Completable): string[] {
  if (shell === "bash") return bashScript(completable);
  if (shell === "zsh") return zshScript(completable);
  return fishScript(completable);
}

function longFlags({ name, alias }: NamedOption): string[] {
  return alias ? [`--${name}`, `--${alias}`] : [`--${name}`];
}

function allFlags(option: NamedOption): string[] {
  return option.short ? [`-${option.short}`, ...longFlags(option)] : longFlags(option);
}

function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

// bash calls a function with the word that is being completed as $2, and the word before that as $3.

function bashScript({ program, commands, contexts }: Completable): string[] {
  const functionName = `_${program.replace("-", "_")}`;
  return [
    `${functionName}() {`,
    "  local offer",
    "  COMPREPLY=()",
    // This is "1:view" once the cursor is past the word view.
    `  case "$((COMP_CWORD > 1)):\${COMP_WORDS[1]}" in`,
    ...contexts.flatMap((context) => bashBranch(context, commands)),
    "  esac",
    "}",
    // compopt came with bash 4. Before that, names can be quoted as those of files only for the whole command.
    "if type compopt >/dev/null 2>&1; then",
    `  complete -F ${functionName} ${program}`,
    "else",
    `  complete -o filenames -F ${functionName} ${program}`,
    "fi",
  ];
}

function bashBranch({ command, options }: OptionContext, commands: CommandName[]): string[] {
  const offerFiles = `compopt -o filenames 2>/dev/null; ${bashOffer("-f")}`;
  const offerHostsAndCommands = bashOffer(`-A hostname -W "$( ((COMP_CWORD == 1)) && echo ${commands.join(" ")})"`);
  const offerWords = (words: readonly string[]): string => bashOffer(`-W '${words.join(" ")}'`);

  const takingFiles = options.filter(({ value }) => value === "FILE");
  const takingOtherValues = options.filter(({ value, choices }) => value && value !== "FILE" && !choices);
  return [
    `  ${command ? `1:${command}` : "*"})`,
    '    case "$3" in',
    ...options.flatMap((option) => (option.choices ? bashValueBranch([option], offerWords(option.choices)) : [])),
    ...bashValueBranch(takingFiles, offerFiles),
    ...bashValueBranch(takingOtherValues, ""),
    "    esac",
    '    case "$2" in',
    `      -*) ${offerWords(options.flatMap(longFlags))};;`,
    `      *) ${command ? offerFiles : offerHostsAndCommands};;`,
    "    esac ;;",
  ];
}

/** A branch that runs `action` to complete the value of any of these options. */
function bashValueBranch(options: NamedOption[], action: string): string[] {
  if (options.length === 0) return [];
  return [`      ${options.flatMap(allFlags).join("|")}) ${action}return ;;`];
}

/**
 * Offers each line that compgen prints. macOS has bash 3.2, which lacks mapfile, so a loop reads the lines. An unquoted
 * `$(compgen ...)` would split a file's name at its spaces, and expand a `*` in it.
 */
function bashOffer(compgenOptions: string): string {
  return `while IFS= read -r offer; do COMPREPLY+=("$offer"); done < <(compgen ${compgenOptions} -- "$2"); `;
}

// zsh has _arguments, which takes a spec for each flag: '--flag[description]:VALUE:how to complete it'.

function zshScript({ program, commands, contexts }: Completable): string[] {
  return [
    `#compdef ${program}`,
    `_${program}() {`,
    '  case "$((CURRENT > 2)):$words[2]" in',
    ...contexts.flatMap((context) => zshBranch(context, commands)),
    "  esac",
    "}",
    // This line lets the script work both as a file in $fpath and when it is sourced.
    `if [ "$funcstack[1]" = _${program} ]; then _${program} "$@"; else compdef _${program} ${program}; fi`,
  ];
}

function zshBranch({ command, options }: OptionContext, commands: CommandName[]): string[] {
  const opening = command
    ? `  1:${command}) shift words; ((CURRENT--))`
    : `  *) ((CURRENT == 2)) && compadd -- ${commands.join(" ")}`;
  const operands = command ? "'*:file:_files'" : "'1:host:_hosts' '2:port: '";
  const specs = options.flatMap(zshSpecs).map((spec) => `      ${shellQuoted(spec)} \\`);
  return [opening, "    _arguments -s \\", ...specs, `      ${operands} ;;`];
}

function zshSpecs(option: NamedOption): string[] {
  const repeats = option.repeatable ? "*" : "";
  const description = option.help.replace(/[[\]]/g, "\\$&");
  const value = option.value ? `:${option.value.replaceAll(":", "\\:")}:${zshAction(option)}` : "";
  return allFlags(option).map((flag) => `${repeats}${flag}[${description}]${value}`);
}

/** A lone space tells zsh to name the value, and to offer nothing for it. */
function zshAction({ value, choices }: NamedOption): string {
  if (choices) return `(${choices.join(" ")})`;
  return value === "FILE" ? "_files" : " ";
}

// fish takes one `complete` command for each option, with a condition (-n) that says when the option applies.

function fishScript({ program, commands, contexts }: Completable): string[] {
  return contexts.flatMap(({ command, options }) => {
    const condition = command ? fishFirstWordIsIn([command]) : `not ${fishFirstWordIsIn(commands)}`;
    const lead = commands.length > 0 ? `complete -c ${program} -n '${condition}'` : `complete -c ${program}`;
    const firstWord = command ? fishCommand(program, command) : `${lead} -f -a '(__fish_print_hostnames)'`;
    return [firstWord, ...options.map((option) => `${lead} ${fishOption(option)}`)];
  });
}

function fishFirstWordIsIn(commands: CommandName[]): string {
  return `string match -qr "^(${commands.join("|")})\\$" -- (commandline -opc)[2]`;
}

/** Offers the name of a command as the first word. */
function fishCommand(program: string, command: CommandName): string {
  const description = shellQuoted(COMMANDS[command].summary);
  return `complete -c ${program} -n 'test (count (commandline -opc)) = 1' -a ${command} -d ${description}`;
}

function fishOption({ name, alias, short, value, choices, help }: NamedOption): string {
  const parts: string[] = [];
  if (short) parts.push(`-s ${short}`);
  parts.push(`-l ${name}`);
  if (alias) parts.push(`-l ${alias}`);

  // -x says that a value follows and is not a file, and -r -F that a value follows and is one.
  if (choices) parts.push(`-x -a '${choices.join(" ")}'`);
  else if (value === "FILE") parts.push("-r -F");
  else if (value) parts.push("-x");

  parts.push(`-d ${shellQuoted(help)}`);
  return parts.join(" ");
}
