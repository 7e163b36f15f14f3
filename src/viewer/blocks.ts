// From a file or a pipe, compressed or not, to blocks of whole lines. Each block is valid until the next is asked for.
import { closeSync, createReadStream, openSync, readSync } from "node:fs";
import { ByteSink } from "../text/byte-sink.ts";
import { UnicodeStream } from "../text/encoding.ts";
import { LF } from "../text/run.ts";
import type { Chunks } from "./compression.ts";
import { compressionOf, decompressed } from "./compression.ts";

/** A longer line is cut, and so is reported as damaged. */
const MAX_RECORD_BYTES = 128 << 20;
const FIRST_READ_BYTES = 1 << 12;
export const MAX_READ_BYTES = 1 << 18;

/** A part of a file, from the start of one line to the start of another. */
export interface ByteRange {
  start: number;
  end: number;
}

export const WHOLE_FILE: ByteRange = { start: 0, end: Infinity };

/** Whether a file that begins so can be read from any line on. */
export function isPlain(head: Buffer): boolean {
  return !compressionOf(head) && !/^(?:fffe|feff)/.test(head.toString("hex", 0, 2));
}

export function blocksOfPipe(path: string): Chunks {
  const stream = path === "-" ? process.stdin : createReadStream(path);
  return blocksOf(decompressed(stream[Symbol.asyncIterator]() as Chunks), 0);
}

export function blocksOfFile(path: string, stretch: ByteRange): Chunks {
  const chunks = chunksOfFile(path, stretch);
  return blocksOf(stretch.start > 0 ? chunks : decompressed(chunks), stretch.start);
}

/** The chunks begin at byte `start` of their file. */
export function blocksOf(chunks: Chunks, start: number): Chunks {
  return wholeLines(start > 0 ? chunks : asUtf8(chunks));
}

export async function* chunksOfFile(path: string, stretch: ByteRange = WHOLE_FILE): Chunks {
  const fd = openSync(path, "r");
  try {
    yield* chunksOf(fd, stretch);
  } finally {
    closeSync(fd);
  }
}

export async function* chunksOf(fd: number, { start, end }: ByteRange = WHOLE_FILE): Chunks {
  let buffer = Buffer.allocUnsafeSlow(FIRST_READ_BYTES);
  for (let position = start; position < end; ) {
    const length = readSync(fd, buffer, 0, Math.min(buffer.length, end - position), position);
    if (length === 0) return;
    position += length;
    yield buffer.subarray(0, length);
    if (length === buffer.length && length < MAX_READ_BYTES) buffer = Buffer.allocUnsafeSlow(4 * length);
  }
}

async function* asUtf8(chunks: Chunks): Chunks {
  const unicode = new UnicodeStream();
  for await (const chunk of chunks) {
    const text = unicode.push(chunk);
    if (text.length > 0 || chunk.length === 0) yield text;
  }
  const rest = unicode.flush();
  if (rest.length > 0) yield rest;
}

async function* wholeLines(chunks: Chunks): Chunks {
  const pending = new ByteSink();
  for await (const chunk of chunks) {
    const first = pending.length > 0 ? chunk.indexOf(LF) + 1 : 0;
    const last = chunk.lastIndexOf(LF) + 1;
    pending.append(chunk.subarray(0, first));
    if (first > 0 || pending.length > MAX_RECORD_BYTES) yield pending.take();
    if (last > first || chunk.length === 0) yield chunk.subarray(first, last);
    pending.append(chunk.subarray(last));
  }
  if (pending.length > 0) yield pending.take();
}
