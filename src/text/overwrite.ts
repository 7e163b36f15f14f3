// A server's pager prints a prompt such as "--More--", and later moves the cursor back, erases the prompt, and goes on
// in the same line. This file works out what a terminal would be left showing of such a line.

/** Finds a backspace, a CR that is not part of CR LF, or an escape sequence that moves left (D) or erases (K). */
export const OVERWRITES = /[\b]|\r(?!\n)|\x1b\[\d*[DK]/;
/** One control sequence (ECMA-48, 5.4), or else one character. */
const TOKEN = /\x1b\[[0-?]*[ -/]*[@-~]|./gsu;
const MOVE_OR_ERASE = /^\x1b\[(\d*)([DK])$/;

/** The line after its moves and erasures have been carried out. Other escape sequences, such as colours, are kept. */
export function overwritten(text: string): string {
  if (!OVERWRITES.test(text)) return text;

  // What each column shows: one character, after the escape sequences that came just before it.
  const cells: string[] = [];
  let column = 0;
  // The escape sequences that wait for the next character.
  let sequences = "";

  for (const [token] of text.matchAll(TOKEN)) {
    const [, parameter, action] = MOVE_OR_ERASE.exec(token) ?? [];
    // A pager turns off its prompt's colours before it erases the prompt. With the prompt gone, that is not needed.
    if (token === "\r" || action) sequences = "";

    if (token === "\r") {
      column = 0;
    } else if (token === "\b" || action === "D") {
      const steps = Number(parameter) || 1;
      column = Math.max(0, column - steps);
    } else if (action === "K") {
      eraseInLine(cells, column, parameter);
    } else if (isSequence(token)) {
      sequences += token;
    } else {
      cells[column] = sequences + token;
      column++;
      sequences = "";
    }
  }
  return cells.join("").trimEnd() + sequences;
}

/** A character takes at most two UTF-16 code units, and a control sequence takes at least three. */
function isSequence(token: string): boolean {
  return token.length > 2;
}

/** ESC [ K erases from the cursor to the end of the line, ESC [ 1 K from the start to the cursor, and ESC [ 2 K all. */
function eraseInLine(cells: string[], column: number, parameter = ""): void {
  if (Number(parameter) === 0) cells.length = Math.min(cells.length, column);
  else if (parameter === "1") cells.fill(" ", 0, column + 1);
  else cells.fill(" ");
}
