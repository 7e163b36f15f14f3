// Writes text in roff, the language of manual pages, and converts Markdown to it. In roff, a line that begins with a
// dot or an apostrophe is a request to the formatter, and a backslash begins an escape.

/** The source of the manual page is wrapped at this width. The formatter fills the lines anew. */
const ROFF_WIDTH = 76;

/**
 * A formatter may print these as their typographic cousins, such as a hyphen for "-" or a curly quote for "'". A shell
 * would not take those for what was meant, so each is named exactly (groff_man_style(7), "Portability").
 */
const ESCAPES: Record<string, string> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  "`": "\\(ga",
  "^": "\\(ha",
  "~": "\\(ti",
};

/** Text that prints as it is. What is not ASCII is written by its code point, as not every formatter reads UTF-8. */
export function roffEscaped(text: string): string {
  return text.replace(/[\\\-'`^~]|[^\0-\x7f]/gu, (character) => {
    const hex = (character.codePointAt(0) ?? 0).toString(16).toUpperCase();
    return ESCAPES[character] ?? `\\[u${hex.padStart(4, "0")}]`;
  });
}

/** Plain text as the lines of a paragraph. */
export function roffParagraph(text: string): string {
  return filled(roffEscaped(text));
}

/** Wraps text that is escaped already. */
function filled(escaped: string): string {
  const oneLine = escaped.replaceAll("\n", " ");
  return withoutRequests(Bun.wrapAnsi(oneLine, ROFF_WIDTH, { hard: false }));
}

/** "\&" prints nothing, and keeps a dot at the start of a line from beginning a request. */
function withoutRequests(lines: string): string {
  return lines.replace(/^\./gm, "\\&.");
}

// Bun's renderer passes each element its children as one string. These marks, which no page holds, keep the parts of a
// table or a list apart within that string.
const END_OF_CELL = "\x1f";
const END_OF_ROW = "\x1e";
const START_OF_BLOCK = "\x1d";

/**
 * Converts Markdown to the body of one section of a manual page. Every heading becomes a subsection, code is bold, and a
 * link to another page names that page.
 */
export function roffFromMarkdown(markdown: string): string {
  const roff = Bun.markdown.render(markdown, {
    text: roffEscaped,
    codespan: (code) => `\\fB${code}\\fR`,
    strong: (text) => `\\fB${text}\\fR`,
    emphasis: (text) => `\\fI${text}\\fR`,
    link: linkText,
    heading: (text) => block(`.SS "${text.replaceAll('"', "\\(dq")}"`),
    paragraph: (text) => block(".PP", filled(text)),
    code: codeBlock,
    listItem,
    th: (cell) => cell + END_OF_CELL,
    td: (cell) => cell + END_OF_CELL,
    tr: (cells) => cells + END_OF_ROW,
    table: tableAsList,
  });
  // A heading begins a paragraph by itself, and mandoc's lint objects to a second beginning.
  return roff
    .replaceAll(START_OF_BLOCK, "")
    .replace(/^(\.SS .*\n)\.PP\n/gm, "$1")
    .trimEnd();
}

function block(...lines: string[]): string {
  return `${START_OF_BLOCK}${lines.join("\n")}\n`;
}

/** A link within the page needs no address. */
function linkText(text: string, { href }: { href: string }): string {
  const address = href.replace(/#.*/, "");
  return address ? `${text} (see ${roffEscaped(address)})` : text;
}

/** A block may show a confab script, where trailing spaces matter. A "\&" keeps the formatter from dropping them. */
function codeBlock(code: string): string {
  const lines = withoutRequests(code.replace(/\n$/, "")).replace(/[ \t]$/gm, "$&\\&");
  return block(".PP", ".RS 4", ".nf", lines, ".fi", ".RE");
}

/** An item begins with bare text, or with a paragraph if its list has blank lines. Further blocks are indented. */
function listItem(content: string): string {
  const [bareText = "", ...blocks] = content.split(START_OF_BLOCK);
  const text = bareText ? filled(bareText) : (blocks.shift() ?? "").replace(/^\.PP\n/, "").trimEnd();
  const rest = blocks.length > 0 ? [`.RS\n${blocks.join("")}.RE`] : [];
  return block(".IP \\(bu 2", text, ...rest);
}

/**
 * A table with long cells does not fit a terminal, so each row becomes a term, which is its first cell, with the others
 * below it. If there are several others, each is labelled with the heading of its column.
 */
function tableAsList(content: string): string {
  const [headings = [], ...rows] = content
    .split(END_OF_ROW)
    .slice(0, -1)
    .map((row) => row.split(END_OF_CELL).slice(0, -1));

  const items = rows.map(([term = "", ...cells]) => {
    const labelled = cells.map((cell, index) => (cell && cells.length > 1 ? `${headings[index + 1]}: ${cell}` : cell));
    const text = labelled.filter(Boolean).map(filled).join("\n.br\n");
    return block(".TP", withoutRequests(term) || "\\&", text || "\\&");
  });
  return items.join("");
}
