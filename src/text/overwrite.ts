// What a terminal would leave of a line in which a pager has moved back and erased its prompt.

/** A backspace, a CR that ends no line, and the sequences that move left or erase. */
export const OVERWRITES = /[\b]|\r(?!\n)|\x1b\[\d*[DK]/;
const TOKEN = /\x1b\[[0-?]*[ -/]*[@-~]|./gsu;

export function overwritten(text: string): string {
  if (!OVERWRITES.test(text)) return text;
  const cells: string[] = [];
  /** Other sequences, such as colours, go with the next character. */
  let [column, lead] = [0, ""];
  for (const [token] of text.matchAll(TOKEN)) {
    const [, count, action] = /^\x1b\[(\d*)([DK])$/.exec(token) ?? [];
    if (token === "\r") column = 0;
    else if (token === "\b" || action === "D") column = Math.max(0, column - (Number(count) || 1));
    else if (action === "K" && !Number(count)) cells.length = Math.min(cells.length, column);
    else if (action === "K") cells.fill(" ", 0, count === "1" ? column + 1 : undefined);
    else if (token.length > 2) lead += token;
    else [cells[column++], lead] = [lead + token, ""];
    // What ended the colours of an erased prompt has nothing left to end.
    if (token === "\r" || action) lead = "";
  }
  return cells.join("").trimEnd() + lead;
}
