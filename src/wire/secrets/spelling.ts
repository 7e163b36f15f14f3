// A peer that repeats a password seldom repeats it exactly. It may escape the password for JSON or HTML, percent-encode
// it, or read it in the wrong encoding. This file finds a secret with each of its characters in any of the
// spellings that `spellingsOf` lists.

import type { Codec } from "../../text/encoding.ts";
import { decodeLine } from "../../text/encoding.ts";
import { unicodeEscape } from "../../text/escapes.ts";
import type { SecretSpan } from "./spans.ts";

/**
 * A search first looks for this many characters of the secret, its anchor. Where a line is cut off inside a secret, the
 * secret is masked only if its whole anchor has come. A shorter anchor would show less, but mask more innocent text.
 */
const ANCHOR_LENGTH = 4;

/**
 * A server may shorten a long token when it repeats it. This many characters give too much away, and do not match by
 * chance, so they are masked even if the rest of the secret does not follow.
 */
const MIN_PREFIX_LENGTH = 64;

/** Spellings that cannot be worked out from a character's code: those of a URL's query, of JSON and of HTML. */
const NAMED_ESCAPES: Record<string, string[]> = {
  " ": ["+"],
  "\b": ["\\b"],
  "\t": ["\\t"],
  "\n": ["\\n"],
  "\f": ["\\f"],
  "\r": ["\\r"],
  "&": ["&amp;"],
  "<": ["&lt;"],
  ">": ["&gt;"],
  '"': ["&quot;", "&#34;"],
  "'": ["&apos;", "&#39;", "&#039;", "&#x27;"],
};

/** What is searched: decoded "text", or "bytes" read as Latin-1, so that a flood of lines need not be decoded. */
export type HaystackKind = "text" | "bytes";

/** A secret, made ready for searching one kind of haystack. */
interface CompiledSecret {
  /** Matches every spelling of the secret's first characters. */
  anchor: RegExp;
  /** For each character of the secret, all of its spellings. */
  characters: string[][];
}

/** Searches for one secret in all of its spellings. */
export class SecretSearcher {
  /**
   * Text that every spelling contains, so that a quick search for it rules most lines out. It is the longest string of
   * letters and digits near the start of the secret, because those are never escaped. It can be empty.
   */
  readonly needle: string;
  /** Filled on first use, as most secrets never turn up again. */
  private readonly compiled: Partial<Record<HaystackKind, CompiledSecret>> = {};

  constructor(
    readonly secret: string,
    private readonly codec: Codec,
  ) {
    const words = secret.slice(0, MIN_PREFIX_LENGTH).match(/[A-Za-z\d]+/g) ?? [];
    this.needle = words.reduce((longest, word) => (word.length > longest.length ? word : longest), "");
  }

  /**
   * Adds a span to `spans` for each place where the secret occurs. With `cutOff`, more text may follow, so a secret
   * that has only begun at the end of the text counts too.
   */
  find(text: string, kind: HaystackKind, cutOff: boolean, spans: SecretSpan[]): void {
    const { secret, needle } = this;
    if (!cutOff && !text.includes(needle)) return;

    this.compiled[kind] ??= this.compile(kind);
    const { anchor, characters } = this.compiled[kind];
    const hasOneSpelling = secret === needle;

    anchor.lastIndex = 0;
    for (let found = anchor.exec(text); found; found = anchor.exec(text)) {
      const start = found.index;
      const isPlainMatch = hasOneSpelling && text.startsWith(secret, start);
      const end = isPlainMatch ? start + secret.length : endOfMatch(text, start, characters, cutOff);
      if (end > start) spans.push({ start, end });
      // Occurrences can overlap, so the search goes on from just after the start of this one.
      anchor.lastIndex = start + 1;
    }
  }

  private compile(kind: HaystackKind): CompiledSecret {
    const { secret, codec } = this;
    const spell = kind === "text" ? spellingsOf : byteSpellingsOf;
    const characters = Array.from(secret, (character) => spell(character, codec));

    const anyOf = (spellings: string[]): string => `(?:${spellings.map(RegExp.escape).join("|")})`;
    const anchor = new RegExp(characters.slice(0, ANCHOR_LENGTH).map(anyOf).join(""), "g");
    return { anchor, characters };
  }
}

/**
 * Where the secret that begins at `start` ends. Returns `start` if the secret is not there.
 *
 * A text can be read in several ways: a backslash, for example, may stand for itself or begin an escape. So this keeps
 * every position that the characters so far can lead to, and takes the furthest at the end.
 */
function endOfMatch(text: string, start: number, characters: string[][], cutOff: boolean): number {
  let positions = [start];

  for (const [index, spellings] of characters.entries()) {
    const mayEndHere = cutOff && index >= ANCHOR_LENGTH;
    if (mayEndHere && positions.some((position) => endsInside(text, position, spellings))) return text.length;

    const next = new Set<number>();
    for (const position of positions) {
      for (const spelling of spellings) {
        if (text.startsWith(spelling, position)) next.add(position + spelling.length);
      }
    }
    if (next.size === 0) return index >= MIN_PREFIX_LENGTH ? Math.max(...positions) : start;
    positions = [...next];
  }
  return Math.max(...positions);
}

/** Whether the text from `position` on is the unfinished start of one of these spellings. */
function endsInside(text: string, position: number, spellings: string[]): boolean {
  const remaining = text.length - position;
  return spellings.some((spelling) => spelling.length > remaining && spelling.startsWith(text.slice(position)));
}

/** All the ways in which one character may be written in decoded text. */
function spellingsOf(character: string, codec: Codec): string[] {
  if (/[A-Za-z\d]/.test(character)) return [character];

  const utf8 = Buffer.from(character);
  const encoded = codec.encode(character);
  const latin1 = character <= "\xff" ? Buffer.from(character, "latin1") : utf8;

  // "é" can be %c3%a9 or %e9, \xc3\xa9 or \xe9, or \u00e9, and the hex digits can be in either case.
  const hexEscapes = (prefix: string): string[] =>
    [utf8, encoded, latin1].map((bytes) => bytes.toString("hex").replace(/../g, `${prefix}$&`));
  const codeUnits = Array.from({ length: character.length }, (_, index) => unicodeEscape(character.charCodeAt(index)));
  const lowerCase = [...hexEscapes("%"), ...hexEscapes("\\x"), codeUnits.join("")];
  const upperCase = lowerCase.map((spelling) => spelling.replace(/[a-f]/g, (digit) => digit.toUpperCase()));

  // The peer may have read our bytes in the wrong encoding, or we may be reading its bytes in the wrong one.
  const misread = [decodeLine(codec, encoded), decodeLine(codec, utf8), utf8.toString("latin1"), latin1.toString()];

  const named = NAMED_ESCAPES[character] ?? [];
  return [...new Set([character, `\\${character}`, ...lowerCase, ...upperCase, ...misread, ...named])];
}

/** The same for bytes that are read as Latin-1: each spelling in UTF-8, and the character in the peer's encoding. */
function byteSpellingsOf(character: string, codec: Codec): string[] {
  const inUtf8 = spellingsOf(character, codec).map((spelling) => Buffer.from(spelling).toString("latin1"));
  return [...inUtf8, codec.encode(character).toString("latin1")];
}

/**
 * How a secret looks inside a longer text that is encoded in base64. Base64 turns each group of three bytes into four
 * characters, so there are three forms, one for each place in a group where the secret can begin. A character at either
 * end that also depends on a neighbouring byte is left out.
 */
export function base64Forms(secret: string): string[] {
  const bytes = Buffer.from(secret);
  return [0, 1, 2].map((offset) => {
    const base64 = Buffer.concat([Buffer.alloc(offset), bytes]).toBase64();
    const start = Math.ceil((4 * offset) / 3);
    const end = Math.floor((4 * (offset + bytes.length)) / 3);
    return base64.slice(start, end);
  });
}
