// Shows or strips the colour codes in a peer's text, for --colors. They are ANSI escape sequences, or IRC's
// formatting codes. The ANSI sequence that sets colours and emphasis is called SGR (Select Graphic Rendition), and has
// the form ESC [ parameters m.
//
// A peer must not be able to move the cursor, hide text or retitle the window. So only SGR with parameters that are
// known to be harmless reaches the terminal, and every other sequence is shown as text.

// The four forms that can follow ESC, from ECMA-48 and ECMA-35.
/** A control sequence: "[", parameters, intermediate characters and a final character. SGR is one of these. */
const CONTROL_SEQUENCE = /\[[0-?]*[ -/]*[@-~]/;
/** A string, such as a window's title or a hyperlink, which ends with BEL or with ESC \. */
const CONTROL_STRING = /[\]PX^_][^\x07\x1b]*(?:\x07|\x1b\\)/;
/** Intermediate characters and a final character, such as "(B", which selects a character set. */
const WITH_INTERMEDIATES = /[ -/]+[0-~]/;
/** One character that begins none of the forms above. */
const SINGLE_CHARACTER = /[0-OQ-WYZ\\`-~]/;
const ESCAPE_FORMS = [CONTROL_SEQUENCE, CONTROL_STRING, WITH_INTERMEDIATES, SINGLE_CHARACTER];
/** The pattern for any whole escape sequence. */
const ESCAPE_SOURCE = `\\x1b(?:${ESCAPE_FORMS.map((form) => form.source).join("|")})`;

/** An IRC code: a style or a reset, ^C with up to two colour numbers, or ^D with up to two colours in hexadecimal. */
const IRC_CODE = /[\x02\x0f\x11\x16\x1d-\x1f]|\x03(?:\d\d?(?:,\d\d?)?)?|\x04(?:[\da-fA-F]{6}(?:,[\da-fA-F]{6})?)?/;

const ESC = "\x1b";
/** The characters with which IRC's codes begin. */
const IRC_INTRODUCERS = [..."\x02\x03\x04\x0f\x11\x16\x1d\x1e\x1f"];
/** Programs such as grep and gcc erase to the end of the line after each colour. That is dropped, and not shown. */
const ERASE_TO_END = "\x1b[K";

/** SGR, with its parameters captured. One with over 200 characters of them is no real colour, and is shown as text. */
const SGR = /^\x1b\[([\d;:]{0,200})m$/;
/**
 * One parameter of SGR, with the ";" before it. The parameters 38, 48 and 58 set a colour, and take the next ones as
 * their arguments: either 5 and an index, or 2 and red, green and blue. If those are malformed, all the rest of the
 * list is taken, so that no argument is mistaken for a parameter.
 */
const SGR_PARAMETER = /;(0*[345]8;0*(?:5;\d*|2(?:;\d*){3})|0*[345]8;.*|[^;]*)/g;
/** The SGR parameters that a peer may use. Blink (5 and 6) and conceal (8) are left out on purpose. */
const HARMLESS_PARAMETERS = [
  "[0-479]?", // Reset, bold, faint, italic, underline, reverse and strike-through
  "4:[0-5]", // Styles of underline
  "2[1-479]", // Double underline, and the ends of the styles above
  "[349][0-7]", // The basic colours of text and background, and the bright colours of text
  "[345]9", // The default colours of text, background and underline
  "10[0-7]", // The bright colours of the background
  "5[35]", // Overline, and its end
  String.raw`[345]8([:;])(?:5\1\d+|2(?:\1\d*){3,4})`, // A colour by its index, or as red, green and blue
];
const HARMLESS_PARAMETER = new RegExp(`^(?:${HARMLESS_PARAMETERS.join("|")})$`);

/** What follows the ESC in the commonest SGR sequences, which `show` would leave as they are. */
const TIDY_SGR = String.raw`\[(?:[0-479]|2[1-479]|[349][0-7]|[34]9|[01];[39][0-7])m(?!\x1b\[K)`;
/** Any other ESC. If it begins SGR, the match has the whole sequence, and an ERASE_TO_END after it. */
const UNTIDY_CODE = new RegExp(String.raw`\x1b(?!${TIDY_SGR})(?:\[[\d;:]{0,200}m(?:\x1b\[K)?)?`, "g");
/** Most programs use only a few sequences. The limit keeps a peer that uses endless ones from filling memory. */
const MAX_CACHED_CODES = 1000;

/**
 * Deals with colour codes in one line (`show` and `strip`), or in a whole run at once (`tidied` and `stripped`).
 * A run is many lines in one buffer. The methods for runs are faster, and return undefined when they cannot be used.
 */
export class Colours {
  /** Every code begins with one of these characters. */
  readonly introducers: string[];
  private readonly ircIntroducers: string[];
  /** Matches any code, and captures it so that `split` keeps it. */
  private readonly codes: RegExp;
  /** Matches any code in a run that is read as Latin-1. */
  private readonly codesInRun: RegExp;
  /** What `show` makes of each sequence that `tidied` has met. */
  private readonly tidyForms = new Map<string, string>();

  /** @param irc Whether IRC's formatting codes count as colours too. */
  constructor(irc: boolean) {
    this.ircIntroducers = irc ? IRC_INTRODUCERS : [];
    this.introducers = [ESC, ...this.ircIntroducers];

    const anyCode = irc ? `${ESCAPE_SOURCE}|${IRC_CODE.source}` : ESCAPE_SOURCE;
    this.codes = new RegExp(`(${anyCode})`, "g");
    // A control string must not go on past its line, which in a run ends with LF or with the byte 0xff. So those two
    // are added to the pattern's only negated class, which is that of CONTROL_STRING.
    this.codesInRun = new RegExp(anyCode.replace("[^", "[^\\n\\xff"), "g");
  }

  /** Whether a run has any character with which a code could begin. */
  mayHaveCodes(run: Buffer): boolean {
    return this.introducers.some((introducer) => run.includes(introducer));
  }

  /**
   * A run without its codes. It is undefined if a code follows a CR: taking that code out could put the CR next to an
   * LF, where it would pass for a part of the line's ending.
   */
  stripped(run: Buffer): Buffer | undefined {
    if (!this.mayHaveCodes(run)) return run;
    if (this.introducers.some((introducer) => run.includes(`\r${introducer}`))) return undefined;

    // Latin-1 has one character for each byte, so the bytes come back unchanged whatever they encode.
    const text = run.toString("latin1").replace(this.codesInRun, "");
    return Buffer.from(text, "latin1");
  }

  /**
   * A run in which every ESC begins harmless SGR, so that all of them can be passed to the terminal. It is undefined if
   * the run has an IRC code, or an ESC that cannot be rewritten as such SGR.
   */
  tidied(run: Buffer): Buffer | undefined {
    if (this.ircIntroducers.some((introducer) => run.includes(introducer))) return undefined;

    let changed = false;
    let hasOtherCode = false;
    const text = run.toString("latin1").replace(UNTIDY_CODE, (code) => {
      const form = this.tidyFormOf(code);
      if (form !== code) changed = true;
      if (form === "") hasOtherCode = true;
      return form;
    });

    if (hasOtherCode) return undefined;
    return changed ? Buffer.from(text, "latin1") : run;
  }

  /** A line without its codes. */
  strip(text: string): string {
    return text.replace(this.codes, "");
  }

  /**
   * A line with its colours and emphasis written anew, as harmless SGR. The text between the codes, and every sequence
   * that is not SGR, goes through `visible`, which must make control characters safe to print.
   */
  show(text: string, visible: (text: string) => string): string {
    const activeIrcStyles = new Set<string>();
    const pieces = text.split(this.codes).map((piece, index) => {
      // `split` gives text and codes by turns, beginning with text.
      if (index % 2 === 0) return visible(piece);
      if (piece === ERASE_TO_END) return "";

      const parameters = piece.startsWith(ESC) ? harmlessParameters(piece) : translateIrcCode(piece, activeIrcStyles);
      if (!parameters) return visible(piece);
      return parameters.length > 0 ? `\x1b[${parameters.join(";")}m` : "";
    });
    return pieces.join("");
  }

  /** The harmless SGR that stands for a code, or "" if there is none. */
  private tidyFormOf(code: string): string {
    const form = this.tidyForms.get(code) ?? this.show(code, () => "");
    if (this.tidyForms.size < MAX_CACHED_CODES) this.tidyForms.set(code, form);
    return form;
  }
}

/** Whether the bytes have any SGR sequence in them. */
export function hasColour(bytes: Buffer): boolean {
  // The first test spares nearly all text from being decoded.
  return bytes.includes("\x1b[") && /\x1b\[[\d;:]*m/.test(bytes.toString("latin1"));
}

/** The harmless parameters of an escape sequence, or undefined if the sequence is not SGR. */
function harmlessParameters(sequence: string): string[] | undefined {
  const list = SGR.exec(sequence)?.[1];
  if (list === undefined) return undefined;

  const parameters = Array.from(`;${list}`.matchAll(SGR_PARAMETER), ([, parameter]) => normalParameter(parameter));
  return parameters.filter((parameter) => HARMLESS_PARAMETER.test(parameter));
}

/** To a terminal, an empty parameter is 0, and leading zeros mean nothing. */
function normalParameter(parameter: string | undefined): string {
  return (parameter || "0").replace(/\b0+(?=\d)/g, "");
}

/** An IRC code turns its style on and off by turns. SGR has one parameter to turn the style on, and another for off. */
const IRC_STYLES: Record<string, { on: number; off: number }> = {
  "\x02": { on: 1, off: 22 }, // Bold
  "\x1d": { on: 3, off: 23 }, // Italic
  "\x1f": { on: 4, off: 24 }, // Underline
  "\x16": { on: 7, off: 27 }, // Reverse
  "\x1e": { on: 9, off: 29 }, // Strike-through
};
const IRC_MONOSPACE = "\x11";
const IRC_RESET = "\x0f";
const IRC_HEX_COLOUR = "\x04";

/** IRC's colours 0 to 98, each as the nearest of a terminal's 256. IRC's colour 99 means the default. */
const IRC_COLOURS =
  `15 0 4 2 9 1 5 3 11 10 6 14 12 13 8 7 52 94 100 58 22 29 23 24 17 54 53 89 88 130 142 64 28 35 30 25
  18 91 90 125 124 166 184 106 34 49 37 33 19 129 127 161 196 208 226 154 46 86 51 75 21 171 201 198 203 215 227 191 83
  122 87 111 63 177 207 205 217 223 229 193 157 158 159 153 147 183 219 212 16 233 235 237 239 241 244 247 250 254 231`
    .split(/\s+/)
    .map(Number);

const SGR_RESET = 0;
// The SGR parameters for the colour of text, and of its background. `basic` and `bright` are each the first of eight.
const FOREGROUND = { basic: 30, extended: 38, default: 39, bright: 90 };
const BACKGROUND = { basic: 40, extended: 48, default: 49, bright: 100 };

/** The SGR parameters that do what an IRC code does. `activeStyles` has the codes that are on, and is updated. */
function translateIrcCode(code: string, activeStyles: Set<string>): (string | number)[] {
  const style = IRC_STYLES[code];
  if (style) {
    const wasOn = activeStyles.has(code);
    if (wasOn) activeStyles.delete(code);
    else activeStyles.add(code);
    return [wasOn ? style.off : style.on];
  }

  // All of a terminal's text is monospaced already.
  if (code === IRC_MONOSPACE) return [];
  if (code === IRC_RESET) {
    activeStyles.clear();
    return [SGR_RESET];
  }

  // What is left is a colour code. It names a foreground and perhaps a background, or else resets both.
  if (code.length === 1) return [FOREGROUND.default, BACKGROUND.default];
  const colours = code.slice(1).split(",");
  return colours.map((colour, index) => {
    const layer = index === 0 ? FOREGROUND : BACKGROUND;
    if (code.startsWith(IRC_HEX_COLOUR)) return `${layer.extended};2;${Buffer.from(colour, "hex").join(";")}`;
    return paletteParameter(IRC_COLOURS[Number(colour)], layer);
  });
}

/** The SGR parameter for one of a terminal's 256 colours. The first 16 have short forms, which more terminals know. */
function paletteParameter(index: number | undefined, layer: typeof FOREGROUND): string | number {
  if (index === undefined) return layer.default;
  if (index < 8) return layer.basic + index;
  if (index < 16) return layer.bright + (index - 8);
  return `${layer.extended};5;${index}`;
}
