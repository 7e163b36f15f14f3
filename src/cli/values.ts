// Parsers for the values of options. A parser refuses a value by throwing an error that says what it expected, and
// its caller puts that into a sentence that names the option.

import type { Heartbeat } from "../actor/settings.ts";
import { localFailure, reason } from "../base/failure.ts";
import { parsePositiveDuration } from "../base/units.ts";
import { bytesAsText } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import type { PromptRule, ReplyRule } from "../wire/protocols/replies.ts";

/** Parses a value that is not the whole value of an option, such as a host. A message calls the value `what`. */
export function checked<T>(what: string, text: string, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    throw localFailure(`invalid ${what} '${text}': ${reason(error)}`);
  }
}

/** Makes a parser of whole numbers from `min` to `max`, both included. */
export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= min && value <= max) return value;
    const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
    throw new Error(`expected a whole number ${range}`);
  };
}

const SIZE_UNITS = ["", "k", "m", "g", "t"];

/** A number of bytes, such as 900, 512K or 1.5GiB. Every unit is a power of 1024, however it is spelled. */
export function size(text: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(text) ?? [];
  if (amount === undefined) throw new Error("expected a size such as 512K, 64M or 1G");
  return Math.floor(Number(amount) * 1024 ** SIZE_UNITS.indexOf(unit.toLowerCase()));
}

/** A larger --max-line-length is taken as this, since a line is held in memory several times over. */
const MAX_LINE_BYTES = 64 << 20;

/** The value of --max-line-length: a size that is not 0. */
export function lineLength(text: string): number {
  const bytes = size(text);
  if (bytes < 1) throw new Error("expected a size of at least 1 byte");
  return Math.min(bytes, MAX_LINE_BYTES);
}

/** A text that is to be sent as one line. */
export function singleLine(text: string): string {
  if (/[\r\n]/.test(text)) throw new Error("expected one line");
  return text;
}

/**
 * A host's name or IP address. An international name is spelled in ASCII. Spaces, line endings and the like are
 * refused, since they could break out of a request to a proxy, and so is a name too long for the DNS.
 */
export function hostName(text: string): string {
  const isInternational = /[^\0-\x7f]/.test(text);
  const host = isInternational ? (URL.parse(`http://${text}`)?.hostname ?? "") : text;
  if (!/^[\w.:%*-]{1,253}$/.test(host)) throw new Error("expected a host name or an IP address");
  return host;
}

/** Matches {{$NAME}} in a --header, which stands for an environment variable, and captures the NAME. */
export const HEADER_VARIABLE = /\{\{\s*\$([A-Za-z_][\w-]*)\s*\}\}/g;

/** The names of the environment variables that a --header uses. */
export function variablesInHeader(text: string): string[] {
  return Array.from(text.matchAll(HEADER_VARIABLE), ([, name = ""]) => name);
}

/** The REGEX=>TEXT of --reply. In the TEXT, $1 to $9 must be captures that the REGEX has. */
export function replyRule(rule: string): ReplyRule {
  const { trigger, answer } = splitAtArrow(rule, "REGEX=>TEXT");
  const pattern = regex(trigger);
  const text = singleLine(answer);

  // $$ is matched as well, so that the 1 of $$1 is not taken for a capture.
  const references = [...text.matchAll(/\$([\d$])/g)];
  const captures = captureCount(pattern);
  const missing = references.find(([, index]) => Number(index) > captures);
  if (missing) throw new Error(`the expression has no capture ${missing[0]}; write $$ for a dollar sign`);
  return { pattern, text };
}

/** With an empty alternative added, any pattern matches the empty text, and the match has a place for each capture. */
function captureCount({ source, flags }: RegExp): number {
  const match = new RegExp(`${source}|`, flags).exec("");
  return match ? match.length - 1 : 0;
}

/** The TIME=>TEXT of --every. */
export function heartbeat(rule: string): Heartbeat {
  const { trigger, answer } = splitAtArrow(rule, "TIME=>TEXT, such as '30s=>ping'");
  return { period: parsePositiveDuration(trigger.trim()), text: singleLine(answer) };
}

/** The REGEX=>TEXT of --on-prompt. The TEXT is sent with no line ending, and may have backslash escapes. */
export function promptRule(rule: string): PromptRule {
  const { trigger, answer } = splitAtArrow(rule, "REGEX=>TEXT");
  const text = expandBackslashes(answer);
  if (answer.includes("{{$")) throw new Error("a rule takes no {{$NAME}}; answer a password prompt in a --script");
  if (text === "") throw new Error("expected some text after =>; \\r is Enter");
  return { pattern: regex(trigger), text };
}

const BACKSLASH_ESCAPES: Record<string, string> = { r: "\r", n: "\n", t: "\t", "\\": "\\" };

/** \xNN is one byte, which is sent as it is in any encoding. */
function expandBackslashes(text: string): string {
  return text.replace(/\\(?:x([\da-f]{2})|(.?))/gis, (whole, hex: string | undefined, letter: string = "") => {
    const meant = hex ? bytesAsText(Buffer.from(hex, "hex")) : BACKSLASH_ESCAPES[letter];
    if (meant === undefined) throw new Error(`${whole} is not one of \\r, \\n, \\t, \\\\ and \\xNN`);
    return meant;
  });
}

/** Splits a rule at its first "=>". `form` is how an error describes the rule. */
function splitAtArrow(rule: string, form: string): { trigger: string; answer: string } {
  const arrow = rule.indexOf("=>");
  if (arrow < 0) throw new Error(`expected ${form}`);
  return { trigger: rule.slice(0, arrow), answer: rule.slice(arrow + "=>".length) };
}
