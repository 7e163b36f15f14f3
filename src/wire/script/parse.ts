import { longTime, positiveTime, time } from "../../base/units.ts";
import { regex } from "../../text/regex/dialect.ts";
import type { ProtocolName } from "../protocols/index.ts";
import type { Part } from "./template.ts";
import { namesIn, namesInPattern, parseTemplate } from "./template.ts";

export type Side = "client" | "server";

export type Step = { number: number; source: string } & (
  | { kind: "line"; from: Side; parts: Part[]; unterminated: boolean; exact?: boolean }
  | { kind: "pattern"; from: Side; pattern: RegExp }
  | { kind: "forbid"; parts: Part[] }
  | { kind: "close"; from: Side }
  | { kind: "timeout" | "sleep" | "cert-valid"; ms: number }
  | { kind: "ending"; ending: string }
  | { kind: "skip" | (typeof SWITCHES)[number] }
);

const SWITCHES = ["starttls", "ignore-case", "whole-messages"] as const;
export const ENDINGS = new Map([
  ["crlf", "\r\n"],
  ["lf", "\n"],
  ["cr", "\r"],
]);

/** What is wrong with a script, and where. */
export class ScriptError extends Error {
  constructor(
    message: string,
    readonly step: Pick<Step, "number" | "source">,
  ) {
    super(message);
  }
}

export function parseScript(lines: string[], protocol?: ProtocolName): Step[] {
  return lines.flatMap((line, index) => {
    const place = { number: index + 1, source: line.trimStart() };
    if (place.source === "" || place.source.startsWith("#")) return [];
    try {
      return parseStep(place, protocol);
    } catch (error) {
      throw new ScriptError((error as Error).message, place);
    }
  });
}

function parseStep(place: Pick<Step, "number" | "source">, protocol: ProtocolName | undefined): Step {
  if (place.source.trim() === "...") return { ...place, kind: "skip" };
  const [, mark, variant, text = ""] = /^(?:([<>])([~-])?|[!*])(?: (.*))?$/s.exec(place.source) ?? [undefined, "none"];
  if (mark === "none") throw new Error("a step begins with >, <, >-, <-, >~, <~, ! or * and a space, or is ... alone");
  const from = mark === ">" ? "client" : "server";
  if (variant === "~") return { ...place, kind: "pattern", from, pattern: regex(text, { lenient: true }) };
  if (mark)
    return { ...place, kind: "line", from, parts: parseTemplate(text, protocol), unterminated: variant === "-" };
  if (place.source.startsWith("!")) return { ...place, kind: "forbid", parts: parseTemplate(text, protocol) };
  const [name = "", argument, extra] = text.trim().split(/\s+/);
  if (name === "timeout" && !extra) return { ...place, kind: name, ms: positiveTime(argument ?? "") };
  if (name === "sleep" && !extra) return { ...place, kind: name, ms: time(argument ?? "") };
  if (name === "cert-valid" && !extra) return { ...place, kind: name, ms: longTime(argument ?? "") };
  const [ending, kind] = [ENDINGS.get(name), SWITCHES.find((each) => each === name)];
  if (ending && !argument) return { ...place, kind: "ending", ending };
  if (kind && !argument) return { ...place, kind };
  if ((name === "close" || name === "closed") && !argument)
    return { ...place, kind: "close", from: name === "close" ? "client" : "server" };
  throw new Error(
    "unknown directive; there are timeout TIME, sleep TIME, starttls, cert-valid TIME, ignore-case, whole-messages, crlf, lf, cr, close and closed",
  );
}

/** The names and the $VARIABLES that a step uses or captures. */
export function namesInStep(step: Step): string[] {
  return "parts" in step ? namesIn(step.parts) : step.kind === "pattern" ? namesInPattern(step.pattern) : [];
}

export function variablesIn(steps: Step[]): string[] {
  return steps.flatMap(namesInStep).filter((name) => name.startsWith("$"));
}

export function hasBytes(step: Step): boolean {
  return "parts" in step && step.parts.some((part) => part.kind === "text" && part.bytes);
}

/** On a stream, a newline in a step that is to be matched ends a line, so the step stands for several. */
export function splitAtNewlines(steps: Step[], side: Side): Step[] {
  return steps.flatMap((step): Step | Step[] => {
    if (step.kind !== "line" || step.from === side) return step;
    const lines: Part[][] = [[]];
    // Bytes are matched as they are, so a CR before their LF stays a part of the line.
    const exact = step.unterminated && hasBytes(step);
    for (const part of step.parts) {
      const pieces =
        part.kind === "text" ? part.text.split(exact ? "\n" : /\r?\n/).map((text) => ({ ...part, text })) : [part];
      for (const [index, piece] of pieces.entries()) {
        if (index > 0) lines.push([]);
        if (piece.kind !== "text" || piece.text) lines.at(-1)?.push(piece);
      }
    }
    const rest = { ...step, exact, parts: lines.pop() ?? [] };
    const ended = lines.map((parts) => ({ ...step, exact, parts, unterminated: false }));
    return step.unterminated && rest.parts.length === 0 && ended.length > 0 ? ended : [...ended, rest];
  });
}

/** --delay: a wait before each line that this side sends, but for its first. */
export function paced(steps: Step[], side: Side, ms: number): Step[] {
  const sends = (step: Step): boolean => step.kind === "line" && step.from === side;
  const first = steps.find(sends);
  return steps.flatMap((step): Step | Step[] =>
    sends(step) && step !== first ? [{ number: step.number, source: step.source, kind: "sleep", ms }, step] : step,
  );
}

export function hasNewline(step: Step): boolean {
  if (step.kind === "pattern") return /(?<!\\|\[\^[^\]]*)\\n/.test(step.pattern.source);
  return "parts" in step && step.parts.some((part) => part.kind === "text" && part.text.includes("\n"));
}
