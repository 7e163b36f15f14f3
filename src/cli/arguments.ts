// Reads a command line against the option table, and refuses a flag that is unknown or lacks its value. What the
// values mean, and which options go together, is checked later.

import { type ParseArgsOptionsConfig, parseArgs } from "node:util";
import type { Personality } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { nearestName } from "../text/nearest.ts";
import type { Account } from "../wire/protocols/dialogues.ts";
import { type ProtocolName, protocolNamed } from "../wire/protocols/index.ts";
import type { SessionSupport } from "../wire/protocols/protocol.ts";
import { type CommandName, optionsOf } from "./commands.ts";
import { ncAdvice, sClientAdvice } from "./foreign-options.ts";
import { commandName, type NamedOption, type OptionName, optionsFor } from "./options.ts";

/** Each option under its long name, and again under its alias if it has one. */
type OptionIndex = Map<string, NamedOption>;

/** One use of a flag, as parseArgs reports it. */
interface FlagToken {
  /** The long name, or the flag without its dashes if it is unknown. */
  name: string;
  /** The flag as it was written, with its dashes. */
  rawName: string;
  value?: string;
  /** The value was in the same word as the flag, as in --wait=5 or -w5. */
  inlineValue?: boolean;
}

/** A command line whose flags all exist, and have values where they need them. */
export class Arguments {
  /** The words that are neither flags nor their values. */
  readonly positionals: string[] = [];
  /** What is accepted but doubtful. These are gathered as the settings are made, and printed afterwards. */
  readonly warnings: string[] = [];
  /** The command after the -- of confab mock. */
  trailing: string[] | undefined;

  // `expandUrl` sets the rest of these if the target is a URL.

  /** The URL's scheme, in lower case. */
  scheme: string | undefined;
  /** The protocol that the scheme names. It is set even for raw bytes, where the scheme implies no --protocol. */
  urlProtocol: ProtocolName | undefined;
  /** For a scheme with TLS: what a message should advise if the port has none. */
  plainAlternative: string | undefined;
  /** Who the URL logs in. */
  account: Account | undefined;
  /** The name for SMTP's EHLO, from a URL's path. */
  clientName: string | undefined;
  /** The whole URL, if it is a WebSocket's. */
  websocket: string | undefined;

  /** For each option that was given: how it was last written, and a value for each use. A bare flag's value is "". */
  private readonly given = new Map<OptionName, { spelling: string; values: string[] }>();

  constructor(
    argv: string[],
    /** Whether the program was run as confab or as confab-ncat. */
    readonly personality: Personality,
    /** The command, such as view, if `argv` is what followed the name of one. */
    readonly command?: CommandName,
  ) {
    const options = indexOptions(command ? optionsOf(command) : optionsFor(personality));
    const words = personality === "ncat" ? argv.map((word) => unabbreviated(word, options)) : argv;

    // parseArgs has a strict mode, but checking its tokens here gives better messages, and allows "-q -1".
    const { tokens } = parseArgs({ args: words, options: parserConfig(options), strict: false, tokens: true });
    for (const token of tokens) {
      if (token.kind === "option") this.add(this.optionFor(token, words[token.index] ?? "", options), token);
      else if (token.kind === "positional") (this.trailing ?? this.positionals).push(token.value);
      else if (command === "mock") this.trailing = [];
    }
  }

  /** How this command line is called, as in "see confab view --help". */
  get program(): string {
    return this.command ? `confab ${this.command}` : commandName(this.personality);
  }

  /** Whether the option was given or implied. */
  has(name: OptionName): boolean {
    return this.given.has(name);
  }

  /** The options that were given or implied, in the order of their first use. */
  names(): OptionName[] {
    return [...this.given.keys()];
  }

  /** The option's last value. */
  text(name: OptionName): string | undefined {
    return this.all(name).at(-1);
  }

  /** The option's values, one for each use. */
  all(name: OptionName): string[] {
    return this.given.get(name)?.values ?? [];
  }

  /** Like `allParsed`, but returns only the last value. The earlier values are still checked. */
  parsed<T>(name: OptionName, parse: (text: string) => T): T | undefined {
    return this.allParsed(name, parse).at(-1);
  }

  /** Puts each value through `parse`, which refuses a value by throwing an error that says what it expected. */
  allParsed<T>(name: OptionName, parse: (text: string) => T): T[] {
    return this.all(name).map((text) => {
      try {
        return parse(text);
      } catch (error) {
        throw localFailure(`invalid value '${text}' for ${this.spelling(name)}: ${(error as Error).message}`);
      }
    });
  }

  /** The flag as the user wrote it, for messages. */
  spelling(name: OptionName): string {
    return this.given.get(name)?.spelling ?? `--${name}`;
  }

  /** Sets an option that something else on the command line stands for. Messages call it `spelling`, as in "ircs://". */
  imply(name: OptionName, values: string[], spelling: string): void {
    this.given.set(name, { spelling, values });
  }

  /** Looks a flag up. `word` is the whole argument that holds it, which may be a cluster of short flags such as -lvk. */
  private optionFor({ name, rawName }: FlagToken, word: string, options: OptionIndex): NamedOption {
    const advice = this.command ? undefined : (sClientAdvice(word) ?? ncAdvice(rawName));
    if (advice) throw localFailure(advice);

    const option = options.get(name);
    const isLongWithOneDash = rawName.length > 2 && !rawName.startsWith("--");
    if (!option || isLongWithOneDash) throw this.unknownFlag(rawName, options);

    // "-tls" would be read as -t -l -s, which is never what was meant.
    const clusterSpellsLongName = word.length > 3 && options.has(word.slice(1));
    if (this.personality === "confab" && clusterSpellsLongName) throw this.unknownFlag(word, options);
    return option;
  }

  private add(option: NamedOption, token: FlagToken): void {
    const value = checkedValue(option, token);
    this.given.set(option.name, { spelling: token.rawName, values: [...this.all(option.name), value] });
  }

  private unknownFlag(flag: string, options: OptionIndex): Error {
    const help = `see ${this.program} --help`;
    const confabHasIt = optionsFor("confab").some(({ name, short }) => `--${name}` === flag || `-${short}` === flag);
    if (this.command && confabHasIt) return localFailure(`${this.program} has no option ${flag}; ${help}`);

    const nearest = nearestName(flag.replace(/^-+/, "").toLowerCase(), [...options.keys()]);
    return localFailure(`unknown option ${flag}; ${nearest ? `did you mean --${nearest}?` : help}`);
  }
}

/** The protocol that is spoken, which --starttls names as well as --protocol. */
export function protocolOf(args: Arguments): ProtocolName | undefined {
  return (args.text("starttls") ?? args.text("protocol")) as ProtocolName | undefined;
}

function indexOptions(table: NamedOption[]): OptionIndex {
  const options: OptionIndex = new Map();
  for (const option of table) {
    options.set(option.name, option);
    if (option.alias) options.set(option.alias, option);
  }
  return options;
}

function parserConfig(options: OptionIndex): ParseArgsOptionsConfig {
  const config: ParseArgsOptionsConfig = {};
  for (const [name, { value, short, alias }] of options) {
    const type = value ? "string" : "boolean";
    config[name] = short && name !== alias ? { type, short } : { type };
  }
  return config;
}

/** The value to keep for one use of an option. A choice may be written in either case, and is kept in lower case. */
function checkedValue(option: NamedOption, { rawName: flag, value, inlineValue }: FlagToken): string {
  if (!option.value) {
    if (value !== undefined) throw localFailure(`${flag} takes no value`);
    return "";
  }

  // In "-T --tls" the file's name was forgotten, and parseArgs has taken the next flag for it.
  const tookNextFlag = !inlineValue && /^(?:--[a-z][a-z-]*|-[A-Za-z])$/.test(value ?? "");
  if (value === undefined || tookNextFlag) throw localFailure(`${flag} needs a value: ${flag} ${option.value}`);
  if (option.value === "FILE" && value === "") throw localFailure(`${flag} needs a file name, not an empty one`);
  if (!option.choices) return value;

  const choice = value.toLowerCase();
  if (option.choices.includes(choice)) return choice;
  throw localFailure(`invalid value '${value}' for ${flag}: expected one of ${option.choices.join(", ")}`);
}

/**
 * Ncat takes any unambiguous start of a long option, so this writes such a start out in full. Only Ncat's own names
 * count, so that confab's other options cannot make an abbreviation ambiguous that works in Ncat.
 */
function unabbreviated(word: string, options: OptionIndex): string {
  const [, start, inlineValue = ""] = /^--([a-z-]+)(=.*)?$/s.exec(word) ?? [];
  if (!start || options.has(start)) return word;

  const matches = [...options.values()]
    .filter(({ from }) => from === "ncat" || from === "everywhere")
    .map(({ name, alias }) => alias ?? name)
    .filter((name) => name.startsWith(start));
  // An option with an alias is in the index twice.
  return new Set(matches).size === 1 ? `--${matches[0]}${inlineValue}` : word;
}

/** The defaults that go with the protocol's session, if it has one and the URL logs in. */
export function sessionSupportOf(args: Arguments): SessionSupport | undefined {
  return args.account && protocolNamed(protocolOf(args))?.session;
}
