// The report of a failed script quotes the step and the line that came. Sometimes that does not show what is wrong: the
// two may differ only in a space, or far along a long line, or deep in some JSON. This file words the notes for those cases.

import { unicodeEscape } from "../../text/escapes.ts";
import type { Safe } from "../secrets/safe.ts";
import type { Fault, Wanted } from "./actions.ts";
import { foldCase } from "./glob.ts";
import { parseJson } from "./json-value.ts";

/** A difference that lies further along a line than this is hard to find by eye. */
const FAR_COLUMN = 40;
/** A note quotes this much on each side of a difference. */
const CONTEXT_LENGTH = 16;
/** A note quotes this much of a JSON value. */
const MAX_VALUE_LENGTH = 80;
/** White space, control and format characters, such as a tab, a no-break space or a byte order mark. */
const INVISIBLE = /[\s\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** What the notes are made from, besides the fault. */
export interface Evidence {
  /** Masks the secrets in a text. Each text is masked whole before it is cut, as half a secret would not be recognised. */
  mask(text: string): Safe<string>;
  /** The step has a password written in it, so no note may quote from the step. */
  stepHoldsSecret: boolean;
  /** The last few lines that the peer sent, oldest first. */
  peerLines: string[];
}

/** The notes on a step that did not get the text that it waited for. */
export function notesOn(fault: Fault, evidence: Evidence): string[] {
  const { cause, step, got, wanted } = fault;
  if (!("from" in step) || step.kind === "close") return [];
  if (wanted?.kind === "json") return jsonNotes(wanted, fault, evidence);

  const lacksLineEnding = cause === "timeout" && got !== undefined && !(step.kind === "line" && step.unterminated);
  if (lacksLineEnding) {
    const mark = step.from === "server" ? "<-" : ">-";
    return [`that text has no line ending, and this step waits for one; ${mark} matches text that has none`];
  }

  if (!wanted) return got === undefined ? [] : patternNotes(evidence.mask(got));
  if (evidence.stepHoldsSecret) return [];
  // After `...`, the line that nearly matched has been skipped.
  const line = got ?? evidence.peerLines.findLast((each) => looksTheSame(each, wanted.literals));
  return line === undefined ? [] : textNotes(wanted, line, evidence);
}

function jsonNotes({ miss }: Wanted & { kind: "json" }, { cause, got = "" }: Fault, evidence: Evidence): string[] {
  if (cause === "wrong" && parseJson(got) === undefined) {
    const isBinary = got.startsWith("[binary, ");
    return [isBinary ? "a JSON step matches only a text message" : "that is not JSON, or not all of it has come"];
  }
  if (!miss) return [];

  const { mask, stepHoldsSecret } = evidence;
  const { line, difference } = miss;
  // With a wrong line, the report quotes the JSON. After a timeout or a close, the note must say which it means.
  const which = cause === "wrong" ? "" : "in the JSON that came nearest, ";
  const place = which + (difference.path || "the value");
  // A rule such as --redact finds a secret by the text around it, and would not find it in a value that stands alone.
  const lineHoldsSecret = mask(line) !== line;
  if (stepHoldsSecret || lineHoldsSecret) return [`${mask(place)} differs`];

  const show = (value: string): string => spelledOut(shortened(mask(value)));
  return [`${mask(place)} differs: expected ${show(difference.expected)}, got ${show(difference.got)}`];
}

/** Nobody can say where a regular expression went wrong, but the line may hold something that cannot be seen. */
function patternNotes(line: string): string[] {
  // A single space between two words is not suspect, so it is covered up first.
  const column = line.replace(/(?<=\S) (?=\S)/g, "_").search(INVISIBLE);
  return column < 0 ? [] : [`the line has ${excerpt(line, column)} at character ${column + 1}`];
}

/** `literals` are the texts before, between and after the step's wildcards. The first and the last may be empty. */
function textNotes({ literals, anyCase }: Wanted & { kind: "text" }, got: string, { mask }: Evidence): string[] {
  const line = mask(got);
  const comparable = anyCase ? foldCase(line) : line;
  const start = mask(literals[0] ?? "");
  const end = mask(literals.at(-1) ?? "");

  const isExact = literals.length === 1;
  if (isExact || !comparable.startsWith(start)) {
    const column = sharedPrefixLength(start, comparable);
    const isHardToSee = column > FAR_COLUMN || isSubtle(start[column]) || isSubtle(line[column]);
    if (!isHardToSee || start === comparable) return [];
    return [`they differ at character ${column + 1}: expected ${excerpt(start, column)}, got ${excerpt(line, column)}`];
  }

  if (comparable.endsWith(end)) return patternNotes(line);
  const isHardToSee = line.length > FAR_COLUMN || [...line.slice(-end.length), ...end].some(isSubtle);
  if (!isHardToSee) return [];
  return [`they differ at the end: expected ${excerpt(end, end.length)}, got ${excerpt(line, line.length)}`];
}

/** Whether a character cannot be seen, or may look just like another, as Cyrillic and Latin letters do. */
function isSubtle(character: string | undefined): boolean {
  return character !== undefined && !/[!-~]/.test(character);
}

function looksTheSame(line: string, literals: string[]): boolean {
  const visible = (text: string): string => text.replace(INVISIBLE, "");
  const [start = ""] = literals;
  if (literals.length === 1) return visible(line) === visible(start);
  return visible(start) !== "" && visible(line).startsWith(visible(start));
}

function sharedPrefixLength(a: string, b: string): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** The text around a column, in quotes, with an escape for each character that is not plain ASCII. */
function excerpt(text: string, column: number): string {
  const from = Math.max(0, column - CONTEXT_LENGTH);
  const to = column + CONTEXT_LENGTH;
  const quoted = JSON.stringify(text.slice(from, to)).replace(/[^ -~]/g, escapeOf);
  return `${from > 0 ? "…" : ""}${quoted}${to < text.length ? "…" : ""}`;
}

function spelledOut(json: string): string {
  return json.replace(INVISIBLE, (character) => (character === " " ? character : character.replace(/./gs, escapeOf)));
}

function escapeOf(codeUnit: string): string {
  return unicodeEscape(codeUnit.charCodeAt(0));
}

function shortened(text: string): string {
  return text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : text;
}
