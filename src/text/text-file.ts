// Reads the files that a user names, such as scripts, lists and certificates. Their size is bounded, a text file may
// have been saved by any editor on any system, and an error says which file failed and why.

import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { localFailure, reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";
import { type Codec, readsAsIs, UnicodeStream, UTF8 } from "./encoding.ts";

/** The figure is a choice: ample for a script or a list, and soon reached if the path is /dev/zero by mistake. */
const MAX_FILE_BYTES = 16 << 20;

/** Reads the lines of a text file. `role` says in errors what the file was meant to be, such as "script". */
export function readUserLines(role: string, path: string, codec?: Codec): string[] {
  return readUserFile(role, path, (contents) => textFileLines(contents, codec));
}

/** Reads a file and parses it. An error in either step becomes a Failure that reads "cannot read ROLE PATH: reason". */
export function readUserFile<T>(role: string, path: string, parse: (contents: Buffer) => T): T {
  try {
    return parse(readBounded(path));
  } catch (error) {
    throw localFailure(`cannot read ${role} ${path}: ${reason(error)}`);
  }
}

/** The path may name a pipe or a device, whose size cannot be asked for. So this reads until the end or the limit. */
function readBounded(path: string): Buffer {
  const fd = openSync(path, "r");
  // A small file costs little here, because the system provides memory only for the pages that are written to.
  const contents = Buffer.allocUnsafeSlow(MAX_FILE_BYTES + 1);
  try {
    let length = 0;
    while (length <= MAX_FILE_BYTES) {
      const count = readSync(fd, contents, length, contents.length - length, null);
      if (count === 0) return Buffer.from(contents.subarray(0, length));
      length += count;
    }
    throw new Error(`it is larger than ${formatSize(MAX_FILE_BYTES)}`);
  } finally {
    closeSync(fd);
  }
}

/**
 * The lines of a text file, without their endings. The file may have a byte order mark (BOM), be UTF-16 with a BOM, end
 * its lines in LF, CR LF or CR, and lack the last ending. Text that is not UTF-8 is read with `codec`.
 */
export function textFileLines(contents: Buffer, codec: Codec = UTF8): string[] {
  const unicode = new UnicodeStream();
  const bytes = Buffer.concat([unicode.push(contents), unicode.flush()]);
  if (looksLikeWideText(bytes)) throw localFailure("it looks like UTF-32, or UTF-16 without a BOM; save it as UTF-8");

  const ending = bytes.includes("\n") ? /\r?\n/ : "\r";
  const lines = bytes.toString("latin1").split(ending);
  if (lines.at(-1) === "") lines.pop();

  // One line of a file in a legacy encoding can be valid UTF-8 by chance. So the file is judged as a whole, unless the
  // user has asked for a mixture with -E utf8-NAME.
  const isAllLegacy = !codec.utf8 && !isUtf8(bytes);
  // Editors save UTF-8 whatever the peer's encoding is. So a line that is valid UTF-8 is read as that, even under -E.
  const preferringUtf8 = { ...codec, utf8: true };
  return lines.map((text, index) => {
    const line = Buffer.from(text, "latin1");
    if (!isAllLegacy && readsAsIs(preferringUtf8, line)) return line.toString();
    return decodeLegacyLine(codec, line, index + 1);
  });
}

/** Refuses a line that the codec cannot read, since a damaged line must not be sent or matched in its place. */
function decodeLegacyLine(codec: Codec, line: Buffer, lineNumber: number): string {
  if (!codec.legacy) throw localFailure(`line ${lineNumber} is not UTF-8; save it so, or name its encoding with -E`);

  const decoded = codec.legacy(line);
  if (decoded.includes("\ufffd")) {
    throw localFailure(`line ${lineNumber} is neither UTF-8 nor in the encoding that -E names`);
  }
  return decoded;
}

/** In UTF-16 and UTF-32, each ASCII character has NUL bytes before or after it. This looks for four such in a row. */
function looksLikeWideText(bytes: Buffer): boolean {
  const start = bytes.toString("latin1", 0, 32);
  return /^(?:\0{1,3}[^\0]){4}|^(?:[^\0]\0{1,3}){4}/.test(start);
}
