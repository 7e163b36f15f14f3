// Reads a file or a pipe, compressed or not, as blocks: buffers of UTF-8 that hold whole lines only, so that a parser
// never meets a line that goes on in the next read. The buffers are reused, so a block is valid only until the next
// block is asked for.
import { closeSync, createReadStream, openSync, readSync } from "node:fs";
import { ByteSink } from "../text/byte-sink.ts";
import { UnicodeStream } from "../text/encoding.ts";
import { LF } from "../text/run.ts";
import { type Chunks, compressionOf, decompressed } from "./compression.ts";

/**
 * A longer line is cut, and so is reported as damaged. The limit bounds the memory that a file with no newlines takes,
 * and is twice the largest --max-line-length.
 */
const MAX_RECORD_BYTES = 128 << 20;
/** The first read of a file is small, because often only its first record is wanted. Later reads grow fourfold. */
const FIRST_READ_BYTES = 1 << 12;
/** The largest read. A larger size would save system calls, and cost memory for each file that is open. */
export const MAX_READ_BYTES = 1 << 18;

/** The two byte order marks of UTF-16, in hex. */
const UTF16_BOM = /^(?:fffe|feff)/;

/** A part of a file, from the start of one line up to the start of another. `end` is Infinity for the file's end. */
export interface ByteRange {
  start: number;
  end: number;
}

/** The range of all that a file holds, however much it grows while it is read. */
export const WHOLE_FILE: ByteRange = { start: 0, end: Infinity };

/** Whether a file that begins with these bytes can be read from any line on: it is neither compressed nor UTF-16. */
export function isSeekable(head: Buffer): boolean {
  return !compressionOf(head) && !UTF16_BOM.test(head.toString("hex", 0, 2));
}

/** The blocks of a named pipe or a device, or of stdin if the path is "-". */
export function blocksOfPipe(path: string): Chunks {
  const stream = path === "-" ? process.stdin : createReadStream(path);
  const chunks = stream[Symbol.asyncIterator]() as Chunks;
  return blocksOf(decompressed(chunks), 0);
}

/** The blocks of a regular file. Only a file that `isSeekable` may be given a range that starts after byte 0. */
export function blocksOfFile(path: string, range: ByteRange): Chunks {
  const chunks = chunksOfFile(path, range);
  return blocksOf(range.start > 0 ? chunks : decompressed(chunks), range.start);
}

/**
 * Makes blocks of uncompressed chunks that begin at byte `start` of their file. Only the start of a file can have a
 * byte order mark, so chunks from further on are taken to be UTF-8 already.
 */
export function blocksOf(chunks: Chunks, start: number): Chunks {
  return wholeLines(start > 0 ? chunks : asUtf8(chunks));
}

/** Like `chunksOf`, for a path. The file is opened when the first chunk is asked for, and closed at the end. */
export async function* chunksOfFile(path: string, range: ByteRange = WHOLE_FILE): Chunks {
  const fd = openSync(path, "r");
  try {
    yield* chunksOf(fd, range);
  } finally {
    closeSync(fd);
  }
}

/** The bytes of an open file as they are on the disk. A chunk is valid until the next chunk is asked for. */
export async function* chunksOf(fd: number, { start, end }: ByteRange = WHOLE_FILE): Chunks {
  let buffer = Buffer.allocUnsafeSlow(FIRST_READ_BYTES);
  let position = start;
  while (position < end) {
    const length = readSync(fd, buffer, 0, Math.min(buffer.length, end - position), position);
    if (length === 0) return;
    position += length;
    yield buffer.subarray(0, length);

    if (length === buffer.length && length < MAX_READ_BYTES) buffer = Buffer.allocUnsafeSlow(4 * length);
  }
}

/** Reads `length` bytes of an open file into a new buffer, or fewer if the file ends sooner. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  const count = readSync(fd, buffer, 0, length, position);
  return buffer.subarray(0, count);
}

/** Drops a byte order mark, and converts UTF-16, in which an editor may have saved the transcript. */
async function* asUtf8(chunks: Chunks): Chunks {
  const unicode = new UnicodeStream();
  for await (const chunk of chunks) {
    const text = unicode.push(chunk);
    // An empty chunk means "no more for now". It must be passed on, and must not be made up.
    if (text.length > 0 || chunk.length === 0) yield text;
  }

  const rest = unicode.flush();
  if (rest.length > 0) yield rest;
}

/** Cuts chunks at their newlines. Only a line that spans two chunks is copied, and it becomes a block of its own. */
async function* wholeLines(chunks: Chunks): Chunks {
  const unfinishedLine = new ByteSink();
  for await (const chunk of chunks) {
    // A chunk has up to three parts: the end of the unfinished line, whole lines, and the start of another line.
    const linesStart = unfinishedLine.length > 0 ? chunk.indexOf(LF) + 1 : 0;
    const linesEnd = chunk.lastIndexOf(LF) + 1;

    unfinishedLine.append(chunk.subarray(0, linesStart));
    if (linesStart > 0 || unfinishedLine.length > MAX_RECORD_BYTES) yield unfinishedLine.take();

    if (linesEnd > linesStart || chunk.length === 0) yield chunk.subarray(linesStart, linesEnd);
    unfinishedLine.append(chunk.subarray(linesEnd));
  }
  if (unfinishedLine.length > 0) yield unfinishedLine.take();
}
