// The last step of --pretty, which sees that only confab decides where a row of output begins.
//
// A terminal goes on with a long line at the left edge of the next row. Whoever pads a message to the right length could
// so begin a row with text that reads as someone else's line. So confab breaks long lines first, and marks each further row.
// A program that reads the output may also end a line at U+2028 or U+2029, as Python's splitlines() does, so those are escaped.

import type { ByteSink } from "../text/byte-sink.ts";
import { RESET } from "../text/escapes.ts";
import { stdout, terminalSize } from "./stdio.ts";

/** No line of --pretty begins with a space. */
const CONTINUATION = "    | ";
/** Terminals have a tab stop at every eighth column. */
const TAB_COLUMNS = 8;
/** The first character that takes two columns (Unicode's EastAsianWidth.txt). */
const FIRST_WIDE_CHARACTER = 0x1100;
/** How many of a line's latest colour codes are repeated on its next row. Real lines have fewer in force at once. */
const MAX_CARRIED_STYLES = 16;
/** A control sequence, which in rendered text is always one that confab has written, or else one character. */
const SEQUENCE_OR_CHARACTER = /\x1b\[[0-?]*[@-~]|./gsu;
/** Unicode's line and paragraph separators. Only --pretty replaces them: other output may be JSON that holds them. */
const SEPARATORS = [
  { bytes: Buffer.from("\u2028"), standIn: "<U+2028>" },
  { bytes: Buffer.from("\u2029"), standIn: "<U+2029>" },
];

/** Rewrites the rendered lines that `sink` holds from byte `from` on. */
export function guardChatRows(sink: ByteSink, from: number): void {
  if (sink.length === from) return;
  escapeSeparators(sink, from);
  if (stdout.isTerminal) wrapLines(sink, from);
}

/** One search of all the output costs far less than a look at each line. */
function escapeSeparators(sink: ByteSink, from: number): void {
  for (const { bytes, standIn } of SEPARATORS) {
    const rendered = sink.contents().subarray(from);
    if (!rendered.includes(bytes)) continue;
    // Latin-1 has one character for each byte, so the other bytes come back unchanged.
    const escaped = rendered.toString("latin1").replaceAll(bytes.toString("latin1"), standIn);
    sink.length = from;
    sink.append(Buffer.from(escaped, "latin1"));
  }
}

function wrapLines(sink: ByteSink, from: number): void {
  const { columns } = terminalSize();
  const lines = sink.bytes.toString("utf8", from, sink.length).split("\n");
  sink.length = from;
  sink.text(lines.map((line) => wrapped(line, columns)).join("\n"));
}

/** A rendered line as rows that fit in `columns`. A row ends after a space, if it has one in its second half. */
export function wrapped(line: string, columns: number): string {
  const pieces = line.match(SEQUENCE_OR_CHARACTER) ?? [];
  let end = endOfRow(pieces, 0, columns);
  if (end === pieces.length) return line;

  let row = pieces.slice(0, end);
  let text = row.join("");
  let styles: string[] = [];
  while (end < pieces.length) {
    styles = [...styles, ...row.filter(isStyle)].slice(-MAX_CARRIED_STYLES);
    const start = end;
    end = endOfRow(pieces, start, columns - CONTINUATION.length);
    row = pieces.slice(start, end);
    // The mark stands outside the peer's colours, which could make it invisible.
    text += `${styles.length > 0 ? RESET : ""}\n${CONTINUATION}${styles.join("")}${row.join("")}`;
  }
  return text;
}

/** The index after the last piece of the row that begins at `start`. A row takes at least one piece, however narrow it is. */
function endOfRow(pieces: string[], start: number, columns: number): number {
  let used = 0;
  let afterSpace: number | undefined;
  for (let index = start; index < pieces.length; index++) {
    const piece = pieces[index] ?? "";
    used += mostColumnsOf(piece);
    if (used > columns && index > start) return afterSpace ?? index;
    if (piece === " " && used > columns / 2) afterSpace = index + 1;
  }
  return pieces.length;
}

/**
 * Terminals disagree on the width of emoji, fillers and joiners, and a row that is wider than we think is wrapped by the
 * terminal after all. So each character counts for the most that it may take, and some rows end a little early.
 */
function mostColumnsOf(piece: string): number {
  if (piece.startsWith("\x1b")) return 0;
  if (piece === "\t") return TAB_COLUMNS;
  return piece.charCodeAt(0) < FIRST_WIDE_CHARACTER ? 1 : 2;
}

function isStyle(piece: string): boolean {
  return piece.startsWith("\x1b") && piece.endsWith("m");
}
