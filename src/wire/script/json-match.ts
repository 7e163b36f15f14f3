// Matches a JSON value against a step's template by meaning, and says where they first differ.

import { plural } from "../../base/units.ts";
import { type JsonTemplate, type JsonValues, typedValue, writeJson } from "./json-template.ts";
import { isObject, type JsonValue, memberOf, parseJson, sameJson } from "./json-value.ts";
import type { Part } from "./template.ts";

/** The first place in which a value is not what the step describes. */
export interface JsonDifference {
  /** Such as `data.items[2].id`. It is empty for the value as a whole. */
  path: string;
  /** The part of the template that did not match. */
  node: JsonTemplate;
  /** What the step has there, and what came: JSON, or a few words such as "an object". */
  expected: string;
  got: string;
}

/** What matching needs from the keeper of the script's values. */
export interface JsonCaptures {
  values: JsonValues;
  /** Whether a string matches these parts. If it does, their names have captured. */
  matchString(parts: Part[], text: string): boolean;
  /** Sets a name that had no value. */
  capture(name: string, value: JsonValue): void;
}

/** Returns undefined if the value matches. `value` is undefined where an object lacks the key. */
export function jsonDifference(
  template: JsonTemplate,
  value: JsonValue | undefined,
  captures: JsonCaptures,
  path = "",
): JsonDifference | undefined {
  if (template.kind === "object" && value !== undefined && isObject(value)) {
    for (const [key, member] of template.members) {
      const difference = jsonDifference(member, memberOf(value, key), captures, pathToKey(path, key));
      if (difference) return difference;
    }
    return undefined;
  }

  if (template.kind === "array" && Array.isArray(value)) {
    const { items, hasRest } = template;
    for (const [index, item] of items.entries()) {
      const difference = jsonDifference(item, value[index], captures, `${path}[${index}]`);
      if (difference) return difference;
    }
    if (hasRest || value.length === items.length) return undefined;
    return { path, node: template, expected: plural(items.length, "item"), got: plural(value.length, "item") };
  }

  if (value !== undefined && matchesLeaf(template, value, captures)) return undefined;
  return { path, node: template, expected: describeTemplate(template, captures.values), got: describeValue(value) };
}

/** An array or an object gets here only if the value is of another type. */
function matchesLeaf(template: JsonTemplate, value: JsonValue, captures: JsonCaptures): boolean {
  switch (template.kind) {
    case "any":
      return true;
    case "literal":
      return sameJson(value, parseJson(template.text));
    case "string":
      return typeof value === "string" && captures.matchString(template.parts, value);
    case "value": {
      const known = typedValue(template.name, captures.values);
      if (known !== undefined) return sameJson(known, value);
      captures.capture(template.name, value);
      return true;
    }
    case "array":
    case "object":
      return false;
  }
}

function pathToKey(path: string, key: string): string {
  if (!/^[A-Za-z_$][\w$]*$/.test(key)) return `${path}[${JSON.stringify(key)}]`;
  return path ? `${path}.${key}` : key;
}

function describeTemplate(template: JsonTemplate, values: JsonValues): string {
  if (template.kind === "array" || template.kind === "object") return `an ${template.kind}`;
  const takesAny = template.kind === "any" || (template.kind === "value" && !values.texts.has(template.name));
  return takesAny ? "a value" : writeJson(template, values, "...");
}

function describeValue(value: JsonValue | undefined): string {
  return value === undefined ? "nothing" : JSON.stringify(value);
}
