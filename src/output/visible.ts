import { UNPRINTABLE } from "../text/unprintable.ts";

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
