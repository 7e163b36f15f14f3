import { parseArgs } from "node:util";
import type { Personality } from "../actor/settings.ts";
import { localFailure } from "../base/failure.ts";
import { nearestName } from "../text/nearest.ts";
import type { ProtocolName } from "../wire/protocols/index.ts";
import type { Account } from "../wire/protocols/protocol.ts";
import type { CommandName } from "./commands.ts";
import { optionsOf } from "./commands.ts";
import { ncAdvice, sClientAdvice } from "./foreign-options.ts";
import { commandName, type NamedOption, type OptionName, optionsFor } from "./options.ts";

/** A command line whose flags all exist, and have values where they need them. */
export class Arguments {
  readonly positionals: string[] = [];
  /** What was found to be doubtful as the settings were made. */
  readonly warnings: string[] = [];
  /** The command after the -- of confab mock. */
  trailing: string[] | undefined;
  websocket: string | undefined;
  scheme: string | undefined;
  /** Who the URL logs in. */
  account: Account | undefined;
  /** The protocol that a URL's scheme names. */
  urlProtocol: ProtocolName | undefined;
  private readonly given = new Map<OptionName, { spelling: string; values: string[] }>();

  constructor(
    argv: string[],
    readonly personality: Personality,
    readonly command?: CommandName,
  ) {
    const table = command ? optionsOf(command) : optionsFor(personality);
    const byName = new Map(
      table.flatMap((option) => [
        [option.name, option] as const,
        ...(option.alias ? [[option.alias, option] as const] : []),
      ]),
    );
    const config = [...byName].map(([name, { value, short, alias }]) => {
      return [name, { type: value ? "string" : "boolean", ...(short && name !== alias && { short }) }] as const;
    });
    const args = personality === "ncat" ? argv.map((argument) => unabbreviated(argument, byName)) : argv;
    // Checking the tokens here is as strict as parseArgs's own mode, with better messages, and allows "-q -1".
    const { tokens } = parseArgs({ args, options: Object.fromEntries(config), strict: false, tokens: true });
    for (const token of tokens) {
      if (token.kind === "option-terminator" && command === "mock") this.trailing = [];
      if (token.kind === "positional") (this.trailing ?? this.positionals).push(token.value);
      if (token.kind !== "option") continue;
      const option = byName.get(token.name);
      const typed = args[token.index] ?? "";
      const advice = command ? undefined : (sClientAdvice(typed) ?? ncAdvice(token.rawName));
      if (advice) throw localFailure(advice);
      if (!option || (token.rawName.length > 2 && !token.rawName.startsWith("--")))
        throw this.unknown(token.rawName, byName);
      // "-tls" would be read as -t -l -s, which is never what was meant.
      if (personality === "confab" && typed.length > 3 && byName.has(typed.slice(1))) throw this.unknown(typed, byName);
      this.add(option, token.rawName, token.value, token.inlineValue === true);
    }
  }

  has(name: OptionName): boolean {
    return this.given.has(name);
  }

  names(): OptionName[] {
    return [...this.given.keys()];
  }

  text(name: OptionName): string | undefined {
    return this.all(name).at(-1);
  }

  all(name: OptionName): string[] {
    return this.given.get(name)?.values ?? [];
  }

  /** Adds a flag that something else on the command line, named by `spelling`, stands for. */
  imply(name: OptionName, values: string[], spelling: string): void {
    this.given.set(name, { spelling, values });
  }

  /** How this command line is called, as in "see confab view --help". */
  get program(): string {
    return this.command ? `confab ${this.command}` : commandName(this.personality);
  }

  /** The flag as the user wrote it, for messages. */
  spelling(name: OptionName): string {
    return this.given.get(name)?.spelling ?? `--${name}`;
  }

  /** The last value, through a parser that throws what it expected. */
  parsed<T>(name: OptionName, parse: (text: string) => T): T | undefined {
    return this.allParsed(name, parse).at(-1);
  }

  allParsed<T>(name: OptionName, parse: (text: string) => T): T[] {
    return this.all(name).map((text) => {
      try {
        return parse(text);
      } catch (error) {
        throw localFailure(`invalid value '${text}' for ${this.spelling(name)}: ${(error as Error).message}`);
      }
    });
  }

  private add(option: NamedOption, spelling: string, value: string | undefined, inline: boolean): void {
    if (!option.value && value !== undefined) throw localFailure(`${spelling} takes no value`);
    const looksLikeFlag = !inline && /^(?:--[a-z][a-z-]*|-[A-Za-z])$/.test(value ?? "");
    if (option.value && (value === undefined || looksLikeFlag))
      throw localFailure(`${spelling} needs a value: ${spelling} ${option.value}`);
    if (option.value === "FILE" && value === "") throw localFailure(`${spelling} needs a file name, not an empty one`);
    const chosen = option.choices ? value?.toLowerCase() : value;
    if (option.choices && !option.choices.includes(chosen ?? "")) {
      throw localFailure(`invalid value '${value}' for ${spelling}: expected one of ${option.choices.join(", ")}`);
    }
    this.given.set(option.name, { spelling, values: [...this.all(option.name), chosen ?? ""] });
  }

  private unknown(flag: string, byName: Map<string, NamedOption>): Error {
    const typed = flag.replace(/^-+/, "").toLowerCase();
    const nearest = nearestName(typed, [...byName.keys()]);
    const help = `see ${this.program} --help`;
    if (this.command && optionsFor("confab").some(({ name, short }) => `--${name}` === flag || `-${short}` === flag))
      return localFailure(`${this.program} has no option ${flag}; ${help}`);
    return localFailure(`unknown option ${flag}; ${nearest ? `did you mean --${nearest}?` : help}`);
  }
}

export function protocolOf(args: Arguments): ProtocolName | undefined {
  return (args.text("starttls") ?? args.text("protocol")) as ProtocolName | undefined;
}

/** Ncat takes any unambiguous start of a long option. */
function unabbreviated(argument: string, byName: Map<string, NamedOption>): string {
  const [, start, value = ""] = /^--([a-z-]+)(=.*)?$/s.exec(argument) ?? [];
  if (!start || byName.has(start)) return argument;
  const matches = [...byName].filter(
    ([name, { from, alias = name }]) => name.startsWith(start) && name === alias && from && from !== "nc",
  );
  return matches.length === 1 ? `--${matches[0]?.[0]}${value}` : argument;
}
