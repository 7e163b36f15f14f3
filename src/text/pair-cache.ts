// Speeds up the decoding of multi-byte encodings such as Shift_JIS and GBK. Most of their characters take one byte or
// two, so the real decoder is asked only once about each pair of bytes, and a table keeps its answer.
//
// The gain is in lines that are mostly ASCII, such as chat in Japanese with the protocol's words around it. Text that
// is all double-byte characters decodes about as quickly without the table.

type Decode = (bytes: Buffer) => string;

// An entry of the table describes the character that a pair of bytes begins with. Its low 16 bits are the character's
// UTF-16 code unit, and the bits above are its length in bytes. Two values are special.
const NOT_ASKED_YET = 0;
/** The pair does not settle what the character is, for example because it begins a character of four bytes. */
const NEEDS_DECODER = -1;

/** What a decoder gives for bytes that are not valid. */
const REPLACEMENT = "\ufffd";
const SPACE = 0x20;
/** A character of four bytes in GB18030, and one of three bytes in EUC-JP. */
const LONG_CHARACTERS = ["81308130", "8fb0a1"];

/** Returns a function that decodes as `decode` does, with the help of a table of its own. */
export function withPairCache(decode: Decode): Decode {
  const table = new Int32Array(1 << 16);
  const hasLongCharacters = LONG_CHARACTERS.some((hex) => decode(Buffer.from(hex, "hex")).length === 1);

  const entryFor = (pair: Buffer): number => {
    const ofFirstByte = decode(pair.subarray(0, 1));
    const ofBothBytes = decode(pair);
    if (isOneCharacter(ofFirstByte)) return packEntry(ofFirstByte, 1);
    if (isOneCharacter(ofBothBytes)) return packEntry(ofBothBytes, 2);

    // If no character is longer than a pair, then no later byte can make the first byte valid.
    if (!hasLongCharacters && ofBothBytes.startsWith(REPLACEMENT)) return packEntry(REPLACEMENT, 1);
    return NEEDS_DECODER;
  };

  return (bytes) => {
    const units = new Uint16Array(bytes.length);
    let length = 0;
    let at = 0;

    while (at < bytes.length) {
      const byte = bytes[at] as number;
      if (byte < 0x80) {
        units[length++] = byte;
        at++;
        continue;
      }

      const nextByte = bytes[at + 1] ?? 0;
      const pair = (byte << 8) | nextByte;
      if (table[pair] === NOT_ASKED_YET) table[pair] = entryFor(Buffer.of(byte, nextByte));
      const entry = table[pair] as number;
      if (entry !== NEEDS_DECODER) {
        units[length++] = entry & 0xffff;
        at += entry >> 16;
        continue;
      }

      // A space or a control byte is never part of a longer character, so the decoder can take all up to the next one.
      const start = at;
      while ((bytes[at] ?? 0) > SPACE) at++;
      const text = decode(bytes.subarray(start, at));
      for (let index = 0; index < text.length; index++) units[length++] = text.charCodeAt(index);
    }
    return Buffer.from(units.buffer, 0, 2 * length).toString("utf16le");
  };
}

function isOneCharacter(text: string): boolean {
  return text.length === 1 && text !== REPLACEMENT;
}

function packEntry(character: string, byteLength: number): number {
  return (byteLength << 16) | character.charCodeAt(0);
}
