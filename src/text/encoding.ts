import { isAscii, isUtf8 } from "node:buffer";
import { localFailure } from "../base/failure.ts";

/** A connection's text encoding. Every one is ASCII-compatible, so LF always ends a line. */
export interface Codec {
  /** Text is sent as UTF-8, and read as UTF-8 when it is valid. */
  utf8: boolean;
  /** Reads what is not UTF-8. Plain utf8 has none. */
  legacy?: (bytes: Buffer) => string;
  /** Escape sequences switch between character sets, so bytes that look like ASCII may not be. */
  shifts?: boolean;
  encode(text: string): Buffer;
}

export const UTF8: Codec = { utf8: true, encode: (text) => Buffer.from(text) };

// Buffer's latin1 is true ISO-8859-1; TextDecoder's is Windows-1252.
const LATIN1: Codec = {
  utf8: false,
  legacy: (bytes) => bytes.toString("latin1"),
  encode: (text) => Buffer.from(text.replace(/[^\0-\xff]/gu, "?"), "latin1"),
};

/** Reads any bytes at all. */
export const UTF8_LATIN1: Codec = { ...UTF8, legacy: LATIN1.legacy };

/** Whether these bytes are already their own UTF-8 form. */
export function readsAsIs(codec: Codec, bytes: Buffer): boolean {
  if (codec.shifts && (bytes.includes("\x1b$") || bytes.includes("\x1b("))) return false;
  return codec.utf8 ? isUtf8(bytes) : isAscii(bytes);
}

/** The bytes of `line` that were read as the text from `start` to `end`. */
export function bytesOfText(codec: Codec, line: Buffer, start: number, end: number): Buffer {
  const decode = codec.legacy ?? ((bytes: Buffer): string => bytes.toString());
  // A piece of such a line would lack the escape that says how to read it.
  if (codec.shifts) return codec.encode(decode(line).slice(start, end));
  const offsetOf = (index: number): number => {
    let low = 0;
    for (let high = line.length; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if (decode(line.subarray(0, middle)).length <= index) low = middle;
      else high = middle - 1;
    }
    return low;
  };
  return line.subarray(offsetOf(start), offsetOf(end));
}

export function decodeLine(codec: Codec, line: Buffer): string {
  return codec.legacy && !readsAsIs(codec, line) ? codec.legacy(line) : line.toString();
}

export async function loadCodec(name: string): Promise<Codec> {
  const lower = name.toLowerCase();
  if (/^utf-?8$/.test(lower)) return UTF8;
  const fallback = /^utf-?8-(.+)$/.exec(lower)?.[1];
  if (fallback) return { ...(await loadCodec(fallback)), ...UTF8 };
  if (/^(?:iso-?2022-?jp|jis)$/.test(lower)) return iso2022jp(await loadIconv("euc-jp"));
  return /^(latin-?1|iso-?8859-?1)$/.test(lower) ? LATIN1 : loadIconv(lower);
}

/** iconv-lite lacks it. The runtime reads it, and it is written as EUC-JP's pairs between two escapes. */
function iso2022jp(euc: Codec): Codec {
  const decoder = new TextDecoder("iso-2022-jp" as Bun.Encoding);
  const shifted = (pairs: string): string => `\x1b$B${Buffer.from(pairs, "latin1").toString("ascii")}\x1b(B`;
  const encode = (text: string): Buffer => {
    const bytes = euc
      .encode(text)
      .toString("latin1")
      .replace(/\x8e.|\x8f../g, "?");
    return Buffer.from(bytes.replace(/[\xa1-\xfe]+/g, shifted), "latin1");
  };
  return { utf8: false, shifts: true, legacy: (bytes) => decoder.decode(bytes), encode };
}

async function loadIconv(name: string): Promise<Codec> {
  const { default: iconv } = await import("iconv-lite");
  const known: boolean = iconv.encodingExists(name);
  if (!known) throw localFailure(`unknown encoding '${name}'; try utf8, utf8-latin1, latin1, cp1252 or shift_jis`);
  const legacy = (bytes: Buffer): string => iconv.decode(bytes, name, { stripBOM: false });
  const ascii = Buffer.from(Array.from({ length: 128 }, (_, byte) => byte));
  if (legacy(ascii) !== ascii.toString() || !iconv.encode(ascii.toString(), name).equals(ascii)) {
    throw localFailure(`encoding '${name}' is not ASCII-compatible, so lines cannot be told apart in it`);
  }
  // iconv-lite writes "??" for one astral character, and an unassigned byte for U+FFFD.
  const encodable = (character: string): boolean => {
    const bytes = iconv.encode(character, name);
    return character === "\ufffd" ? bytes.length > 2 : !bytes.includes("?");
  };
  const replace = (character: string): string => (encodable(character) ? character : "?");
  const isMultiByte = legacy(Buffer.of(0xb0, 0xa1, 0x88, 0x9f)).length < 4;
  return {
    utf8: false,
    legacy: isMultiByte ? remembering(legacy) : legacy,
    encode: (text) => iconv.encode(text.replace(/[^\0-\x7f]/gu, replace), name),
  };
}

/** iconv-lite is slow on a multi-byte encoding, so it is asked once about each pair of bytes. */
function remembering(decode: (bytes: Buffer) => string): (bytes: Buffer) => string {
  /** The character that a pair begins with, and above it how many bytes that takes. -1 if it is not so simple. */
  const pairs = new Int32Array(1 << 16);
  // GB18030 and EUC-JP have characters of more than two bytes.
  const hasLonger = ["81308130", "8fb0a1"].some((hex) => decode(Buffer.from(hex, "hex")).length === 1);
  const learn = (pair: Buffer): number => {
    const texts = [decode(pair.subarray(0, 1)), decode(pair)];
    const index = texts.findIndex((text) => text.length === 1 && text !== "\ufffd");
    if (index < 0 && !hasLonger && texts[1]?.startsWith("\ufffd")) return (1 << 16) | 0xfffd;
    return index < 0 ? -1 : ((index + 1) << 16) | (texts[index]?.charCodeAt(0) ?? 0);
  };
  return (bytes) => {
    const units = new Uint16Array(bytes.length);
    let length = 0;
    for (let at = 0; at < bytes.length; ) {
      const byte = bytes[at] as number;
      if (byte < 0x80) {
        units[length++] = byte;
        at++;
        continue;
      }
      const key = (byte << 8) | (bytes[at + 1] ?? 0);
      pairs[key] ||= learn(Buffer.of(byte, key));
      const known = pairs[key] as number;
      if (known > 0) {
        units[length++] = known;
        at += known >> 16;
        continue;
      }
      // No character has a space or a control in it, so iconv-lite takes all up to the next one.
      const start = at;
      while ((bytes[at] ?? 0) > 0x20) at++;
      const text = decode(bytes.subarray(start, at));
      for (let index = 0; index < text.length; index++) units[length++] = text.charCodeAt(index);
    }
    return Buffer.from(units.buffer, 0, 2 * length).toString("utf16le");
  };
}

// Bytes inside a text. One that is not ASCII is kept as a lone surrogate, which no decoded text can hold.

const ESCAPED = /([\udc80-\udcff]+)/u;

export function bytesAsText(bytes: Buffer): string {
  return bytes.toString("latin1").replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));
}

/** Encodes the text, and leaves the bytes in it as they are. */
export function encodeWithBytes(text: string, codec: Codec): Buffer {
  if (text.isWellFormed()) return codec.encode(text);
  return Buffer.concat(
    text.split(ESCAPED).map((piece, index) => (index % 2 ? Buffer.from(piece, "latin1") : codec.encode(piece))),
  );
}

/** For a message. */
export function showBytes(text: string): string {
  return text.replace(/[\udc80-\udcff]/gu, (byte) => `\\x${(byte.charCodeAt(0) & 0xff).toString(16)}`);
}

const MARKS = [
  { bytes: Buffer.of(0xef, 0xbb, 0xbf), encoding: undefined },
  { bytes: Buffer.of(0xff, 0xfe), encoding: "utf-16le" },
  { bytes: Buffer.of(0xfe, 0xff), encoding: "utf-16be" },
] as const;

/** Removes a leading BOM and turns UTF-16 that has one into UTF-8. Other bytes pass untouched. */
export class UnicodeStream {
  private opening: Buffer | undefined = Buffer.alloc(0);
  private utf16: TextDecoder | undefined;

  push(chunk: Buffer): Buffer {
    if (!this.opening) return this.convert(chunk);
    const bytes = Buffer.concat([this.opening, chunk]);
    const mark = MARKS.find((mark) =>
      mark.bytes.subarray(0, bytes.length).equals(bytes.subarray(0, mark.bytes.length)),
    );
    if (mark && bytes.length < mark.bytes.length) {
      this.opening = bytes;
      return Buffer.alloc(0);
    }
    this.opening = undefined;
    if (mark?.encoding) this.utf16 = new TextDecoder(mark.encoding as Bun.Encoding, { ignoreBOM: true });
    return this.convert(bytes.subarray(mark?.bytes.length ?? 0));
  }

  flush(): Buffer {
    return this.opening ?? Buffer.from(this.utf16?.decode() ?? "");
  }

  private convert(bytes: Buffer): Buffer {
    return this.utf16 ? Buffer.from(this.utf16.decode(bytes, { stream: true })) : bytes;
  }
}
