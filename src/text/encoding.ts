// Converts between text and the bytes of a connection or a file. Inside confab all text is Unicode, but a server may
// use a legacy encoding such as Latin-1 or Shift_JIS, which the user names with -E.

import { isAscii, isUtf8 } from "node:buffer";
import { localFailure } from "../base/failure.ts";
import { withPairCache } from "./pair-cache.ts";

/**
 * A connection's text encoding. Every codec is ASCII-compatible, so lines can be split before they are decoded. There
 * are three kinds: plain UTF-8, a legacy encoding, and utf8-NAME, which is UTF-8 with a legacy encoding to fall back
 * on.
 */
export interface Codec {
  /** Whether text is sent as UTF-8, and a line that is valid UTF-8 is read as UTF-8. */
  utf8: boolean;
  /** Decodes the legacy encoding. Plain UTF-8 has none. */
  legacy?: (bytes: Buffer) => string;
  /**
   * Whether escape sequences switch between character sets, as in ISO-2022-JP. What looks like ASCII may then not be.
   */
  shifts?: boolean;
  /** The bytes to send for this text. A character that the encoding lacks becomes "?". */
  encode(text: string): Buffer;
}

/** The default codec. It reads a byte that is not valid UTF-8 as U+FFFD. */
export const UTF8: Codec = { utf8: true, encode: (text) => Buffer.from(text) };

// This uses Buffer, whose "latin1" is true ISO-8859-1. TextDecoder takes that name to mean Windows-1252.
const LATIN1: Codec = {
  utf8: false,
  legacy: (bytes) => bytes.toString("latin1"),
  encode: (text) => Buffer.from(text.replace(/[^\0-\xff]/gu, "?"), "latin1"),
};

/** UTF-8 that falls back on Latin-1. Every byte is a character of Latin-1, so this codec can read any line. */
export const UTF8_LATIN1: Codec = { ...UTF8, legacy: LATIN1.legacy };

/** Whether the bytes need no decoding, because they are already the UTF-8 form of the text that they stand for. */
export function readsAsIs(codec: Codec, bytes: Buffer): boolean {
  // ESC $ and ESC ( begin the sequences that switch the character set.
  if (codec.shifts && (bytes.includes("\x1b$") || bytes.includes("\x1b("))) return false;
  return codec.utf8 ? isUtf8(bytes) : isAscii(bytes);
}

/** The text of a received line. */
export function decodeLine(codec: Codec, line: Buffer): string {
  return codec.legacy && !readsAsIs(codec, line) ? codec.legacy(line) : line.toString();
}

/**
 * Given a line that had to be decoded, returns the bytes that became its text from index `start` to `end`. An automatic
 * reply uses this to send back a captured part of the line exactly as it came.
 */
export function bytesOfText(codec: Codec, line: Buffer, start: number, end: number): Buffer {
  const decode = codec.legacy ?? ((bytes: Buffer): string => bytes.toString());
  // A slice of a line with shifts would lack the escape sequence that says how to read it, so the text is encoded anew.
  if (codec.shifts) return codec.encode(decode(line).slice(start, end));

  // A decoder does not report offsets. So a binary search finds the longest prefix that gives at most `index` units.
  const byteOffsetOf = (index: number): number => {
    let low = 0;
    let high = line.length;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (decode(line.subarray(0, middle)).length <= index) low = middle;
      else high = middle - 1;
    }
    return low;
  };
  return line.subarray(byteOffsetOf(start), byteOffsetOf(end));
}

/** The codec for a value of -E. Throws a Failure if the encoding is unknown, or is not ASCII-compatible. */
export async function loadCodec(name: string): Promise<Codec> {
  const lower = name.toLowerCase();
  if (/^utf-?8$/.test(lower)) return UTF8;

  const fallbackName = /^utf-?8-(.+)$/.exec(lower)?.[1];
  if (fallbackName) {
    const fallback = await loadCodec(fallbackName);
    return { ...fallback, ...UTF8 };
  }

  if (/^(?:iso-?2022-?jp|jis)$/.test(lower)) return iso2022jp(await loadIconv("euc-jp"));
  if (/^(latin-?1|iso-?8859-?1)$/.test(lower)) return LATIN1;
  return loadIconv(lower);
}

/**
 * ISO-2022-JP (RFC 1468), which iconv-lite lacks. The runtime can decode it. To encode it, this starts from EUC-JP,
 * which has the same pairs of bytes with their top bits set.
 */
function iso2022jp(eucJp: Codec): Codec {
  const decoder = new TextDecoder("iso-2022-jp" as Bun.Encoding);

  // ESC $ B shifts to the Japanese character set, and ESC ( B shifts back. Reading as "ascii" clears the top bits.
  const shifted = (pairs: string): string => `\x1b$B${Buffer.from(pairs, "latin1").toString("ascii")}\x1b(B`;
  const encode = (text: string): Buffer => {
    const eucBytes = eucJp.encode(text).toString("latin1");
    // In EUC-JP, 0x8e begins a half-width katakana, and 0x8f a character of JIS X 0212. ISO-2022-JP has neither.
    const supported = eucBytes.replace(/\x8e.|\x8f../g, "?");
    return Buffer.from(supported.replace(/[\xa1-\xfe]+/g, shifted), "latin1");
  };
  return { utf8: false, shifts: true, legacy: (bytes) => decoder.decode(bytes), encode };
}

/** A codec from the iconv-lite package, which is imported only here so that it does not slow every start. */
async function loadIconv(name: string): Promise<Codec> {
  const { default: iconv } = await import("iconv-lite");
  // iconv-lite declares this function as a type guard. The annotation stops TypeScript from narrowing `name`.
  const known: boolean = iconv.encodingExists(name);
  if (!known) throw localFailure(`unknown encoding '${name}'; try utf8, utf8-latin1, latin1, cp1252 or shift_jis`);

  const decode = (bytes: Buffer): string => iconv.decode(bytes, name, { stripBOM: false });
  const asciiBytes = Buffer.from(Array.from({ length: 128 }, (_, byte) => byte));
  const asciiText = asciiBytes.toString();
  const keepsAscii = decode(asciiBytes) === asciiText && iconv.encode(asciiText, name).equals(asciiBytes);
  if (!keepsAscii) {
    throw localFailure(`encoding '${name}' is not ASCII-compatible, so lines cannot be told apart in it`);
  }

  // A character that the encoding lacks should become one "?". iconv-lite writes "??" for a character beyond U+FFFF,
  // and an unassigned byte for U+FFFD, so such characters are replaced before it sees them.
  const isEncodable = (character: string): boolean => {
    const bytes = iconv.encode(character, name);
    // An encoding that really has U+FFFD, such as GB18030, needs more than two bytes for it.
    return character === "\ufffd" ? bytes.length > 2 : !bytes.includes("?");
  };
  const replaceIfLacking = (character: string): string => (isEncodable(character) ? character : "?");

  // B0 A1 is one character in the EUC family, GBK and Big5, and 88 9F is one in Shift_JIS.
  const isMultiByte = decode(Buffer.of(0xb0, 0xa1, 0x88, 0x9f)).length < 4;
  return {
    utf8: false,
    legacy: isMultiByte ? withPairCache(decode) : decode,
    encode: (text) => iconv.encode(text.replace(/[^\0-\x7f]/gu, replaceIfLacking), name),
  };
}

// Raw bytes inside a string. A script or a reply may mix text, which is encoded when it is sent, with exact bytes,
// which must not be. Such a byte from 0x80 to 0xff is kept as a lone surrogate from U+DC80 to U+DCFF, which properly
// decoded text never holds. Python's "surrogateescape" does the same.

const RAW_BYTE_BASE = 0xdc00;
const RAW_BYTES = /([\udc80-\udcff]+)/u;

/** A string that stands for exactly these bytes. `encodeWithBytes` turns it back. */
export function bytesAsText(bytes: Buffer): string {
  const asSurrogate = (byte: string): string => String.fromCharCode(RAW_BYTE_BASE + byte.charCodeAt(0));
  return bytes.toString("latin1").replace(/[\x80-\xff]/g, asSurrogate);
}

/** Encodes a string that may hold raw bytes from `bytesAsText`. Those bytes come out unchanged. */
export function encodeWithBytes(text: string, codec: Codec): Buffer {
  if (text.isWellFormed()) return codec.encode(text);

  // The pieces alternate between text and raw bytes. Writing as "latin1" keeps the low byte of each surrogate.
  const pieces = text.split(RAW_BYTES);
  const encoded = pieces.map((piece, index) => (index % 2 === 0 ? codec.encode(piece) : Buffer.from(piece, "latin1")));
  return Buffer.concat(encoded);
}

/** Writes each raw byte from `bytesAsText` in the form \xff, so that the string can be shown in a message. */
export function showBytes(text: string): string {
  return text.replace(/[\udc80-\udcff]/gu, (byte) => `\\x${(byte.charCodeAt(0) - RAW_BYTE_BASE).toString(16)}`);
}

/** The byte order marks (BOMs) that may begin a file. The first is that of UTF-8, which needs no converting. */
const BYTE_ORDER_MARKS = [
  { bytes: Buffer.of(0xef, 0xbb, 0xbf), encoding: undefined },
  { bytes: Buffer.of(0xff, 0xfe), encoding: "utf-16le" },
  { bytes: Buffer.of(0xfe, 0xff), encoding: "utf-16be" },
] as const;

/**
 * Removes a BOM from the start of a stream, and converts to UTF-8 if the BOM says UTF-16. Other bytes pass unchanged.
 */
export class UnicodeStream {
  /** The stream's first bytes, while they may still become a BOM. Undefined once that question is settled. */
  private undecided: Buffer | undefined = Buffer.alloc(0);
  private utf16: TextDecoder | undefined;

  /** Takes the next chunk, and returns the bytes that are ready. */
  push(chunk: Buffer): Buffer {
    if (!this.undecided) return this.convert(chunk);

    const bytes = Buffer.concat([this.undecided, chunk]);
    const bom = BYTE_ORDER_MARKS.find((candidate) => beginAlike(candidate.bytes, bytes));
    if (bom && bytes.length < bom.bytes.length) {
      this.undecided = bytes;
      return Buffer.alloc(0);
    }

    this.undecided = undefined;
    // The BOM is removed below. `ignoreBOM` stops the decoder from also removing a U+FEFF that follows it.
    if (bom?.encoding) this.utf16 = new TextDecoder(bom.encoding as Bun.Encoding, { ignoreBOM: true });
    return this.convert(bytes.subarray(bom?.bytes.length ?? 0));
  }

  /** Returns what was still held back when the stream ended. */
  flush(): Buffer {
    return this.undecided ?? Buffer.from(this.utf16?.decode() ?? "");
  }

  private convert(bytes: Buffer): Buffer {
    return this.utf16 ? Buffer.from(this.utf16.decode(bytes, { stream: true })) : bytes;
  }
}

/** Whether the shorter of two buffers is the start of the longer. */
function beginAlike(a: Buffer, b: Buffer): boolean {
  return a.subarray(0, b.length).equals(b.subarray(0, a.length));
}
