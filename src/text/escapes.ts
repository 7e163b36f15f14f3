/**
 * Control characters other than tab; the bidirectional embeddings, overrides and isolates, which can disguise a line;
 * private-use and unassigned characters; and lone surrogates.
 */
export const UNPRINTABLE = /[\0-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\p{Co}\p{Cn}\p{Cs}]/u;

export const REVERSE = "\x1b[7m";
export const RESET = "\x1b[0m";

const UNPRINTABLE_RUNS = new RegExp(`${UNPRINTABLE.source}+`, "gu");

function notation(code: number): string {
  if (code < 0x80) return `^${String.fromCharCode(code ^ 0x40)}`;
  return `<U+${code.toString(16).toUpperCase().padStart(4, "0")}>`;
}

/** Text that a terminal cannot take for a command. Each run of stand-ins goes between `before` and `after`. */
export function visible(text: string, before = "", after = ""): string {
  return text.replace(
    UNPRINTABLE_RUNS,
    (run) => before + Array.from(run, (each) => notation(each.codePointAt(0) ?? 0)).join("") + after,
  );
}

export function unicodeEscape(code: number): string {
  return `\\u${code.toString(16).padStart(4, "0")}`;
}

/** JSON allows DEL and the C1 controls in a string, and CR between values, but people read it with cat and tail. */
export function escapeControls(json: string): string {
  return json.replace(/[\r\x7f-\x9f]/g, (control) => (control === "\r" ? " " : unicodeEscape(control.charCodeAt(0))));
}
