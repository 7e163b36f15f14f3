// The colour codes in a peer's text: ANSI's escape sequences, and IRC's formatting codes.

/** A whole control sequence, a whole string such as a title, or any other escape sequence. */
const ESCAPE = /\x1b(?:\[[0-?]*[ -/]*[@-~]|[\]PX^_][^\x07\x1b]*(?:\x07|\x1b\\)|[ -/]+[0-~]|[0-OQ-WYZ\\`-~])/;
const IRC_CODE = /[\x02\x0f\x11\x16\x1d-\x1f]|\x03(?:\d\d?(?:,\d\d?)?)?|\x04(?:[\da-fA-F]{6}(?:,[\da-fA-F]{6})?)?/;

/** Reset, bold, faint, italic, underline, reverse, strike-through, their ends, and the colours. Not blink or conceal. */
const HARMLESS =
  /^(?:[0-479]?|4:[0-5]|2[1-479]|[349][0-7]|[345]9|10[0-7]|5[35]|[345]8([:;])(?:5\1\d+|2(?:\1\d*){3,4}))$/;
/** One parameter of SGR. That of a colour has further ones of its own. */
const PARAMETER = /;(0*[345]8;0*(?:5;\d*|2(?:;\d*){3})|0*[345]8;.*|[^;]*)/g;

/** The SGR parameters that turn each of IRC's styles on and off. */
const IRC_STYLES: Record<string, [on: number, off: number]> = {
  "\x02": [1, 22],
  "\x1d": [3, 23],
  "\x1f": [4, 24],
  "\x16": [7, 27],
  "\x1e": [9, 29],
};
/** IRC's colours 0 to 98, as the nearest of a terminal's 256. */
const IRC_COLOURS =
  `15 0 4 2 9 1 5 3 11 10 6 14 12 13 8 7 52 94 100 58 22 29 23 24 17 54 53 89 88 130 142 64 28 35 30 25
  18 91 90 125 124 166 184 106 34 49 37 33 19 129 127 161 196 208 226 154 46 86 51 75 21 171 201 198 203 215 227 191 83
  122 87 111 63 177 207 205 217 223 229 193 157 158 159 153 147 183 219 212 16 233 235 237 239 241 244 247 250 254 231`
    .split(/\s+/)
    .map(Number);

/** SGR that `show` leaves as it is. */
const TIDY = String.raw`\[(?:[0-479]|2[1-479]|[349][0-7]|[34]9|[01];[39][0-7])m(?!\x1b\[K)`;
const UNTIDY = new RegExp(String.raw`\x1b(?!${TIDY})(?:\[[\d;:]{0,200}m(?:\x1b\[K)?)?`, "g");
const MAX_REMEMBERED = 1000;

export class Colours {
  /** Every code begins with one of these. */
  readonly leads: string[];
  private readonly codes: RegExp;
  /** The same in a run that is read as Latin-1, where no code goes on past its line. */
  private readonly codesInRun: RegExp;
  private readonly tidyForms = new Map<string, string>();

  constructor(irc: boolean) {
    this.leads = [...(irc ? "\x1b\x02\x03\x04\x0f\x11\x16\x1d\x1e\x1f" : "\x1b")];
    this.codes = new RegExp(irc ? `(${ESCAPE.source}|${IRC_CODE.source})` : `(${ESCAPE.source})`, "g");
    this.codesInRun = new RegExp(this.codes.source.replace("[^", "[^\\n\\xff").slice(1, -1), "g");
  }

  /** A whole run without its codes. Undefined if that would let a CR join a line's ending. */
  stripped(run: Buffer): Buffer | undefined {
    if (!this.leads.some((lead) => run.includes(lead))) return run;
    if (this.leads.some((lead) => run.includes(`\r${lead}`))) return undefined;
    return Buffer.from(run.toString("latin1").replace(this.codesInRun, ""), "latin1");
  }

  /** A whole run in which each ESC begins harmless SGR. Undefined if it has any other code. */
  tidied(run: Buffer): Buffer | undefined {
    if (this.leads.slice(1).some((lead) => run.includes(lead))) return undefined;
    let [changed, tidy] = [false, true];
    const text = run.toString("latin1").replace(UNTIDY, (code) => {
      const form = this.tidyForms.get(code) ?? this.show(code, () => "");
      if (this.tidyForms.size < MAX_REMEMBERED) this.tidyForms.set(code, form);
      changed ||= form !== code;
      tidy &&= form !== "";
      return form;
    });
    return !tidy ? undefined : changed ? Buffer.from(text, "latin1") : run;
  }

  strip(text: string): string {
    return text.replace(this.codes, "");
  }

  /** Writes the colours and emphasis anew, as SGR. All else, other sequences too, goes through `visible`. */
  show(text: string, visible: (text: string) => string): string {
    const styles = new Set<string>();
    const pieces = text.split(this.codes).map((piece, index) => {
      // Programs such as grep and gcc clear to the end of the line after each colour.
      if (index % 2 === 1 && piece === "\x1b[K") return "";
      const parameters =
        index % 2 === 0 ? undefined : piece.startsWith("\x1b") ? harmless(piece) : fromIrc(piece, styles);
      if (!parameters) return visible(piece);
      return parameters.length > 0 ? `\x1b[${parameters.join(";")}m` : "";
    });
    return pieces.join("");
  }
}

export function hasColour(bytes: Buffer): boolean {
  return bytes.includes("\x1b[") && /\x1b\[[\d;:]*m/.test(bytes.toString("latin1"));
}

/** Undefined if the sequence is not SGR. */
function harmless(sequence: string): string[] | undefined {
  const list = /^\x1b\[([\d;:]{0,200})m$/.exec(sequence)?.[1];
  if (list === undefined) return undefined;
  const parameters = Array.from(`;${list}`.matchAll(PARAMETER), ([, each]) => (each || "0").replace(/\b0+(?=\d)/g, ""));
  return parameters.filter((each) => HARMLESS.test(each));
}

function fromIrc(code: string, styles: Set<string>): (string | number)[] {
  const style = IRC_STYLES[code];
  if (style) return [styles.delete(code) ? style[1] : styles.add(code) && style[0]];
  if (code === "\x11") return [];
  if (code === "\x0f") styles.clear();
  if (code.length === 1) return code === "\x0f" ? [0] : [39, 49];
  return code
    .slice(1)
    .split(",")
    .map((colour, layer) => {
      const base = 30 + 10 * layer;
      if (code.startsWith("\x04")) return `${base + 8};2;${Buffer.from(colour, "hex").join(";")}`;
      const index = IRC_COLOURS[Number(colour)];
      if (index === undefined) return base + 9;
      return index < 8 ? base + index : index < 16 ? base + 52 + index : `${base + 8};5;${index}`;
    });
}
