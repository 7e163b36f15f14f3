export function unicodeEscape(code: number): string {
  return `\\u${code.toString(16).padStart(4, "0")}`;
}

/** JSON allows DEL and the C1 controls in a string, and CR between values, but people read it with cat and tail. */
export function escapeControls(json: string): string {
  return json.replace(/[\r\x7f-\x9f]/g, (control) => (control === "\r" ? " " : unicodeEscape(control.charCodeAt(0))));
}
