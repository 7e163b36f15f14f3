// From a file or a pipe, compressed or not, to blocks of whole lines. Each block is valid until the next is asked for.
import { closeSync, createReadStream, fstatSync, openSync, readSync, statSync } from "node:fs";
import { ByteSink } from "../text/byte-sink.ts";
import { LF } from "../text/run.ts";
import { UnicodeStream } from "../text/unicode-stream.ts";

/** A longer line is cut, and so is reported as damaged. */
const MAX_RECORD_BYTES = 128 << 20;
const FIRST_READ_BYTES = 1 << 12;
const MAX_READ_BYTES = 1 << 18;
const MAGIC_BYTES = 4;

/** An empty one says that a followed file has no more for now. */
type Chunks = AsyncGenerator<Buffer>;

/** A part of a file, from the start of one line to the start of another. */
export interface Stretch {
  start: number;
  end: number;
}

export const WHOLE: Stretch = { start: 0, end: Infinity };

function compressionOf(head: Buffer): "gzip" | "zstd" | undefined {
  const magic = head.toString("hex", 0, MAGIC_BYTES);
  return magic.startsWith("1f8b") ? "gzip" : /^28b52ffd|^5.2a4d18/.test(magic) ? "zstd" : undefined;
}

/** Whether a file that begins so can be read from any line on. */
export function isPlain(head: Buffer): boolean {
  return !compressionOf(head) && !/^(?:fffe|feff)/.test(head.toString("hex", 0, 2));
}

export function blocksOfPipe(path: string): Chunks {
  return wholeLines(
    unpacked((path === "-" ? process.stdin : createReadStream(path))[Symbol.asyncIterator]() as Chunks),
  );
}

/** With `follows`, the end of the file is waited at, until that says no or another file has taken the path. */
export function blocksOfFile(path: string, stretch: Stretch, follows?: () => boolean): Chunks {
  const chunks = chunksOfFile(path, stretch, follows);
  return wholeLines(stretch.start > 0 ? chunks : unpacked(chunks));
}

async function* chunksOfFile(path: string, { start, end }: Stretch, follows?: () => boolean): Chunks {
  const fd = openSync(path, "r");
  try {
    let buffer = Buffer.allocUnsafeSlow(FIRST_READ_BYTES);
    for (let position = start, lastRound = !follows; position < end; ) {
      const length = readSync(fd, buffer, 0, Math.min(buffer.length, end - position), position);
      if (position === 0 && compressionOf(buffer.subarray(0, length))) lastRound = true;
      position += length;
      if (length === 0 && lastRound) return;
      yield buffer.subarray(0, length);
      if (length === buffer.length && length < MAX_READ_BYTES) buffer = Buffer.allocUnsafeSlow(4 * length);
      if (length > 0) continue;
      const current = statSync(path, { throwIfNoEntry: false });
      lastRound =
        !follows?.() || (current?.isFile() === true && (current.ino !== fstatSync(fd).ino || current.size < position));
    }
  } finally {
    closeSync(fd);
  }
}

/** Undoes compression, which is told by the first bytes, and UTF-16. */
async function* unpacked(chunks: Chunks): Chunks {
  try {
    let head = Buffer.alloc(0);
    while (head.length < MAGIC_BYTES) {
      const { done, value } = await chunks.next();
      if (done) break;
      if (value.length === 0) yield value;
      head = Buffer.concat([head, value]);
    }
    const all = (async function* () {
      yield head;
      yield* chunks;
    })();
    const [unicode, compression] = [new UnicodeStream(), compressionOf(head)];
    for await (const chunk of compression ? decompressed(all, compression) : all) {
      const text = unicode.push(chunk);
      if (text.length > 0 || chunk.length === 0) yield text;
    }
    const rest = unicode.flush();
    if (rest.length > 0) yield rest;
  } finally {
    await chunks.return(undefined);
  }
}

async function* decompressed(chunks: Chunks, compression: "gzip" | "zstd"): Chunks {
  const zlib = await import("node:zlib");
  const stream = (compression === "gzip" ? zlib.createGunzip : zlib.createZstdDecompress)({ chunkSize: 1 << 16 });
  const feed = async (): Promise<void> => {
    for await (const chunk of chunks) if (await new Promise((written) => stream.write(chunk, written))) return;
    stream.end();
  };
  feed().catch((error: Error) => stream.destroy(error));
  try {
    yield* stream;
  } catch (error) {
    throw new Error(`its ${compression} data is damaged or cut short (${(error as Error).message})`);
  }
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
