// The footer is the bottom of the screen, which is erased and drawn again as lines scroll by above it. It holds the
// "partial" (received text that has no line ending yet, such as a server's prompt), and below that our own prompt.
//
// There is no I/O here: the methods return the text and the escape sequences to write. To erase the footer, the cursor
// must go up to its first row, so this file works out where the terminal puts each character.

import { RESET, REVERSE, UNPRINTABLE, visible } from "../text/escapes.ts";
import { graphemes } from "./prompt/editor.ts";

/** The prompt and the typed text, split at the cursor. */
export interface PromptView {
  before: string;
  after: string;
}

export interface TerminalSize {
  columns: number;
  rows: number;
}

/** What the terminal answered after a resize, if it answered. */
export interface TerminalReports {
  /** The cursor's column, from 0. */
  column?: number;
  /** The secondary device attributes (DA2), such as "41;390;0", which tell one make of terminal from another. */
  identity?: string;
}

/** One character as the user sees it, with the number of columns that it takes. */
interface Cell {
  text: string;
  width: number;
}

/** Both count from 0, at the start of the text that is laid out. */
interface Position {
  row: number;
  column: number;
}

/** The footer as it was last drawn, on a screen of so many `columns`. `cursor` is an index into `prompt`. */
interface DrawnFooter {
  partial: Cell[];
  prompt: Cell[];
  cursor: number;
  columns: number;
}

/** The identities of xterm and PuTTY, which never rewrap their lines on a resize. */
const NEVER_REWRAPS = /^(?:41;|0;136;)/;
/** The identity of xterm.js, which rewraps all lines but the one that the cursor is on. */
const SPARES_CURSOR_LINE = /^0;276;/;

/**
 * A paste can be far longer than the screen, so only as much is laid out as could be seen. This is a generous guess
 * at the UTF-16 units in one column, where characters have combining marks or are joined emoji.
 */
const MAX_UNITS_PER_COLUMN = 8;

// The final characters of the sequences that move the cursor: CUU and CUF of ECMA-48.
const UP = "A";
const RIGHT = "C";
const ERASE_DOWN = "\x1b[J";
const ERASE_TO_END_OF_ROW = "\x1b[K";

/** Draws the footer, and remembers enough of it to erase it again. */
export class Footer {
  private drawn: DrawnFooter | undefined;
  /** How far up from the cursor the footer begins. */
  private rowsAboveCursor = 0;

  /** @param styled Whether the terminal takes escape sequences. */
  constructor(private readonly styled: boolean) {}

  /** What erases the footer as last drawn, and leaves the cursor where it began. */
  erasure(): string {
    const { drawn } = this;
    if (!drawn) return "";
    if (!this.styled) return `\r${" ".repeat(widthOf(drawn.prompt))}\r`;
    // tmux takes erasing down from the top left corner for a clearing of the screen, and saves the screen to its
    // history. The footer may begin in that corner, so this erases down from the second column, and then the first row.
    const toFirstRow = `\r${move(this.rowsAboveCursor, UP)}`;
    return `${toFirstRow}\x1b[${RIGHT}${ERASE_DOWN}\r${ERASE_TO_END_OF_ROW}`;
  }

  /** Call this once the footer has been erased, if it is not drawn again at once. */
  forget(): void {
    this.drawn = undefined;
  }

  /** What draws the footer from the start of an empty row, and leaves the cursor at its place in the prompt. */
  draw(partialText: string, view: PromptView | undefined, { columns, rows }: TerminalSize): string {
    this.forget();
    if (!partialText && !view) return "";
    if (!this.styled) return this.drawPlain(partialText, view, columns);

    // What has scrolled off the top could not be erased, so the footer is kept shorter than the screen. The partial
    // gets a third of the rows at most, and the prompt gets all but one of the rest.
    const partial = fitRows(cellsOf(partialText.replaceAll("\t", " ")), 0, columns, Math.floor(rows / 3)).cells;
    const partialRows = rowsOf(partial, columns);
    const maxLength = MAX_UNITS_PER_COLUMN * columns * rows;
    const before = cellsOf(view?.before.slice(-maxLength) ?? "");
    const after = cellsOf(view?.after.slice(0, maxLength) ?? "");
    const { cells: prompt, cursor } = fitRows([...before, ...after], before.length, columns, rows - partialRows - 1);

    const positions = layOut(prompt, columns);
    const target = positions[cursor] as Position;
    const end = positions.at(-1) as Position;
    this.drawn = { partial, prompt, cursor, columns };
    this.rowsAboveCursor = partialRows + target.row;

    const partialLine = partial.length > 0 ? `${textOf(partial)}\r\n` : "";
    // After a full row, the cursor stays in its last column until more is written. A space takes it to the next row.
    const forceWrap = end.row > 0 && end.column === 0 ? " \r" : "";
    const toTarget = cursor < prompt.length ? `\r${move(end.row - target.row, UP)}${move(target.column, RIGHT)}` : "";
    return partialLine + textOf(prompt) + forceWrap + toTarget;
  }

  /** Whether, at the new width, where the footer begins depends on what kind of terminal this is. */
  dependsOnTerminal(columns: number): boolean {
    const { drawn } = this;
    if (!drawn || !this.styled || columns === drawn.columns) return false;
    const cursorRow = (width: number): number | undefined => layOut(drawn.prompt, width)[drawn.cursor]?.row;
    if (cursorRow(columns) !== cursorRow(drawn.columns)) return true;
    return rowsOf(drawn.partial, columns) !== rowsOf(drawn.partial, drawn.columns);
  }

  /**
   * Works out where the footer begins after a resize. Some terminals rewrap their lines to the new width, and some keep
   * the rows as they were. The cursor's new column usually tells which. Where it does not, the identity decides.
   */
  resized(columns: number, { column, identity }: TerminalReports): void {
    if (!this.drawn || !this.dependsOnTerminal(columns)) return;
    const { partial, prompt, cursor, columns: oldColumns } = this.drawn;
    const cursorIfKept = layOut(prompt, oldColumns)[cursor] as Position;
    const cursorIfRewrapped = layOut(prompt, columns)[cursor] as Position;
    const looksKept = column === Math.min(cursorIfKept.column, columns - 1);
    const looksRewrapped = column === cursorIfRewrapped.column;

    const rewrapsPartial = !NEVER_REWRAPS.test(identity ?? "");
    const knownToRewrapPrompt = identity !== undefined && rewrapsPartial && !SPARES_CURSOR_LINE.test(identity);
    const rewrapsPrompt = looksKept === looksRewrapped ? knownToRewrapPrompt : looksRewrapped;

    const partialRows = rowsOf(partial, rewrapsPartial ? columns : oldColumns);
    this.rowsAboveCursor = partialRows + (rewrapsPrompt ? cursorIfRewrapped : cursorIfKept).row;
  }

  /** A dumb terminal gets one row that scrolls sideways, drawn with nothing but CR. */
  private drawPlain(partialText: string, view: PromptView | undefined, columns: number): string {
    const lead = `${partialText}${partialText && view ? "  " : ""}${view?.before ?? ""}`;
    const before = cellsOf(visible(lead.slice(-2 * columns)).replaceAll("\t", " "));
    const after = cellsOf(visible(view?.after.slice(0, columns) ?? "").replaceAll("\t", " "));
    while (before.length > 0 && widthOf(before) >= columns) before.shift();
    while (after.length > 0 && widthOf(before) + widthOf(after) >= columns) after.pop();
    this.drawn = { partial: [], prompt: [...before, ...after], cursor: before.length, columns };
    // The only way to move the cursor back is to write the text before it again.
    return textOf(before) + (after.length > 0 ? `${textOf(after)}\r${textOf(before)}` : "");
  }
}

/** A terminal takes a count of 0 for 1, so no move must be no sequence. */
function move(count: number, direction: typeof UP | typeof RIGHT): string {
  return count > 0 ? `\x1b[${count}${direction}` : "";
}

/** A tab or a control character becomes a stand-in such as ^I, in reverse video, with a cell for each character. */
function cellsOf(text: string): Cell[] {
  return graphemes(text).flatMap((grapheme) => {
    if (grapheme !== "\t" && !UNPRINTABLE.test(grapheme)) return { text: grapheme, width: Bun.stringWidth(grapheme) };
    const standIn = grapheme === "\t" ? "^I" : visible(grapheme);
    return Array.from(standIn, (each) => ({ text: REVERSE + each + RESET, width: Bun.stringWidth(each) }));
  });
}

/** Neighbouring cells in reverse video share one pair of escape sequences. */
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
    if (column + width > columns) {
      row++;
      column = 0;
    }
    const position = { row, column };
    column += width;
    return position;
  });
}

function rowsOf(cells: Cell[], columns: number): number {
  return (layOut(cells, columns)[cells.length - 1]?.row ?? -1) + 1;
}

/** Cuts the cells down to `maxRows` rows that include the cursor's, and gives the cursor's index in what is left. */
function fitRows(cells: Cell[], cursor: number, columns: number, maxRows: number): { cells: Cell[]; cursor: number } {
  const positions = layOut(cells, columns);
  const height = Math.max(1, maxRows);
  const firstRow = Math.max(0, (positions[cursor] as Position).row - height + 1);
  const from = positions.findIndex(({ row }) => row >= firstRow);
  const to = positions.findIndex(({ row }) => row >= firstRow + height);
  return { cells: cells.slice(from, to < 0 ? undefined : to), cursor: cursor - from };
}
