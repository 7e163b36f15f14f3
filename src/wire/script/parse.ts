// A script is a conversation written down, with one step on each line: `>` is what the client says, `<` is what the
// server says, `!` is what the peer must not say, and `*` is a directive. This file turns those lines into steps, and
// adapts the steps to the connection that they are played on. docs/scripts.md describes the language.

import { parseDuration, parseLongDuration, parsePositiveDuration } from "../../base/units.ts";
import { regex } from "../../text/regex/dialect.ts";
import type { ProtocolName } from "../protocols/index.ts";
import { isCloseCode } from "../websocket/close-codes.ts";
import { type JsonTemplate, parseJsonTemplate, partsOf } from "./json-template.ts";
import type { Part } from "./template.ts";
import { isVariable, namesIn, namesInPattern, parseTemplate } from "./template.ts";

/** One of the two speakers in a script. confab plays one of them, and the peer is expected to be the other. */
export type Side = "client" | "server";

/** Where a step comes from, for messages about it. */
interface StepOrigin {
  /** The number of its line in the script, counted from 1. */
  number: number;
  /** That line, without its indentation. */
  source: string;
}

/** What a step says. `from` is the side that sends the line, or that closes the connection. */
type StepContent =
  /** `> TEXT` or `< TEXT` */
  | {
      kind: "line";
      from: Side;
      parts: Part[];
      /** Written with `>-` or `<-`: the text has no line ending, as a prompt has none. */
      unterminated: boolean;
      /** The step matches exact bytes, so a CR before the LF and spaces after an earlier prompt count as text. */
      exact?: boolean;
    }
  /** `>~ REGEX` or `<~ REGEX` */
  | { kind: "pattern"; from: Side; pattern: RegExp }
  /** `>json VALUE` or `<json VALUE`. `parts` are all the texts and names in the template. */
  | { kind: "json"; from: Side; template: JsonTemplate; parts: Part[] }
  /** `! TEXT`, or with a template `!json VALUE` */
  | { kind: "forbid"; parts: Part[]; template?: JsonTemplate }
  /** `* close` for the client, or `* closed` for the server. On a WebSocket, either can name a close code. */
  | { kind: "close"; from: Side; code?: number }
  /** A directive with a time, such as `* sleep 1s` */
  | { kind: "timeout" | "sleep" | "cert-valid"; ms: number }
  /** `* crlf`, `* lf` or `* cr` */
  | { kind: "ending"; ending: string }
  /** Reads what the peer has sent already, so that the `!` steps see it. No script spells this: `withDrain` adds it. */
  | { kind: "drain" }
  /** `...`, or a directive that is only its name */
  | { kind: "skip" | (typeof BARE_DIRECTIVES)[number] };

/** One line of a script, parsed. */
export type Step = StepOrigin & StepContent;

const BARE_DIRECTIVES = ["starttls", "ignore-case", "whole-messages"] as const;

/** The directives that take a time, and how each reads it. */
const TIME_PARSERS = { timeout: parsePositiveDuration, sleep: parseDuration, "cert-valid": parseLongDuration };

/** The directives that choose a line ending, and the ending that each one chooses. */
export const ENDINGS = new Map([
  ["crlf", "\r\n"],
  ["lf", "\n"],
  ["cr", "\r"],
]);

/** A step's mark, and its text after one space. It captures the arrow, the ~, - or json after the arrow, and the text. */
const STEP = /^(?:([<>])([~-]|json)?|!json|[!*])(?: (.*))?$/s;

/** What is wrong with a script, and where. The message is meant for the user. */
export class ScriptError extends Error {
  constructor(
    message: string,
    readonly step: StepOrigin,
  ) {
    super(message);
  }
}

/**
 * Parses the lines of a script, and leaves out blank lines and comments. It throws a `ScriptError` for the first line
 * that is malformed. The protocol decides how {{quote VALUE}} quotes.
 */
export function parseScript(lines: string[], protocol?: ProtocolName): Step[] {
  return lines.flatMap((line, index) => {
    const source = line.trimStart();
    if (source === "" || source.startsWith("#")) return [];

    const origin = { number: index + 1, source };
    try {
      return { ...origin, ...parseStep(source, protocol) };
    } catch (error) {
      throw new ScriptError((error as Error).message, origin);
    }
  });
}

function parseStep(source: string, protocol: ProtocolName | undefined): StepContent {
  if (/^\.\.\.(?:\s+#.*|\s*)$/s.test(source)) return { kind: "skip" };

  const match = STEP.exec(source);
  if (!match)
    throw new Error(
      "a step begins with >, <, >-, <-, >~, <~, >json, <json, !, !json or * and a space, or is ... alone",
    );
  const [, arrow, variant, text = ""] = match;

  if (source.startsWith("*")) return parseDirective(text);
  if (source.startsWith("!json")) return { kind: "forbid", ...parseJsonStep(text, protocol) };
  if (source.startsWith("!")) return { kind: "forbid", parts: parseTemplate(text, protocol) };

  const from = arrow === ">" ? "client" : "server";
  if (variant === "json") return { kind: "json", from, ...parseJsonStep(text, protocol) };
  if (variant === "~") return { kind: "pattern", from, pattern: regex(text, { lenient: true }) };
  return { kind: "line", from, parts: parseTemplate(text, protocol), unterminated: variant === "-" };
}

function parseJsonStep(text: string, protocol: ProtocolName | undefined): { template: JsonTemplate; parts: Part[] } {
  const template = parseJsonTemplate(text, protocol);
  return { template, parts: partsOf(template) };
}

/** Parses what follows a `*`. A comment may end it. */
function parseDirective(text: string): StepContent {
  const [name = "", ...args] = text.replace(/\s#.*/s, "").trim().split(/\s+/);
  const [argument = ""] = args;
  const allowAtMost = (count: number, usage: string): void => {
    if (args.length > count) throw new Error(`* ${name} takes ${usage}; a comment after it begins with #`);
  };

  if (name === "timeout" || name === "sleep" || name === "cert-valid") {
    allowAtMost(1, "one time, such as 2s");
    return { kind: name, ms: TIME_PARSERS[name](argument) };
  }

  if (name === "close" || name === "closed") {
    allowAtMost(1, "only a WebSocket's close code, such as 1000");
    const from = name === "close" ? "client" : "server";
    return argument ? { kind: "close", from, code: parseCloseCode(argument) } : { kind: "close", from };
  }

  const step = directiveWithoutArgument(name);
  if (!step) {
    throw new Error(
      "unknown directive; there are timeout TIME, sleep TIME, starttls, cert-valid TIME, ignore-case, whole-messages, crlf, lf, cr, close and closed",
    );
  }
  allowAtMost(0, "no argument");
  return step;
}

function parseCloseCode(text: string): number {
  if (/^\d+$/.test(text) && isCloseCode(Number(text))) return Number(text);
  throw new Error(`'${text}' is not a close code; a WebSocket can send 1000 to 1003, 1007 to 1014, and 3000 to 4999`);
}

function directiveWithoutArgument(name: string): StepContent | undefined {
  const ending = ENDINGS.get(name);
  if (ending) return { kind: "ending", ending };

  const kind = BARE_DIRECTIVES.find((each) => each === name);
  return kind && { kind };
}

/** The names that a step has in double braces, whether it uses or captures them. Those of $VARIABLES are included. */
export function namesInStep(step: Step): string[] {
  if ("parts" in step) return namesIn(step.parts);
  return step.kind === "pattern" ? namesInPattern(step.pattern) : [];
}

/** The environment variables that a script names, each with its $. */
export function variablesIn(steps: Step[]): string[] {
  return steps.flatMap(namesInStep).filter(isVariable);
}

/** The parts of a step that stand in the line as they are. Those of a JSON step do not, as JSON escapes them. */
function linePartsOf(step: Step): Part[] {
  return "parts" in step && !("template" in step) ? step.parts : [];
}

/** Whether a step has bytes that were given in hex. */
export function hasBytes(step: Step): boolean {
  return linePartsOf(step).some((part) => part.kind === "text" && part.bytes);
}

/** A \n in a regular expression, unless its backslash is escaped, or it is in a negated class such as [^\n]. */
const NEWLINE_IN_PATTERN = /(?<!\\|\[\^[^\]]*)\\n/;

/** Whether a step spells out a newline, and so describes more than one line. */
export function hasNewline(step: Step): boolean {
  if (step.kind === "pattern") return NEWLINE_IN_PATTERN.test(step.pattern.source);
  return linePartsOf(step).some((part) => part.kind === "text" && part.text.includes("\n"));
}

/** What can make a regular expression depend on where the text ends: $, \b, \B, a lookahead, or a group that captures. */
const NEEDS_END_OF_TEXT = /\$|\\[bB]|\(\?(?:[=!]|<\w)/;

/** Whether a step that matches the start of a line must match all of it too, as `< DATA ...` does. */
export function ignoresEndOfLine(step: Step): boolean {
  if (step.kind === "pattern") return !NEEDS_END_OF_TEXT.test(step.pattern.source);
  return step.kind === "line" && step.parts.at(-1)?.kind === "any";
}

/**
 * What arrives on a stream is matched one line at a time. So this turns each step that `side` must match, and that has
 * newlines in it, into one step for each of its lines.
 */
export function splitAtNewlines(steps: Step[], side: Side): Step[] {
  return steps.flatMap((step): Step | Step[] => {
    if (step.kind !== "line" || step.from === side) return step;

    // Bytes are matched as they are, so a CR before their LF stays a part of the line.
    const exact = step.unterminated && hasBytes(step);
    const { endedLines, rest } = splitTemplate(step.parts, exact ? "\n" : /\r?\n/);
    const ended = endedLines.map((parts) => ({ ...step, exact, parts, unterminated: false }));

    // A `<-` step whose text ends in a newline has nothing left to match after that newline.
    const endsAtNewline = step.unterminated && rest.length === 0 && ended.length > 0;
    return endsAtNewline ? ended : [...ended, { ...step, exact, parts: rest }];
  });
}

/** Splits a template into the lines that a `newline` ends, and the rest that follows the last of them. */
function splitTemplate(parts: Part[], newline: string | RegExp): { endedLines: Part[][]; rest: Part[] } {
  const endedLines: Part[][] = [];
  let current: Part[] = [];

  for (const part of parts) {
    if (part.kind !== "text") {
      current.push(part);
      continue;
    }
    for (const [index, text] of part.text.split(newline).entries()) {
      if (index > 0) {
        endedLines.push(current);
        current = [];
      }
      if (text) current.push({ ...part, text });
    }
  }
  return { endedLines, rest: current };
}

/** Applies --delay: puts a sleep of `ms` before each line that `side` sends, except for the first. */
export function paced(steps: Step[], side: Side, ms: number): Step[] {
  const isSent = (step: Step): boolean => (step.kind === "line" || step.kind === "json") && step.from === side;
  const firstSent = steps.find(isSent);

  return steps.flatMap((step): Step | Step[] => {
    if (!isSent(step) || step === firstSent) return step;
    const sleep: Step = { number: step.number, source: step.source, kind: "sleep", ms };
    return [sleep, step];
  });
}

/**
 * A server may send `OK` and `ERR boom` together. If the script matches the first and then only sends or closes, it
 * would be over before it had looked at the second. So where there is a `!` step, this puts a drain after the last step
 * that waits for the peer. A script whose very last step is such a wait is left alone: later lines do not count.
 */
export function withDrain(steps: Step[], side: Side): Step[] {
  const lastWait = steps.findLastIndex((step) => "from" in step && step.from !== side);
  const nextOwnStep = steps.slice(lastWait + 1).find((step) => "from" in step);
  const forbids = steps.some(({ kind }) => kind === "forbid");
  if (!forbids || !nextOwnStep) return steps;

  const drain: Step = { number: nextOwnStep.number, source: nextOwnStep.source, kind: "drain" };
  return steps.toSpliced(steps.indexOf(nextOwnStep), 0, drain);
}
