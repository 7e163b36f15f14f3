import { closeSync, openSync, readSync } from "node:fs";
import { localFailure, reason } from "../base/failure.ts";
import { formatSize } from "../base/units.ts";
import { ByteSink } from "../text/byte-sink.ts";
import type { Codec } from "../text/encoding.ts";
import { textFileLines } from "../text/text-file.ts";

const MAX_FILE_BYTES = 16 << 20;

/** Reads a text file that the user named. `role` says in errors what it was meant to be. */
export function readUserLines(role: string, path: string, codec?: Codec): string[] {
  return explained(role, path, () => textFileLines(readBounded(path), codec));
}

export function readUserBytes(role: string, path: string): Buffer {
  return explained(role, path, () => readBounded(path));
}

function explained<T>(role: string, path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw localFailure(`cannot read ${role} ${path}: ${reason(error)}`);
  }
}

// The path may be a pipe or a device, whose size cannot be asked for.
function readBounded(path: string): Buffer {
  const fd = openSync(path, "r");
  const contents = new ByteSink();
  try {
    while (contents.length <= MAX_FILE_BYTES) {
      contents.reserve(1 << 16);
      const count = readSync(fd, contents.bytes, contents.length, 1 << 16, null);
      if (count === 0) return contents.take();
      contents.length += count;
    }
    throw new Error(`it is larger than ${formatSize(MAX_FILE_BYTES)}`);
  } finally {
    closeSync(fd);
  }
}
