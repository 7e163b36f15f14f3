// The footer is the part of the screen that is redrawn: unterminated text, and the prompt below it.

import { RESET, REVERSE, UNPRINTABLE, visible } from "../text/escapes.ts";
import { graphemes } from "./prompt/editor.ts";

/** The prompt and the typed text, split at the cursor. */
export interface PromptView {
  before: string;
  after: string;
}

export interface Size {
  columns: number;
  rows: number;
}

/** What the terminal answered after a resize, if it answered. */
export interface Reports {
  column?: number;
  identity?: string;
}

interface Cell {
  text: string;
  width: number;
}

interface Position {
  row: number;
  column: number;
}

/** By their secondary device attributes: xterm and PuTTY never rewrap, and xterm.js spares the cursor's line. */
const NEVER_REWRAPS = /^(?:41;|0;136;)/;
const SPARES_CURSOR_LINE = /^0;276;/;

export class Footer {
  private drawn: { partial: Cell[]; prompt: Cell[]; cursor: number; columns: number } | undefined;
  private rowsAboveCursor = 0;

  constructor(private readonly styled: boolean) {}

  /** What erases the footer as last drawn, and leaves the cursor where it began. */
  erasure(): string {
    const { drawn } = this;
    if (!drawn) return "";
    if (!this.styled) return `\r${" ".repeat(widthOf(drawn.prompt))}\r`;
    // Clearing down from the first column of the top row would make tmux save the screen to its history.
    return `\r${move(this.rowsAboveCursor, "A")}\x1b[C\x1b[J\r\x1b[K`;
  }

  forget(): void {
    this.drawn = undefined;
  }

  draw(partialText: string, view: PromptView | undefined, { columns, rows }: Size): string {
    this.forget();
    if (!partialText && !view) return "";
    if (!this.styled) return this.drawPlain(partialText, view, columns);
    // What has scrolled off the top could not be erased, so the footer is kept shorter than the screen.
    const partial = fitRows(cellsOf(partialText.replaceAll("\t", " ")), 0, columns, Math.floor(rows / 3)).cells;
    const partialRows = rowsOf(partial, columns);
    const reach = 8 * columns * rows;
    const before = cellsOf(view?.before.slice(-reach) ?? "");
    const whole = [...before, ...cellsOf(view?.after.slice(0, reach) ?? "")];
    const { cells: prompt, cursor } = fitRows(whole, before.length, columns, rows - partialRows - 1);
    const positions = layOut(prompt, columns);
    const target = positions[cursor] as Position;
    const last = positions.at(-1) as Position;
    this.drawn = { partial, prompt, cursor, columns };
    this.rowsAboveCursor = partialRows + target.row;

    // After a full row the cursor hangs in its last column until something more is written.
    const wrap = last.row > 0 && last.column === 0 ? " \r" : "";
    const back = cursor < prompt.length ? `\r${move(last.row - target.row, "A")}${move(target.column, "C")}` : "";
    return (partial.length > 0 ? `${textOf(partial)}\r\n` : "") + textOf(prompt) + wrap + back;
  }

  /** Whether, at the new width, where the footer begins depends on what kind of terminal this is. */
  dependsOnTerminal(columns: number): boolean {
    const { drawn } = this;
    if (!drawn || !this.styled || columns === drawn.columns) return false;
    const row = (width: number): number | undefined => layOut(drawn.prompt, width)[drawn.cursor]?.row;
    return (
      row(columns) !== row(drawn.columns) || rowsOf(drawn.partial, columns) !== rowsOf(drawn.partial, drawn.columns)
    );
  }

  /** Some terminals rewrap their lines on a resize and some do not. Where the cursor is now tells which. */
  resized(columns: number, { column, identity }: Reports): void {
    if (!this.drawn || !this.dependsOnTerminal(columns)) return;
    const { partial, prompt, cursor, columns: oldColumns } = this.drawn;
    const kept = layOut(prompt, oldColumns)[cursor] as Position;
    const rewrapped = layOut(prompt, columns)[cursor] as Position;
    const fitsKept = column === Math.min(kept.column, columns - 1);
    const fitsRewrapped = column === rewrapped.column;
    const rewrapsOthers = !NEVER_REWRAPS.test(identity ?? "");
    const byIdentity = identity !== undefined && rewrapsOthers && !SPARES_CURSOR_LINE.test(identity);
    const rewraps = fitsKept === fitsRewrapped ? byIdentity : fitsRewrapped;
    this.rowsAboveCursor = rowsOf(partial, rewrapsOthers ? columns : oldColumns) + (rewraps ? rewrapped : kept).row;
  }

  /** A dumb terminal gets one row that scrolls sideways, drawn with nothing but CR. */
  private drawPlain(partialText: string, view: PromptView | undefined, columns: number): string {
    const lead = `${partialText}${partialText && view ? "  " : ""}${view?.before ?? ""}`;
    const before = cellsOf(visible(lead.slice(-2 * columns)).replaceAll("\t", " "));
    const after = cellsOf(visible(view?.after.slice(0, columns) ?? "").replaceAll("\t", " "));
    while (before.length > 0 && widthOf(before) >= columns) before.shift();
    while (after.length > 0 && widthOf(before) + widthOf(after) >= columns) after.pop();
    this.drawn = { partial: [], prompt: [...before, ...after], cursor: before.length, columns };
    return textOf(before) + (after.length > 0 ? `${textOf(after)}\r${textOf(before)}` : "");
  }
}

function move(count: number, direction: "A" | "C"): string {
  return count > 0 ? `\x1b[${count}${direction}` : "";
}

function cellsOf(text: string): Cell[] {
  return graphemes(text).flatMap((grapheme) => {
    if (grapheme !== "\t" && !UNPRINTABLE.test(grapheme)) return { text: grapheme, width: Bun.stringWidth(grapheme) };
    const standIn = grapheme === "\t" ? "^I" : visible(grapheme);
    return Array.from(standIn, (each) => ({ text: REVERSE + each + RESET, width: Bun.stringWidth(each) }));
  });
}

function textOf(cells: Cell[]): string {
  return cells
    .map(({ text }) => text)
    .join("")
    .replaceAll(RESET + REVERSE, "");
}

function widthOf(cells: Cell[]): number {
  return cells.reduce((sum, { width }) => sum + width, 0);
}

/** Where each cell lands, and then where a further one would. A wide cell does not straddle two rows. */
function layOut(cells: Cell[], columns: number): Position[] {
  let row = 0;
  let column = 0;
  return [...cells, { text: "", width: 1 }].map(({ width }) => {
    if (column + width > columns) [row, column] = [row + 1, 0];
    column += width;
    return { row, column: column - width };
  });
}

function rowsOf(cells: Cell[], columns: number): number {
  return (layOut(cells, columns)[cells.length - 1]?.row ?? -1) + 1;
}

/** At most `maxRows` rows of the cells, the cursor's among them. */
function fitRows(cells: Cell[], cursor: number, columns: number, maxRows: number): { cells: Cell[]; cursor: number } {
  const positions = layOut(cells, columns);
  const height = Math.max(1, maxRows);
  const firstRow = Math.max(0, (positions[cursor] as Position).row - height + 1);
  const from = positions.findIndex(({ row }) => row >= firstRow);
  const to = positions.findIndex(({ row }) => row >= firstRow + height);
  return { cells: cells.slice(from, to < 0 ? undefined : to), cursor: cursor - from };
}
