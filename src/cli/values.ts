// Parsers of option values. Each throws what it expected, for Arguments to put in a sentence.

import { readFileSync } from "node:fs";
import type { Heartbeat } from "../actor/settings.ts";
import { localFailure, reason } from "../base/failure.ts";
import { positiveTime } from "../base/units.ts";
import { bytesAsText } from "../text/encoding.ts";
import { regex } from "../text/regex/dialect.ts";
import type { PromptRule, ReplyRule } from "../wire/protocols/replies.ts";

/** For a value that is not an option's own. */
export function checked<T>(what: string, text: string, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    throw localFailure(`invalid ${what} '${text}': ${reason(error)}`);
  }
}

export function integer(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max) return value;
    throw new Error(`expected a whole number ${max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`}`);
  };
}

export function size(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(text);
  if (!match) throw new Error("expected a size such as 512K, 64M or 1G");
  return Math.floor(Number(match[1]) * 1024 ** (match[2] ? "kmgt".indexOf(match[2].toLowerCase()) + 1 : 0));
}

/** {{$NAME}} in a header. */
export const HEADER_VARIABLE = /\{\{\s*\$([A-Za-z_][\w-]*)\s*\}\}/g;

export function variablesInHeader(text: string): string[] {
  return Array.from(text.matchAll(HEADER_VARIABLE), ([, name = ""]) => name);
}

export function singleLine(text: string): string {
  if (/[\r\n]/.test(text)) throw new Error("expected one line");
  return text;
}

function splitAtArrow(rule: string, form = "REGEX=>TEXT"): [string, string] {
  const arrow = rule.indexOf("=>");
  if (arrow < 0) throw new Error(`expected ${form}`);
  return [rule.slice(0, arrow), rule.slice(arrow + 2)];
}

export function replyRule(rule: string): ReplyRule {
  const [source, answer] = splitAtArrow(rule);
  const pattern = regex(source);
  const text = singleLine(answer);
  const captures = (new RegExp(`${pattern.source}|`, pattern.flags).exec("")?.length ?? 1) - 1;
  const missing = [...text.matchAll(/\$([\d$])/g)].find(([, index]) => Number(index) > captures);
  if (missing) throw new Error(`the expression has no capture ${missing[0]}; write $$ for a dollar sign`);
  return { pattern, text };
}

export function heartbeat(rule: string): Heartbeat {
  const [period, text] = splitAtArrow(rule, "TIME=>TEXT, such as '30s=>ping'");
  return { period: positiveTime(period.trim()), text: singleLine(text) };
}

export function promptRule(rule: string): PromptRule {
  const [source, answer] = splitAtArrow(rule);
  const text = answer.replace(/\\(?:x([\da-f]{2})|(.?))/gis, (whole, hex?: string, letter = "") => {
    const meant = hex
      ? bytesAsText(Buffer.from(hex, "hex"))
      : { r: "\r", n: "\n", t: "\t", "\\": "\\" }[letter as string];
    if (meant === undefined) throw new Error(`${whole} is not one of \\r, \\n, \\t, \\\\ and \\xNN`);
    return meant;
  });
  if (answer.includes("{{$")) throw new Error("a rule takes no {{$NAME}}; answer a password prompt in a --script");
  if (text === "") throw new Error("expected some text after =>; \\r is Enter");
  return { pattern: regex(source), text };
}

export function lineLength(text: string): number {
  if (size(text) < 1) throw new Error("expected a size of at least 1 byte");
  return size(text);
}

/** As Ncat splits -e: at white space, which a backslash escapes. Quotes are not special. */
export function words(command: string): string[] {
  const found = command.match(/(?:\\.|\S)+/gs)?.map((word) => word.replace(/\\(.)/gs, "$1"));
  if (!found) throw new Error("expected a command");
  return found;
}

/** Refuses what could break out of a proxy request, and spells international names in ASCII. */
export function hostName(text: string): string {
  const host = /[^\0-\x7f]/.test(text) ? (URL.parse(`http://${text}`)?.hostname ?? "") : text;
  if (!/^[\w.:%*-]{1,253}$/.test(host)) throw new Error("expected a host name or an IP address");
  return host;
}

/** For a machine that has no services file. */
const WELL_KNOWN = `ftp 21\nssh 22\ntelnet 23\nsmtp 25\ndomain 53\nhttp 80\nwww 80\npop3 110\nnntp 119\nntp 123\nimap 143
imap2 143\nsnmp 161\nldap 389\nhttps 443\nsubmissions 465\nsmtps 465\nsyslog 514\nnntps 563\nsubmission 587\nldaps 636
ftps 990\nimaps 993\npop3s 995\nmysql 3306\npostgresql 5432\nredis 6379\nirc 194\nircd 6667\nircs-u 6697\nhttp-alt 8080`;

function servicesFile(): string {
  try {
    return readFileSync("/etc/services", "latin1");
  } catch {
    return "";
  }
}

/** Reads a number, or the name of a service. */
export function port(min: number, transport: "tcp" | "udp"): (text: string) => number {
  return (text) => {
    if (!/^[a-z]|^\d\w*[a-z]/i.test(text)) return integer(min, 65535)(text);
    for (const line of `${servicesFile()}\n${WELL_KNOWN}`.split("\n")) {
      const [name, number = "", ...aliases] = line.replace(/#.*/, "").trim().split(/\s+/);
      const [value, only = transport] = number.split("/");
      if (only === transport && [name, ...aliases].includes(text.toLowerCase())) return Number(value);
    }
    throw new Error("expected a number, or the name of a service such as imap");
  };
}

/** Reads one port, or a range such as 20-25. */
export function portRange(one: (text: string) => number): (text: string) => number[] {
  return (text) => {
    if (!/^\d+-\d+$/.test(text)) return [one(text)];
    const [low = 0, high = 0] = text
      .split("-")
      .map(one)
      .sort((a, b) => a - b);
    if (high - low > 65535) throw new Error("expected a range of 65536 ports at most");
    return Array.from({ length: high - low + 1 }, (_, index) => low + index);
  };
}
