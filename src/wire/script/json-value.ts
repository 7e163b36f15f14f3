// JSON as a script's `<json` step reads it from the peer.
//
// A JavaScript number holds 53 bits, and many APIs have ids of 64. So a number is kept as the text that the peer wrote,
// and two numbers are compared as decimals.

/** A number, in the form that `JSON.stringify` writes out unchanged. */
export interface JsonNumber {
  readonly rawJSON: string;
}

export type JsonValue = null | boolean | string | JsonNumber | JsonValue[] | JsonObject;
export interface JsonObject {
  [key: string]: JsonValue;
}

/** The runtime lets a reviver see a value's source text, but TypeScript's library does not describe that yet. */
const JSON_WITH_SOURCE = JSON as unknown as {
  parse(text: string, reviver: (key: string, value: unknown, context: { source: string }) => unknown): JsonValue;
  rawJSON(text: string): JsonNumber;
  isRawJSON(value: unknown): value is JsonNumber;
};

/** Returns undefined if the text is not JSON. */
export function parseJson(text: string): JsonValue | undefined {
  try {
    return JSON_WITH_SOURCE.parse(text, (_key, value, { source }) =>
      typeof value === "number" ? JSON_WITH_SOURCE.rawJSON(source) : value,
    );
  } catch {
    return undefined;
  }
}

export function isNumber(value: JsonValue): value is JsonNumber {
  return JSON_WITH_SOURCE.isRawJSON(value);
}

export function isObject(value: JsonValue): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !isNumber(value);
}

/** Whether two values mean the same. The order of keys does not count, nor how a number is written. */
export function sameJson(a: JsonValue, b: JsonValue | undefined): boolean {
  if (b === undefined) return false;
  if (isNumber(a) && isNumber(b)) return normalDecimal(a.rawJSON) === normalDecimal(b.rawJSON);
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => sameJson(item, b[index]));
  }
  if (isObject(a) && isObject(b)) {
    const members = Object.entries(a);
    return (
      members.length === Object.keys(b).length && members.every(([key, value]) => sameJson(value, memberOf(b, key)))
    );
  }
  return a === b;
}

/** The value of a key. Unlike `object[key]`, it finds nothing for a key such as "constructor". */
export function memberOf(object: JsonObject, key: string): JsonValue | undefined {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

/** Writes a number as its significant digits and a power of ten, so that 100, 100.0 and 1e2 all give "1e2". */
function normalDecimal(text: string): string {
  const [, sign = "", whole = "", fraction = "", exponent = "0"] = /^(-?)(\d+)\.?(\d*)(?:e(.+))?$/i.exec(text) ?? [];
  const digits = (whole + fraction).replace(/^0+/, "");
  if (digits === "") return "0";

  // The lookbehind keeps a long row of zeros in the middle from taking quadratic time.
  const significant = digits.replace(/(?<!0)0+$/, "");
  const power = Number(exponent) - fraction.length + (digits.length - significant.length);
  return `${sign}${significant}e${power}`;
}
