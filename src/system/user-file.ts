import { closeSync, openSync, readSync } from "node:fs";
import { localFailure, reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";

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
