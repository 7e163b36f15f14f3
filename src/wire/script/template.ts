// The text of a step: literal pieces, `...`, and values in double braces.
import { unicodeEscape } from "../../text/json.ts";
import type { Needle } from "../../text/needles.ts";
import type { ProtocolName } from "../protocols/index.ts";
import { protocolNamed } from "../protocols/index.ts";

export type Part =
  | { kind: "text"; text: string }
  | { kind: "any" }
  /** A name, or $NAME for an environment variable. */
  | { kind: "value"; name: string }
  | { kind: "call"; name: keyof typeof FUNCTIONS; args: Part[]; protocol?: ProtocolName };

/** The values by name. Those from the environment have their $. */
export type Values = Map<string, string>;

const base64 = (text: string): string => Buffer.from(text).toString("base64");
const FUNCTIONS: Record<"quote" | "base64" | "sasl-plain", (args: string[], protocol?: ProtocolName) => string> = {
  quote: ([text = ""]: string[], protocol?: ProtocolName): string =>
    (protocolNamed(protocol)?.quote ?? JSON.stringify)(text),
  base64: (args: string[]): string => base64(args.join("")),
  "sasl-plain": (args: string[]): string => base64(`\0${args.join("\0")}`),
};

export const NAME = /^[A-Za-z_][\w-]*$/;
const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
const TOKEN = new RegExp(String.raw`(\.\.\.|\{\{(?!\{)(?:${QUOTED}|[^"}])*(?:\}\})?)`);
const WORD = new RegExp(String.raw`${QUOTED}|\S+`, "g");

/** Throws what is wrong with the text. The protocol says how `quote` quotes. */
export function parseTemplate(text: string, protocol?: ProtocolName): Part[] {
  return text.split(TOKEN).flatMap((piece, index): Part | [] => {
    if (index % 2 === 0) return piece ? { kind: "text", text: piece } : [];
    if (piece === "...") return { kind: "any" };
    if (!piece.endsWith("}}")) throw new Error('{{ is not closed; write {{"{{"}} for the braces themselves');
    const [name = "", ...args] = piece.slice(2, -2).match(WORD) ?? [];
    if (args.length === 0) return parseWord(name);
    if (name === "base64" || (name === "sasl-plain" && args.length === 2) || (name === "quote" && args.length === 1))
      return { kind: "call", name, args: args.map(parseWord), protocol };
    throw new Error("the functions are {{quote VALUE}}, {{base64 VALUE}} and {{sasl-plain USER PASSWORD}}");
  });
}

function parseWord(word: string): Part {
  if (NAME.test(word.replace(/^\$/, ""))) return { kind: "value", name: word };
  try {
    const text: unknown = JSON.parse(word);
    if (typeof text === "string" && !text.includes("\n")) return { kind: "text", text };
  } catch {
    // The error below says what was expected.
  }
  throw new Error(`'${word}' is not a name, a $VARIABLE, or one line of text in JSON's quotes`);
}

/** Text as a template that stands for just that text, and that an editor will not spoil. */
export function escapeTemplate(text: string): string {
  const quote = (piece: string): string =>
    JSON.stringify(piece).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, (each) =>
      unicodeEscape(each.charCodeAt(0)),
    );
  const special = /\.{3,}|\{\{+|[\0-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+|\s$/g;
  return text.replace(special, (piece) => `{{${quote(piece)}}}`);
}

export function namesIn(parts: Part[]): string[] {
  return parts.flatMap((part) => (part.kind === "value" ? part.name : part.kind === "call" ? namesIn(part.args) : []));
}

/** The part's text, if all that it needs has a value. */
export function textOf(part: Part, values: Values): string | undefined {
  if (part.kind !== "call")
    return part.kind === "text" ? part.text : part.kind === "value" ? values.get(part.name) : undefined;
  const args = part.args.map((each) => textOf(each, values));
  return args.every((each) => each !== undefined) ? FUNCTIONS[part.name](args, part.protocol) : undefined;
}

/** A template with its values filled in: literal texts, and a gap that takes any text between each two. */
export class Glob {
  private readonly literals = [""];
  readonly gaps: Part[] = [];

  constructor(
    parts: Part[],
    values: Values,
    /** It need match only the start of the text, and spaces at its end do not count. */
    private readonly prefix = false,
  ) {
    for (const part of parts) {
      const text = textOf(part, values);
      if (text === undefined) this.gaps.push(part);
      this.literals.push(text === undefined ? "" : this.literals.pop() + text);
    }
    if (prefix) this.literals.push((this.literals.pop() ?? "").replace(/ +$/, ""));
  }

  /** A line that matches holds the longest of the literals. */
  get needles(): Needle[] | undefined {
    const text = this.literals.reduce((longest, each) => (each.length > longest.length ? each : longest));
    return text ? [{ text, anyCase: false }] : undefined;
  }

  /** Each gap takes as little as it can, so nothing is ever tried twice. */
  match(line: string): { end: number; gaps: string[] } | undefined {
    const { literals, prefix } = this;
    const [first = ""] = literals;
    if (!line.startsWith(first)) return undefined;
    const gaps: string[] = [];
    let end = first.length;
    for (let index = 1; index < literals.length; index++) {
      const literal = literals[index] as string;
      const last = index === literals.length - 1 && !prefix;
      const at = !last ? line.indexOf(literal, end) : line.endsWith(literal) ? line.length - literal.length : -1;
      if (at < end) return undefined;
      gaps.push(line.slice(end, at));
      end = at + literal.length;
    }
    return prefix || end === line.length ? { end, gaps } : undefined;
  }
}
