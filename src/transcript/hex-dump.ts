import type { ByteSink } from "../text/byte-sink.ts";

const ROW_BYTES = 16;

/** Ncat's -x layout: offsets count within one read or write, and a space is a dot like any unprintable byte. */
export function formatHexDump(bytes: Buffer, sink: ByteSink): void {
  for (let offset = 0; offset < bytes.length; offset += ROW_BYTES) {
    const row = bytes.subarray(offset, offset + ROW_BYTES);
    const hex = row
      .toString("hex")
      .replace(/../g, "$& ")
      .padEnd(3 * ROW_BYTES);
    const text = row.toString("latin1").replace(/[^!-~]/g, ".");
    sink.text(
      `${offset.toString(16).padStart(4, "0")}   ${hex.slice(0, 24)} ${hex.slice(24)} ${text.padEnd(ROW_BYTES)}\n`,
    );
  }
}
