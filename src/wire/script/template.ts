// The text of a step: literal pieces, `...`, and values in double braces.

import { bytesAsText, encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import { unicodeEscape } from "../../text/escapes.ts";
import type { Needle } from "../../text/needles.ts";
import type { ProtocolName } from "../protocols/index.ts";
import { protocolNamed } from "../protocols/index.ts";

export type Part =
  /** With `bytes`, it was written in hex, and is kept as `bytesAsText` keeps it. */
  | { kind: "text"; text: string; bytes?: true }
  | { kind: "any" }
  /** A name, or $NAME for an environment variable. */
  | { kind: "value"; name: string }
  | { kind: "call"; name: keyof typeof FUNCTIONS; args: Part[]; protocol?: ProtocolName };

/** The values by name. Those from the environment have their $. */
export type Values = Map<string, string>;

const base64 = (text: string): string => encodeWithBytes(text, UTF8).toBase64();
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
    if (name === "hex" && args.length === 1) return parseHex(args.join(""));
    if (name === "base64" || (name === "sasl-plain" && args.length === 2) || (name === "quote" && args.length === 1))
      return { kind: "call", name, args: args.map(parseWord), protocol };
    throw new Error(
      'the functions are {{quote VALUE}}, {{base64 VALUE}}, {{sasl-plain USER PASSWORD}} and {{hex "00 ff"}}',
    );
  });
}

function parseHex(word: string): Part {
  if (!/^"\s*(?:[\da-f]{2}\s*)*"$/i.test(word))
    throw new Error('hex takes pairs of hex digits in quotes, such as {{hex "00 ff"}}');
  return { kind: "text", text: bytesAsText(Buffer.from(word.replace(/["\s]/g, ""), "hex")), bytes: true };
}

function parseWord(word: string): Part {
  if (NAME.test(word.replace(/^\$/, ""))) return { kind: "value", name: word };
  try {
    const text: unknown = JSON.parse(word);
    if (typeof text === "string") return { kind: "text", text: text.toWellFormed() };
  } catch {
    // The error below says what was expected.
  }
  throw new Error(`'${word}' is not a name, a $VARIABLE, or text in JSON's quotes`);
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

/** The first of these names whose value could add a line to what is sent. */
export function unsendable(names: string[], values: Values): string | undefined {
  return names.find((name) => /[\r\n\0]/.test(values.get(name) ?? ""));
}

/** {{name}}, as `regex` leaves its braces. */
const VALUE_IN_PATTERN = /\\x7b\\x7b(\$?[A-Za-z_][\w-]*)\\x7d\\x7d/g;

export function namesInPattern({ source }: RegExp): string[] {
  return Array.from(source.matchAll(VALUE_IN_PATTERN), ([, name = ""]) => name);
}

/** A value stands for its own text. Braces around a name that has none stay braces. */
export function filledPattern({ source, flags }: RegExp, values: Values, anyCase: boolean): RegExp {
  const filled = source.replace(VALUE_IN_PATTERN, (whole, name) =>
    values.has(name) ? `(?:${RegExp.escape(values.get(name) ?? "")})` : whole,
  );
  return new RegExp(filled, anyCase && !flags.includes("i") ? `${flags}i` : flags);
}

/** The part's text, if all that it needs has a value. */
export function textOf(part: Part, values: Values): string | undefined {
  if (part.kind !== "call")
    return part.kind === "text" ? part.text : part.kind === "value" ? values.get(part.name) : undefined;
  const args = part.args.map((each) => textOf(each, values));
  return args.every((each) => each !== undefined) ? FUNCTIONS[part.name](args, part.protocol) : undefined;
}

export interface GlobOptions {
  /** "start" need match only the start of the text. With it or with "prompt", spaces at the end do not count. */
  extent?: "whole" | "start" | "prompt";
  anyCase?: boolean;
  /** Puts a literal in the form that the text is in. */
  view?: (literal: string) => string;
}

/** It keeps every character in its place. */
function folded(text: string): string {
  return text.replace(/\p{Lu}/gu, (letter) =>
    letter.toLowerCase().length === letter.length ? letter.toLowerCase() : letter,
  );
}

/** A template with its values filled in: literal texts, and a gap that takes any text between each two. */
export class Glob {
  private readonly literals: string[];
  readonly gaps: Part[] = [];

  constructor(
    parts: Part[],
    values: Values,
    private readonly options: GlobOptions = {},
  ) {
    const { extent = "whole", anyCase, view = String } = options;
    const literals = [""];
    for (const part of parts) {
      const text = textOf(part, values);
      if (text === undefined) this.gaps.push(part);
      literals.push(text === undefined ? "" : literals.pop() + view(text));
    }
    const last = parts.at(-1);
    if (extent !== "whole" && !(last?.kind === "text" && last.bytes))
      literals.push((literals.pop() ?? "").replace(/ +$/, ""));
    this.literals = anyCase ? literals.map(folded) : literals;
  }

  /** Text that matches goes on matching, whatever is added to it. */
  get openEnded(): boolean {
    return this.literals.length > 1 && this.literals.at(-1) === "";
  }

  /** A line that matches holds the longest of the literals. */
  get needles(): Needle[] | undefined {
    const { anyCase = false, view } = this.options;
    const text = this.literals.reduce((longest, each) => (each.length > longest.length ? each : longest));
    return text && !view && !(anyCase && /[^\0-\x7f]/.test(text)) ? [{ text, anyCase }] : undefined;
  }

  /** Each gap takes as little as it can, so nothing is ever tried twice. */
  match(text: string): { end: number; gaps: string[] } | undefined {
    const { literals, options } = this;
    const prefix = options.extent === "start";
    const trimmed = options.extent === "prompt" ? text.replace(/(?<! ) +$/, "") : text;
    const line = options.anyCase ? folded(trimmed) : trimmed;
    const [first = ""] = literals;
    if (!line.startsWith(first)) return undefined;
    const gaps: string[] = [];
    let end = first.length;
    for (let index = 1; index < literals.length; index++) {
      const literal = literals[index] as string;
      const last = index === literals.length - 1 && !prefix;
      const at = !last ? line.indexOf(literal, end) : line.endsWith(literal) ? line.length - literal.length : -1;
      if (at < end) return undefined;
      gaps.push(text.slice(end, at));
      end = at + literal.length;
    }
    return prefix || end === line.length ? { end, gaps } : undefined;
  }
}
