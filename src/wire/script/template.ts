// The text of a step: literal pieces, `...`, and values in double braces.

import { bytesAsText, encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import { unicodeEscape } from "../../text/escapes.ts";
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
