// The text of a `<json` or `>json` step is JSON with holes in it, such as `{"id": {{id}}, "text": "hello ..."}`. This file
// parses such a template, and writes it out for the side that sends it. json-match.ts matches a value against it.

import type { ProtocolName } from "../protocols/index.ts";
import { type JsonValue, parseJson } from "./json-value.ts";
import { type Part, parseTemplate, QUOTED, textOf, type Values } from "./template.ts";

export type JsonTemplate =
  /** A number, true, false or null, as it is written. */
  | { kind: "literal"; text: string }
  /** A string, in which `...` and {{name}} mean what they do in any step. */
  | { kind: "string"; parts: Part[] }
  /** {{name}} outside quotes, which stands for a whole value of any type. */
  | { kind: "value"; name: string }
  /** `...` outside quotes. */
  | { kind: "any" }
  /** With `hasRest`, the array ends in `...`, which stands for any further items. */
  | { kind: "array"; items: JsonTemplate[]; hasRest: boolean }
  | { kind: "object"; members: Map<string, JsonTemplate> };

/** A script's values, for its JSON steps. */
export interface JsonValues {
  /** Every value, as text. */
  texts: Values;
  /** The values that a JSON step has captured, with their types. */
  typed: Map<string, JsonValue>;
}

/** The parser calls itself once for each level, so the depth is bounded. No real message comes near it. */
const MAX_DEPTH = 200;
/** A hole such as {{name}}. It may hold quoted text, with braces in that. */
const BRACES = String.raw`\{\{(?:${QUOTED}|[^"{}])*\}\}`;
/** A string, double braces, `...`, a word such as 1.5e3 or null, or any other single character. */
const TOKEN = new RegExp(String.raw`"(?:${BRACES}|[^"\\]|\\.)*"|${BRACES}|\.\.\.|[\w.+-]+|\S`, "g");

/** If the text is malformed, this throws an error whose message is meant for the user. */
export function parseJsonTemplate(text: string, protocol?: ProtocolName): JsonTemplate {
  return new TemplateParser(text, protocol).whole();
}

class TemplateParser {
  private readonly tokens: RegExpExecArray[];
  private index = 0;

  constructor(
    text: string,
    private readonly protocol: ProtocolName | undefined,
  ) {
    this.tokens = [...text.matchAll(TOKEN)];
  }

  whole(): JsonTemplate {
    const template = this.value(0);
    if (this.next !== undefined) throw this.expected("the end of the step");
    return template;
  }

  private get next(): string | undefined {
    return this.tokens[this.index]?.[0];
  }

  /** Moves past the next token if it is this one. */
  private accept(token: string): boolean {
    if (this.next !== token) return false;
    this.index++;
    return true;
  }

  /** The message gives a place and not the token, which may be a password. */
  private expected(what: string): Error {
    const token = this.tokens[this.index];
    return new Error(
      `bad JSON: expected ${what} ${token ? `at character ${token.index + 1} of the value` : "at its end"}`,
    );
  }

  private value(depth: number): JsonTemplate {
    if (depth > MAX_DEPTH) throw new Error(`bad JSON: it is nested more than ${MAX_DEPTH} deep`);
    if (this.accept("{")) return this.object(depth);
    if (this.accept("[")) return this.array(depth);
    if (this.accept("...")) return { kind: "any" };

    const template = this.scalar(this.next ?? "");
    this.index++;
    return template;
  }

  private scalar(token: string): JsonTemplate {
    if (token.startsWith("{{")) {
      const parts = parseTemplate(token, this.protocol);
      // A function, such as {{base64 name}}, always gives a string.
      return parts[0]?.kind === "value" ? { kind: "value", name: parts[0].name } : { kind: "string", parts };
    }
    if (token.length > 1 && token.startsWith('"')) {
      return { kind: "string", parts: parseTemplate(token.slice(1, -1), this.protocol, (text) => this.unescape(text)) };
    }

    if (parseJson(token) === undefined) throw this.expected("a value");
    return { kind: "literal", text: token };
  }

  /** Escapes are read after the holes have been found, so "\u002e.." is three dots, and no wildcard. */
  private unescape(text: string): string {
    const value = parseJson(`"${text}"`);
    if (typeof value !== "string") throw this.expected("only JSON's escapes, and no control character, in the string");
    return value;
  }

  private object(depth: number): JsonTemplate {
    const members = new Map<string, JsonTemplate>();
    while (!this.accept("}")) {
      if (members.size > 0 && !this.accept(",")) throw this.expected("a comma or }");
      if (this.next === "...") throw new Error("an object needs no ..., as it may always have more keys than the step");

      const key = parseJson(this.next ?? "");
      if (typeof key !== "string") throw this.expected("a key in double quotes");
      if (members.has(key)) throw this.expected("a key that the object does not have already");
      this.index++;
      if (!this.accept(":")) throw this.expected("a colon");
      members.set(key, this.value(depth + 1));
    }
    return { kind: "object", members };
  }

  private array(depth: number): JsonTemplate {
    const items: JsonTemplate[] = [];
    while (!this.accept("]")) {
      if (items.length > 0 && !this.accept(",")) throw this.expected("a comma or ]");
      if (this.accept("...")) {
        if (!this.accept("]")) throw this.expected("], as ... stands for all the rest of an array,");
        return { kind: "array", items, hasRest: true };
      }
      items.push(this.value(depth + 1));
    }
    return { kind: "array", items, hasRest: false };
  }
}

/** The template and all the templates inside it, in the order in which they are written. */
export function nodesOf(template: JsonTemplate): JsonTemplate[] {
  if (template.kind === "array") return [template, ...template.items.flatMap(nodesOf)];
  if (template.kind === "object") return [template, ...[...template.members.values()].flatMap(nodesOf)];
  return [template];
}

/** All the texts, wildcards and names in a template, so that a JSON step can be examined as any other is. */
export function partsOf(template: JsonTemplate): Part[] {
  return nodesOf(template).flatMap((node) => {
    if (node.kind === "string") return node.parts;
    return node.kind === "value" ? [node] : [];
  });
}

/**
 * What {{name}} stands for outside quotes, or undefined if the name has no value. Text from --set, the environment or
 * a plain line has no type. It is read as JSON if it is JSON, such as 7, and is otherwise a string.
 */
export function typedValue(name: string, { texts, typed }: JsonValues): JsonValue | undefined {
  if (typed.has(name)) return typed.get(name);
  const text = texts.get(name);
  if (text === undefined) return undefined;
  const value = parseJson(text);
  return value === undefined ? text : value;
}

/** Writes a template as compact JSON. In a string, `...` becomes `wildcard`. As a value it becomes null. */
export function writeJson(template: JsonTemplate, values: JsonValues, wildcard: string): string {
  const write = (inner: JsonTemplate): string => writeJson(inner, values, wildcard);
  switch (template.kind) {
    case "literal":
      return template.text;
    case "string":
      return JSON.stringify(template.parts.map((part) => textOf(part, values.texts) ?? wildcard).join(""));
    case "value":
      return JSON.stringify(typedValue(template.name, values) ?? null);
    case "any":
      return "null";
    case "array":
      return `[${template.items.map(write).join(",")}]`;
    case "object":
      return `{${Array.from(template.members, ([key, value]) => `${JSON.stringify(key)}:${write(value)}`).join(",")}}`;
  }
}
