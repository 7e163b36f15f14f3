import { positiveTime, time } from "../../base/units.ts";
import { Pattern, regex } from "../../text/regex/pattern.ts";
import type { ProtocolName } from "../protocols/index.ts";
import { namesIn, type Part, parseTemplate, type Values } from "./template.ts";

export type Side = "client" | "server";

export type Step = { number: number; source: string } & (
  | { kind: "line"; from: Side; parts: Part[]; unterminated: boolean }
  | { kind: "pattern"; from: Side; pattern: RegExp }
  | { kind: "forbid"; parts: Part[] }
  | { kind: "close"; from: Side }
  | { kind: "timeout" | "sleep"; ms: number }
  | { kind: "skip" | "starttls" | "crlf" }
);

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
  if (variant === "~") return { ...place, kind: "pattern", from, pattern: regex(text) };
  if (mark)
    return { ...place, kind: "line", from, parts: parseTemplate(text, protocol), unterminated: variant === "-" };
  if (place.source.startsWith("!")) return { ...place, kind: "forbid", parts: parseTemplate(text, protocol) };
  const [name, argument, extra] = text.trim().split(/\s+/);
  if (name === "timeout" && !extra) return { ...place, kind: name, ms: positiveTime(argument ?? "") };
  if (name === "sleep" && !extra) return { ...place, kind: name, ms: time(argument ?? "") };
  if ((name === "starttls" || name === "crlf") && !argument) return { ...place, kind: name };
  if ((name === "close" || name === "closed") && !argument)
    return { ...place, kind: "close", from: name === "close" ? "client" : "server" };
  throw new Error("unknown directive; there are timeout TIME, sleep TIME, starttls, crlf, close and closed");
}

export function variablesIn(steps: Step[]): string[] {
  return steps.flatMap((step) => ("parts" in step ? namesIn(step.parts) : [])).filter((name) => name.startsWith("$"));
}

/** Throws unless `side` could play every step, given these values and what it captures on the way. */
export function checkScript(steps: Step[], side: Side, values: Values, secure: boolean): void {
  const known = new Set(values.keys());
  let [upgraded, closed] = [secure, false];
  for (const step of steps) {
    const refuse = (why: string): never => {
      throw new ScriptError(why, step);
    };
    if (closed && (step.kind === "line" || step.kind === "pattern" || step.kind === "starttls"))
      refuse("the connection is closed by then");
    if (step.kind === "starttls" && upgraded) refuse("the connection already uses TLS by then");
    upgraded ||= step.kind === "starttls";
    closed ||= step.kind === "close";
    if (step.kind === "pattern") {
      if (step.from === side)
        refuse(`as the ${side}, confab would have to send this line, and a pattern cannot be sent`);
      for (const name of new Pattern(step.pattern).names.keys()) known.add(name);
    }
    if (!("parts" in step)) continue;
    const spoilt = namesIn(step.parts).find((name) => /[\r\n\0]/.test(values.get(name) ?? ""));
    if (spoilt) refuse(`the value of ${spoilt} holds a CR, LF or NUL`);
    if (step.kind === "forbid") continue;
    const unset = namesIn(step.parts).find((name) => !known.has(name));
    if (step.from === side && unset)
      refuse(
        unset.startsWith("$")
          ? `the environment variable ${unset.slice(1)} is not set`
          : `nothing sets ${unset}; give --set ${unset}=VALUE`,
      );
    const last = step.parts.at(-1);
    if (
      step.from !== side &&
      step.unterminated &&
      last?.kind === "value" &&
      !known.has(last.name) &&
      !last.name.startsWith("$")
    )
      refuse("with no line ending, a capture needs text after it to say where it ends");
    for (const part of step.parts) if (part.kind === "value" && !part.name.startsWith("$")) known.add(part.name);
  }
}
