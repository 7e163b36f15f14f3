import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { localFailure, reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";
import { type Codec, readsAsIs, UnicodeStream, UTF8 } from "./encoding.ts";

/** Reads a text file that the user named. `role` says in errors what it was meant to be. */
export function readUserLines(role: string, path: string, codec?: Codec): string[] {
  return readUserFile(role, path, (contents) => textFileLines(contents, codec));
}

/** The lines of a text file, however it was saved: with a BOM, as UTF-16, with CRLF or CR, or unterminated. */
export function textFileLines(contents: Buffer, codec: Codec = UTF8): string[] {
  const unicode = new UnicodeStream();
  const bytes = Buffer.concat([unicode.push(contents), unicode.flush()]);
  if (looksLikeWideText(bytes)) throw localFailure("it looks like UTF-32, or UTF-16 without a BOM; save it as UTF-8");
  // A line of a legacy file can be valid UTF-8 by chance, so only utf8-NAME decides line by line.
  const allLegacy = !codec.utf8 && !isUtf8(bytes);
  const lines = bytes.toString("latin1").split(bytes.includes("\n") ? /\r?\n/ : "\r");
  if (lines.at(-1) === "") lines.pop();
  return lines.map((text, index) => {
    const line = Buffer.from(text, "latin1");
    if (!allLegacy && readsAsIs({ ...codec, utf8: true }, line)) return line.toString();
    const decoded = codec.legacy?.(line);
    if (decoded === undefined)
      throw localFailure(`line ${index + 1} is not UTF-8; save it so, or name its encoding with -E`);
    if (decoded.includes("\ufffd"))
      throw localFailure(`line ${index + 1} is neither UTF-8 nor in the encoding that -E names`);
    return decoded;
  });
}

function looksLikeWideText(bytes: Buffer): boolean {
  return /^(?:\0{1,3}[^\0]){4}|^(?:[^\0]\0{1,3}){4}/.test(bytes.toString("latin1", 0, 32));
}

const MAX_FILE_BYTES = 16 << 20;

/** Reads a file that the user named, through `parse`. `role` says in errors what it was meant to be. */
export function readUserFile<T>(role: string, path: string, parse: (contents: Buffer) => T): T {
  try {
    return parse(readBounded(path));
  } catch (error) {
    throw localFailure(`cannot read ${role} ${path}: ${reason(error)}`);
  }
}

// The path may be a pipe or a device, whose size cannot be asked for.
function readBounded(path: string): Buffer {
  const fd = openSync(path, "r");
  // What is not touched takes no memory.
  const contents = Buffer.allocUnsafeSlow(MAX_FILE_BYTES + 1);
  try {
    for (let length = 0; length <= MAX_FILE_BYTES; ) {
      const count = readSync(fd, contents, length, contents.length - length, null);
      if (count === 0) return Buffer.from(contents.subarray(0, length));
      length += count;
    }
    throw new Error(`it is larger than ${formatSize(MAX_FILE_BYTES)}`);
  } finally {
    closeSync(fd);
  }
}
