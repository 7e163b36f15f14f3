import type { Codec } from "../../text/encoding.ts";
import { decodeLine } from "../../text/encoding.ts";
import { unicodeEscape } from "../../text/escapes.ts";
import type { SecretSpan } from "./spans.ts";

/** This many characters begin a match, and are masked where a line is cut off after them. */
const ANCHOR_LENGTH = 4;
/** A server that shortens a long secret has still given too much of it away. */
const SHORTENED_LENGTH = 64;
const ESCAPES: Record<string, string[]> = {
  " ": ["+"],
  "\t": ["\\t"],
  "&": ["&amp;"],
  "<": ["&lt;"],
  ">": ["&gt;"],
  '"': ["&quot;", "&#34;"],
  "'": ["&apos;", "&#39;", "&#x27;"],
};

/** "bytes" is a buffer read as Latin-1, so that a flood need not be decoded. */
export type View = "text" | "bytes";

/** Finds one secret however each of its characters is spelled: as itself, escaped, percent-encoded or re-encoded. */
export class Spelling {
  /** Letters and digits are never escaped, so every spelling holds this. */
  readonly needle: string;
  private readonly views: Partial<Record<View, { plain: string; anchor: RegExp; characters: string[][] }>> = {};

  constructor(
    readonly secret: string,
    private readonly codec: Codec,
  ) {
    const runs = secret.slice(0, SHORTENED_LENGTH).match(/[A-Za-z\d]+/g) ?? [];
    this.needle = runs.reduce((longest, run) => (run.length > longest.length ? run : longest), "");
  }

  /** With `cutOff`, the text may go on, so a secret that has begun at its end counts too. */
  find(text: string, view: View, cutOff: boolean, spans: SecretSpan[]): void {
    if (!cutOff && !text.includes(this.needle)) return;
    this.views[view] ??= this.compile(view);
    const { plain, anchor, characters } = this.views[view];
    anchor.lastIndex = 0;
    for (let found = anchor.exec(text); found; found = anchor.exec(text)) {
      const start = found.index;
      const isPlain = plain === this.needle && text.startsWith(plain, start);
      const end = isPlain ? start + plain.length : endOfMatch(text, start, characters, cutOff);
      if (end > start) spans.push({ start, end });
      anchor.lastIndex = start + 1;
    }
  }

  private compile(view: View): NonNullable<Spelling["views"][View]> {
    const asBytes = (text: string): string => Buffer.from(text).toString("latin1");
    const characters = Array.from(this.secret, (character) => {
      const forms = spellingsOf(character, this.codec);
      return view === "text" ? forms : [...forms.map(asBytes), this.codec.encode(character).toString("latin1")];
    });
    const anchor = characters.slice(0, ANCHOR_LENGTH).map((forms) => `(?:${forms.map(RegExp.escape).join("|")})`);
    return { plain: this.secret, anchor: new RegExp(anchor.join(""), "g"), characters };
  }
}

/** Follows every way to read the text at once, as a backslash may stand for itself or begin an escape. */
function endOfMatch(text: string, start: number, characters: string[][], cutOff: boolean): number {
  let places = [start];
  for (const [index, forms] of characters.entries()) {
    const next = new Set(
      places.flatMap((at) => forms.flatMap((form) => (text.startsWith(form, at) ? at + form.length : []))),
    );
    const runsOut = (at: number): boolean =>
      forms.some((form) => form.length > text.length - at && form.startsWith(text.slice(at)));
    if (cutOff && index >= ANCHOR_LENGTH && places.some(runsOut)) return text.length;
    if (next.size === 0) return index >= SHORTENED_LENGTH ? Math.max(...places) : start;
    places = [...next];
  }
  return Math.max(...places);
}

function spellingsOf(character: string, codec: Codec): string[] {
  if (/[A-Za-z\d]/.test(character)) return [character];
  const [utf8, encoded] = [Buffer.from(character), codec.encode(character)];
  const latin1 = character <= "\xff" ? Buffer.from(character, "latin1") : utf8;
  const eachByte = (lead: string): string[] =>
    [utf8, encoded, latin1].map((bytes) => bytes.toString("hex").replace(/../g, `${lead}$&`));
  const units = Array.from({ length: character.length }, (_, index) => unicodeEscape(character.charCodeAt(index)));
  const escaped = [...eachByte("%"), ...eachByte("\\x"), units.join("")];
  // The peer may have read it in another encoding, or we may be reading the peer so.
  const misread = [decodeLine(codec, encoded), decodeLine(codec, utf8), utf8.toString("latin1"), latin1.toString()];
  const upperCase = escaped.map((form) => form.replace(/[a-f]/g, (digit) => digit.toUpperCase()));
  return [
    ...new Set([character, `\\${character}`, ...escaped, ...upperCase, ...misread, ...(ESCAPES[character] ?? [])]),
  ];
}

/** The part of a base64 text that this secret alone decides, at each of the three places where it can begin. */
export function base64Forms(secret: string): string[] {
  const bytes = Buffer.from(secret);
  return [0, 1, 2].map((offset) =>
    Buffer.concat([Buffer.alloc(offset), bytes])
      .toBase64()
      .slice(Math.ceil((4 * offset) / 3), Math.floor((4 * (offset + bytes.length)) / 3)),
  );
}
