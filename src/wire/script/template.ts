// The text of a script's step is a template, such as `HELO {{name}}` or `220 ...`. It is made of literal text, of the
// wildcard `...`, and of values and functions in double braces. This file parses templates and fills in their values.

import { bytesAsText, encodeWithBytes, UTF8 } from "../../text/encoding.ts";
import { unicodeEscape } from "../../text/escapes.ts";
import type { ProtocolName } from "../protocols/index.ts";
import { protocolNamed } from "../protocols/index.ts";

/** One piece of a template. */
export type Part =
  /** Literal text. With `bytes`, it was written as {{hex "00 ff"}}, and holds those bytes in `bytesAsText`'s form. */
  | { kind: "text"; text: string; bytes?: true }
  /** The wildcard `...`. */
  | { kind: "any" }
  /** {{name}}, or {{$NAME}} for an environment variable. */
  | { kind: "value"; name: string }
  /** A function, such as {{base64 user}}. The protocol decides how `quote` quotes. */
  | { kind: "call"; name: FunctionName; args: Part[]; protocol?: ProtocolName };

/** A script's values by name. The name of an environment variable keeps its $. */
export type Values = Map<string, string>;

type FunctionName = "quote" | "base64" | "sasl-plain";

const FUNCTIONS: Record<FunctionName, (args: string[], protocol?: ProtocolName) => string> = {
  quote: ([text = ""], protocol) => {
    const quote = protocolNamed(protocol)?.quote ?? JSON.stringify;
    return quote(text);
  },
  base64: (args) => base64(args.join("")),
  // RFC 4616, section 2: an identity to act as, which is empty here, the user and the password, with NULs between.
  "sasl-plain": (args) => base64(`\0${args.join("\0")}`),
};

function base64(text: string): string {
  return encodeWithBytes(text, UTF8).toBase64();
}

/** What the name of a value may be. */
export const NAME = /^[A-Za-z_][\w-]*$/;
/** A string in JSON's quotes. */
export const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
/** `...`, or double braces and what they hold. The closing braces are optional, so that their lack can be reported. */
const TOKEN = new RegExp(String.raw`(\.\.\.|\{\{(?!\{)(?:${QUOTED}|[^"}])*(?:\}\})?)`);
/** One word between double braces. */
const WORD = new RegExp(String.raw`${QUOTED}|\S+`, "g");

/**
 * Parses the text of a step. If the text is malformed, it throws an error whose message is meant for the user.
 * `readLiteral` is for a template that stands inside a JSON string, whose literal text has escapes.
 */
export function parseTemplate(
  text: string,
  protocol?: ProtocolName,
  readLiteral = (literal: string): string => literal,
): Part[] {
  // TOKEN is one capturing group, so the pieces take turns: literal text, a token, literal text, and so on.
  return text.split(TOKEN).flatMap((piece, index): Part | [] => {
    const isToken = index % 2 === 1;
    if (isToken) return parseToken(piece, protocol);
    return piece ? { kind: "text", text: readLiteral(piece) } : [];
  });
}

function parseToken(token: string, protocol: ProtocolName | undefined): Part {
  if (token === "...") return { kind: "any" };
  if (!token.endsWith("}}")) throw new Error('{{ is not closed; write {{"{{"}} for the braces themselves');

  const [name = "", ...args] = token.slice(2, -2).match(WORD) ?? [];
  if (args.length === 0) return parseWord(name);
  if (name === "hex" && args.length === 1) return parseHex(args.join(""));

  const isCall =
    name === "base64" || (name === "sasl-plain" && args.length === 2) || (name === "quote" && args.length === 1);
  if (isCall) return { kind: "call", name, args: args.map(parseWord), protocol };
  throw new Error(
    'the functions are {{quote VALUE}}, {{base64 VALUE}}, {{sasl-plain USER PASSWORD}} and {{hex "00 ff"}}',
  );
}

function parseHex(word: string): Part {
  if (!/^"\s*(?:[\da-f]{2}\s*)*"$/i.test(word)) {
    throw new Error('hex takes pairs of hex digits in quotes, such as {{hex "00 ff"}}');
  }
  const digits = word.replace(/["\s]/g, "");
  return { kind: "text", text: bytesAsText(Buffer.from(digits, "hex")), bytes: true };
}

/** Parses a name, a $VARIABLE, or literal text in JSON's quotes. */
function parseWord(word: string): Part {
  if (NAME.test(word.replace(/^\$/, ""))) return { kind: "value", name: word };
  try {
    const text: unknown = JSON.parse(word);
    // JSON can spell a lone surrogate, which would be mistaken for a byte that was given in hex.
    if (typeof text === "string") return { kind: "text", text: text.toWellFormed() };
  } catch {
    // The error below says what was expected.
  }
  throw new Error(`'${word}' is not a name, a $VARIABLE, or text in JSON's quotes`);
}

/**
 * What cannot stand in a template as it is: the template's own syntax, and what an editor may hide or change. That is
 * control characters but for the tab, Unicode's line separators and bidirectional controls, and white space at the end.
 */
const NEEDS_QUOTING = /\.{3,}|\{\{+|[\0-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+|\s$/g;
/** Those of the invisible characters that JSON.stringify does not escape. */
const UNESCAPED_IN_JSON = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

/** The reverse of parsing: returns a template that stands for exactly this text. */
export function escapeTemplate(text: string): string {
  return text.replace(NEEDS_QUOTING, (piece) => {
    const quoted = JSON.stringify(piece).replace(UNESCAPED_IN_JSON, (each) => unicodeEscape(each.charCodeAt(0)));
    return `{{${quoted}}}`;
  });
}

/** Whether a name stands for an environment variable. Such a value is a secret, and a script never captures it. */
export function isVariable(name: string): boolean {
  return name.startsWith("$");
}

/** The names of all the values in a template, including the arguments of its functions. */
export function namesIn(parts: Part[]): string[] {
  return parts.flatMap((part) => {
    if (part.kind === "value") return part.name;
    return part.kind === "call" ? namesIn(part.args) : [];
  });
}

/** The first of these names whose value holds a CR, LF or NUL, with which it could slip in a command of its own. */
export function findUnsendable(names: string[], values: Values): string | undefined {
  return names.find((name) => /[\r\n\0]/.test(values.get(name) ?? ""));
}

/** The text that a part stands for. It is undefined for a wildcard, and for a part that needs a missing value. */
export function textOf(part: Part, values: Values): string | undefined {
  switch (part.kind) {
    case "text":
      return part.text;
    case "any":
      return undefined;
    case "value":
      return values.get(part.name);
    case "call": {
      const args = part.args.map((arg) => textOf(arg, values));
      return args.every((arg) => arg !== undefined) ? FUNCTIONS[part.name](args, part.protocol) : undefined;
    }
  }
}

/** {{name}} in a step's regular expression. By the time it is compiled, its braces are written as \x7b and \x7d. */
const VALUE_IN_PATTERN = /\\x7b\\x7b(\$?[A-Za-z_][\w-]*)\\x7d\\x7d/g;

/** The names of the values in a step's regular expression. */
export function namesInPattern({ source }: RegExp): string[] {
  return Array.from(source.matchAll(VALUE_IN_PATTERN), ([, name = ""]) => name);
}

/**
 * Fills in the values of a step's regular expression, as literal text. A {{name}} that has no value stays, and matches
 * just those characters. With `anyCase`, the result ignores case.
 */
export function filledPattern({ source, flags }: RegExp, values: Values, anyCase: boolean): RegExp {
  const filled = source.replace(VALUE_IN_PATTERN, (placeholder, name: string) => {
    const value = values.get(name);
    return value === undefined ? placeholder : `(?:${RegExp.escape(value)})`;
  });
  return new RegExp(filled, anyCase && !flags.includes("i") ? `${flags}i` : flags);
}
