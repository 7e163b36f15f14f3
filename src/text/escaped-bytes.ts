// Bytes inside a text. One that is not ASCII is kept as a lone surrogate, which no decoded text can hold.
import type { Codec } from "./encoding.ts";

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
