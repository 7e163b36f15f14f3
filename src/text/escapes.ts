// Text from a peer may hold characters that command a terminal, or that disguise what a line says. This file replaces
// them with harmless notation: stand-ins such as ^[ for the screen, and \u escapes for JSON.

/**
 * A character that must not reach the screen as it is. These are the control characters other than tab; the
 * bidirectional embeddings, overrides and isolates, which can reorder a line; private-use and unassigned characters;
 * and lone surrogates.
 */
export const UNPRINTABLE = /[\0-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\p{Co}\p{Cn}\p{Cs}]/u;

/** Tells a terminal to turn on reverse video. */
export const REVERSE = "\x1b[7m";
/** Tells a terminal to turn off all colours and styles. */
export const RESET = "\x1b[0m";

const UNPRINTABLE_SEQUENCES = new RegExp(`${UNPRINTABLE.source}+`, "gu");

/** Caret notation for an ASCII control, such as ^[ for ESC, and otherwise the code point, such as <U+202E>. */
function standIn(character: string): string {
  const code = character.codePointAt(0) ?? 0;
  if (code < 0x80) return `^${String.fromCharCode(code ^ 0x40)}`;
  return `<U+${code.toString(16).toUpperCase().padStart(4, "0")}>`;
}

/**
 * Makes text safe for a terminal, by replacing each unprintable character with a stand-in. Each sequence of stand-ins
 * goes between `before` and `after`, so that a style can set it apart from text that really says "^[".
 */
export function visible(text: string, before = "", after = ""): string {
  return text.replace(UNPRINTABLE_SEQUENCES, (sequence) => before + Array.from(sequence, standIn).join("") + after);
}

/** JSON's escape for a UTF-16 code unit, such as \u001b. */
export function unicodeEscape(code: number): string {
  return `\\u${code.toString(16).padStart(4, "0")}`;
}

/**
 * Makes JSON safe to read with cat or tail, and leaves its meaning as it is. JSON allows DEL and the C1 controls in a
 * string, and CR between values, and a terminal may act on them. So the controls are escaped, and a CR becomes a space.
 */
export function escapeControls(json: string): string {
  return json.replace(/[\r\x7f-\x9f]/g, (control) => (control === "\r" ? " " : unicodeEscape(control.charCodeAt(0))));
}
