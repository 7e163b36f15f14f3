export type Key =
  | { type: "text"; text: string }
  /** "enter", "left", "ctrl-a", "alt-b" and the like. */
  | { type: "key"; name: string }
  | { type: "cursor-report"; column: number }
  | { type: "identity-report"; identity: string };

const ESC = "\x1b";
const PASTE_START = "\x1b[200~";
const PASTE_END = "\x1b[201~";
/** Longer than any key or report. */
const MAX_SEQUENCE = 64;

/** rxvt ends some keys with $, which elsewhere would go on to one more character. */
const SEQUENCE = /\x1b\x1b?(?:\[\[?[0-?]{0,56}[$@-~]|O[0-9;]{0,8}[@-~])/y;
const UNFINISHED = /^\x1b\x1b?(?:\[\[?[0-?]{0,56}|O[0-9;]{0,8})?$/;
const PLAIN_TEXT = /[^\0-\x1f\x7f]+/y;
const PASTED_TEXT = /[^\r\n\x1b]+/y;

const BY_FINAL: Record<string, string> = { A: "up", B: "down", C: "right", D: "left", H: "home", F: "end", M: "enter" };
/** rxvt's arrows with Ctrl or Shift. */
const RXVT_ARROWS = "abcd";
/** What the keypad sends in application mode, after ESC O, and what is printed on each key. */
const KEYPAD = { finals: "jklmnopqrstuvwxyX", faces: "*+,-./0123456789=" };
const BY_NUMBER: Record<string, string> = { 1: "home", 7: "home", 4: "end", 8: "end", 3: "delete" };
const BY_CHARACTER: Record<string, string> = { "\t": "tab", "\x7f": "backspace", "\b": "backspace" };

/** Turns a terminal's bytes into keys, the same however they are chunked. A lone Escape is Meta for the next key. */
export class KeyDecoder {
  private readonly utf8 = new TextDecoder("utf-8", { ignoreBOM: true });
  private unread = "";
  private pasting = false;
  private quoting = false;
  private afterCr = false;

  push(chunk: Uint8Array): Key[] {
    const input = this.unread + this.utf8.decode(chunk, { stream: true });
    const keys: Key[] = [];
    let at = 0;
    while (at < input.length) {
      const length = this.next(input, at, keys);
      if (length === 0) break;
      at += length;
    }
    this.unread = input.slice(at);
    return keys;
  }

  /** Returns how much it took: nothing, if the rest of a sequence is still to come. */
  private next(input: string, at: number, keys: Key[]): number {
    const character = input.charAt(at);
    const { afterCr, quoting } = this;
    this.afterCr = character === "\r";
    this.quoting = false;
    if (character === "\r" || character === "\n") {
      if (quoting && character === "\r") keys.push({ type: "text", text: character });
      else if (character === "\r" || !afterCr) keys.push({ type: "key", name: "enter" });
      return 1;
    }
    if (character === ESC && !quoting) return this.escape(input.slice(at, at + MAX_SEQUENCE), keys);
    const text = matchAt(this.pasting ? PASTED_TEXT : PLAIN_TEXT, input, at) ?? (quoting ? character : undefined);
    if (text) keys.push({ type: "text", text });
    else if (character === "\x16") this.quoting = true;
    else keys.push({ type: "key", name: nameOf(character) });
    return text?.length ?? 1;
  }

  private escape(input: string, keys: Key[]): number {
    if (this.pasting) {
      if (input.startsWith(PASTE_END)) this.pasting = false;
      else if (PASTE_END.startsWith(input)) return 0;
      else keys.push({ type: "text", text: ESC });
      return this.pasting ? 1 : PASTE_END.length;
    }
    if (UNFINISHED.test(input)) return 0;
    const sequence = matchAt(SEQUENCE, input, 0);
    if (sequence === PASTE_START) this.pasting = true;
    else if (sequence) keys.push(decodeSequence(sequence));
    if (sequence) return sequence.length;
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
}

function matchAt(pattern: RegExp, input: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(input)?.[0];
}

function nameOf(control: string): string {
  return BY_CHARACTER[control] ?? `ctrl-${String.fromCharCode(control.charCodeAt(0) + 0x40).toLowerCase()}`;
}

function decodeSequence(sequence: string): Key {
  const [, meta, kind, parameters = "", final = ""] = /^\x1b(\x1b)?(.)(.*)(.)$/.exec(sequence) ?? [];
  const [first = "", second = "1"] = parameters.split(";");
  if (final === "R" && parameters.includes(";")) return { type: "cursor-report", column: Number(second) - 1 };
  if (final === "c" && first.startsWith(">")) return { type: "identity-report", identity: parameters.slice(1) };
  const face = kind === "O" ? KEYPAD.faces[KEYPAD.finals.indexOf(final)] : undefined;
  if (face) return { type: "text", text: face };
  const rxvtArrow = RXVT_ARROWS.includes(final);
  const known = "~$^@".includes(final) ? BY_NUMBER[first] : BY_FINAL[rxvtArrow ? final.toUpperCase() : final];
  // The Linux console's function keys begin with a second bracket.
  if (!known || parameters.startsWith("[")) return { type: "key", name: "unknown" };
  // Alt or Ctrl with a key makes it act on words; Shift changes nothing.
  const byWord = meta || Number(second) > 2 || "^@".includes(final) || (rxvtArrow && kind === "O");
  return { type: "key", name: byWord ? `alt-${known}` : known };
}
