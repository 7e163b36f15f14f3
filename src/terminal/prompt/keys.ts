// Decodes the bytes that a terminal sends into typed text, named keys, and the terminal's answers to queries.
//
// Special keys come as escape sequences of two kinds: CSI, which begins with ESC [, and SS3, which begins with ESC O.
// Either has optional parameters and then one "final" character. Terminals differ in the details, so this file takes
// the forms of xterm, rxvt and the Linux console alike, and does not consult terminfo.
//
// Some terminals can also send an ordinary key, such as Ctrl-A, as a sequence that spells out its code and modifiers.
// That is an "extended key", and extended-keys.ts turns it back into the ordinary bytes.

import { heldModifiers, ordinaryForm } from "./extended-keys.ts";

export type Key =
  | { type: "text"; text: string }
  /** "enter", "left", "ctrl-a", "alt-b" and the like. */
  | { type: "key"; name: string }
  /** This and the next are answers to the queries that screen.ts makes after a resize. */
  | { type: "cursor-report"; column: number }
  /** The secondary device attributes (DA2), such as "41;390;0", which tell one make of terminal from another. */
  | { type: "identity-report"; identity: string };

const ESC = "\x1b";
const CTRL_V = "\x16";
/** In bracketed paste mode, the terminal puts pasted text between these two. */
const PASTE_START = "\x1b[200~";
const PASTE_END = "\x1b[201~";
/** Longer than any key or report, and than anything that the two patterns below can match. */
const MAX_SEQUENCE_LENGTH = 64;

/**
 * A whole CSI or SS3 sequence. A second ESC before it means Alt. In ECMA-48, $ cannot be a final character, but rxvt
 * ends some keys with it, so here it is one.
 */
const SEQUENCE = /\x1b\x1b?(?:\[\[?[0-?]{0,56}[$@-~]|O[0-9;]{0,8}[@-~])/y;
/** The start of such a sequence, whose rest may come in the next read. */
const UNFINISHED = /^\x1b\x1b?(?:\[\[?[0-?]{0,56}|O[0-9;]{0,8})?$/;
/** The same for an extended key. Unlike other sequences, that is decoded also in a paste and after Ctrl-V. */
const UNFINISHED_EXTENDED = /^\x1b(?:\[[\d:;]{0,56})?$/;
const PLAIN_TEXT = /[^\0-\x1f\x7f]+/y;
const PASTED_TEXT = /[^\r\n\x1b]+/y;

/** The keys that are known by their final character, as ESC [ A is Up. */
const BY_FINAL: Record<string, string> = { A: "up", B: "down", C: "right", D: "left", H: "home", F: "end", M: "enter" };
/** The finals of rxvt's arrows with Ctrl (in SS3) or with Shift (in CSI). */
const RXVT_ARROWS = "abcd";
/** What the keypad sends in application mode, after ESC O, and what is printed on each key. */
const KEYPAD = { finals: "jklmnopqrstuvwxyX", faces: "*+,-./0123456789=" };
/** The keys that are known by their first parameter, as ESC [ 3 ~ is Delete. */
const BY_NUMBER: Record<string, string> = { 1: "home", 7: "home", 4: "end", 8: "end", 3: "delete" };
const BY_CHARACTER: Record<string, string> = { "\t": "tab", "\x7f": "backspace", "\b": "backspace" };

/**
 * Gives the same keys however the bytes are split into chunks. So there is no timeout for a lone Escape: it waits for
 * the next key, and acts as Alt for it.
 */
export class KeyDecoder {
  private readonly utf8 = new TextDecoder("utf-8", { ignoreBOM: true });
  /** The start of an escape sequence that the last chunk ended in. */
  private unread = "";
  private pasting = false;
  /** The last key was Ctrl-V, which makes the next character plain text, unless that is an LF. */
  private quoting = false;
  /** The last character was a CR, so an LF now belongs to the same Enter. */
  private afterCr = false;

  push(chunk: Uint8Array): Key[] {
    const input = this.unread + this.utf8.decode(chunk, { stream: true });
    const keys: Key[] = [];
    let at = 0;
    while (at < input.length) {
      const length = this.decodeNext(input, at, keys);
      if (length === 0) break;
      at += length;
    }
    this.unread = input.slice(at);
    return keys;
  }

  /** Adds what is at `at` to `keys`, and returns its length. That is 0 if the rest of a sequence is still to come. */
  private decodeNext(input: string, at: number, keys: Key[]): number {
    const character = input.charAt(at);
    const { afterCr, quoting } = this;
    this.afterCr = character === "\r";
    this.quoting = false;
    if (character === "\r" || character === "\n") {
      if (quoting && character === "\r") keys.push({ type: "text", text: character });
      else if (character === "\r" || !afterCr) keys.push({ type: "key", name: "enter" });
      return 1;
    }
    if (character === ESC) {
      const rest = input.slice(at, at + MAX_SEQUENCE_LENGTH);
      // `afterCr` and `quoting` are put back for now. The sequence may have yet to come whole. Or it may be an extended
      // key, which is decoded again as the ordinary key that it stands for, and that key must find them unchanged.
      this.afterCr = afterCr;
      this.quoting = quoting;
      if (UNFINISHED_EXTENDED.test(rest)) return 0;
      const extendedLength = this.decodeExtendedKey(rest, keys);
      if (extendedLength !== undefined) return extendedLength;
      this.afterCr = false;
      this.quoting = false;
      if (!quoting) return this.decodeEscape(rest, keys);
    }
    const text = matchAt(this.pasting ? PASTED_TEXT : PLAIN_TEXT, input, at) ?? (quoting ? character : undefined);
    if (text) keys.push({ type: "text", text });
    else if (character === CTRL_V) this.quoting = true;
    else keys.push({ type: "key", name: controlKeyName(character) });
    return text?.length ?? 1;
  }

  /** Decodes an extended key as the ordinary one that it stands for. Returns undefined if `input` does not begin with one. */
  private decodeExtendedKey(input: string, keys: Key[]): number | undefined {
    const sequence = matchAt(SEQUENCE, input, 0);
    const ordinary = sequence && ordinaryForm(sequence);
    if (!sequence || ordinary === undefined) return undefined;

    // Alt with [ or O would look like the start of a sequence. Neither means anything at the prompt.
    let at = UNFINISHED.test(ordinary) ? ordinary.length : 0;
    while (at < ordinary.length) {
      const length = this.decodeNext(ordinary, at, keys);
      // Nothing more of this key will come, so an unfinished sequence at its end is dropped.
      if (length === 0) break;
      at += length;
    }
    return sequence.length;
  }

  /** Does the same as `decodeNext` for other `input` that begins with ESC. */
  private decodeEscape(input: string, keys: Key[]): number {
    if (this.pasting) return this.decodePastedEscape(input, keys);
    if (UNFINISHED.test(input)) return 0;

    const sequence = matchAt(SEQUENCE, input, 0);
    if (sequence) {
      if (sequence === PASTE_START) this.pasting = true;
      else keys.push(decodeSequence(sequence));
      return sequence.length;
    }

    // What is left is Alt with an ordinary key. Before any other character, the ESC is dropped.
    const second = input.charAt(1);
    if (second === "\r") {
      this.afterCr = true;
      keys.push({ type: "key", name: "alt-enter" });
      return 2;
    }
    if (!/[ -\x7f\b]/.test(second)) return 1;
    keys.push({ type: "key", name: `alt-${BY_CHARACTER[second] ?? second.toLowerCase()}` });
    return 2;
  }

  /** Within a paste, an ESC is text unless it begins the mark that ends the paste. */
  private decodePastedEscape(input: string, keys: Key[]): number {
    if (input.startsWith(PASTE_END)) {
      this.pasting = false;
      return PASTE_END.length;
    }
    if (PASTE_END.startsWith(input)) return 0;
    keys.push({ type: "text", text: ESC });
    return 1;
  }
}

function matchAt(pattern: RegExp, input: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(input)?.[0];
}

/** Ctrl with a letter sends the code of that capital less 0x40, so the byte 1 is "ctrl-a". */
function controlKeyName(control: string): string {
  return BY_CHARACTER[control] ?? `ctrl-${String.fromCharCode(control.charCodeAt(0) + 0x40).toLowerCase()}`;
}

function decodeSequence(sequence: string): Key {
  const [, meta, kind, parameters = "", final = ""] = /^\x1b(\x1b)?(.)(.*)(.)$/.exec(sequence) ?? [];
  const [first = "", second = "1"] = parameters.split(";");
  if (final === "R" && parameters.includes(";")) return { type: "cursor-report", column: Number(second) - 1 };
  if (final === "c" && first.startsWith(">")) return { type: "identity-report", identity: parameters.slice(1) };

  const face = kind === "O" ? KEYPAD.faces[KEYPAD.finals.indexOf(final)] : undefined;
  if (face) return { type: "text", text: face };

  // A numbered key ends in ~. rxvt has $ in its place for Shift, ^ for Ctrl, and @ for both.
  const rxvtArrow = RXVT_ARROWS.includes(final);
  const known = "~$^@".includes(final) ? BY_NUMBER[first] : BY_FINAL[rxvtArrow ? final.toUpperCase() : final];
  // The Linux console's function keys begin with a second bracket.
  if (!known || parameters.startsWith("[")) return { type: "key", name: "unknown" };

  // Alt or Ctrl with a key makes it act on words, so both are named "alt-". Shift changes nothing. xterm gives the
  // modifiers in the second parameter, as 1 plus their bits, of which Shift is the lowest. kitty may add the kind of
  // event, 3 for a release.
  const [modifiers, event] = second.split(":");
  if (event === "3") return { type: "key", name: "unknown" };
  const byWord = meta || heldModifiers(modifiers) > 1 || "^@".includes(final) || (rxvtArrow && kind === "O");
  return { type: "key", name: byWord ? `alt-${known}` : known };
}
