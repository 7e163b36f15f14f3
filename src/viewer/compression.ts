// Old transcripts are usually compressed, by logrotate or by hand. This file tells the format from a file's first
// bytes, not from its name, and decompresses the file as a stream.
import type { Readable, Writable } from "node:stream";

/** How many of a file's first bytes tell its format. The longest signatures, of xz and bzip2, have six. */
export const MAGIC_BYTES = 6;

/**
 * How much the runtime decompresses at a time. A larger chunk means fewer calls, and more memory for each open file.
 */
const OUTPUT_CHUNK_BYTES = 1 << 16;

/**
 * How each format begins, in hex. The runtime decompresses gzip and zstd itself. Each of the other keys is also the
 * name of the program that decompresses that format.
 */
const MAGIC = {
  gzip: /^1f8b/,
  // A zstd file begins with a frame of data or with a skippable frame.
  zstd: /^28b52ffd|^5.2a4d18/,
  // The program xz also reads the older .lzma format.
  xz: /^fd377a585a00|^5d0000/,
  // After its header, a bzip2 stream has a block or, if it is empty, the mark of its end.
  bzip2: /^425a683.(?:3141|1772)/,
  lz4: /^04224d18/,
};

/** A format that the viewer can decompress. */
export type Compression = keyof typeof MAGIC;

/** A stream of bytes. An empty chunk means that a file under --follow has no more for now, but may grow. */
export type Chunks = AsyncGenerator<Buffer>;

/** A file cannot be decompressed to its end. The viewer reports that, and still reads the other files. */
export class DecompressionError extends Error {}

/** The format of a file that begins with these bytes, or undefined if the file is not compressed. */
export function compressionOf(head: Buffer): Compression | undefined {
  const magic = head.toString("hex", 0, MAGIC_BYTES);
  return (Object.keys(MAGIC) as Compression[]).find((name) => MAGIC[name].test(magic));
}

/** Decompresses a stream if it is compressed, and otherwise passes it on unchanged. */
export async function* decompressed(chunks: Chunks): Chunks {
  try {
    const head = await readHead(chunks);
    const wholeStream = withHead(head, chunks);
    const compression = compressionOf(head);
    yield* compression ? decompress(wholeStream, compression) : wholeStream;
  } finally {
    await chunks.return(undefined);
  }
}

/** Takes chunks from a stream until there are enough bytes to tell its format, or the stream ends. */
async function readHead(chunks: Chunks): Promise<Buffer> {
  let head = Buffer.alloc(0);
  while (head.length < MAGIC_BYTES) {
    const { done, value } = await chunks.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  return head;
}

async function* withHead(head: Buffer, rest: Chunks): Chunks {
  if (head.length > 0) yield head;
  yield* rest;
}

async function* decompress(chunks: Chunks, compression: Compression): Chunks {
  const { input, output, failure } = await startDecompressor(compression);
  writeAll(chunks, input).catch((error: Error) => input.destroy(error));

  try {
    yield* output;
    const error = await failure;
    if (error) throw error;
  } catch (error) {
    // A stream that has failed stops its iterator, though its buffer may still hold good lines.
    for (let rest = output.read(); rest; rest = output.read()) yield rest;
    throw new DecompressionError(`its ${compression} data is damaged or cut short (${(error as Error).message})`);
  } finally {
    input.destroy();
  }
}

/** Waits for each write before it takes the next chunk, because the reader of a file reuses its buffer. */
async function writeAll(chunks: Chunks, input: Writable): Promise<void> {
  for await (const chunk of chunks) {
    const error = await new Promise((resolve) => input.write(chunk, resolve));
    if (error) return;
  }
  input.end();
}

/** A zlib stream, or the stdin and stdout of a child process. */
interface Decompressor {
  input: Writable;
  output: Readable;
  /** Resolves when a child process ends, to its error if it failed. A zlib stream throws from `output` instead. */
  failure?: Promise<Error | undefined>;
}

async function startDecompressor(compression: Compression): Promise<Decompressor> {
  if (compression !== "gzip" && compression !== "zstd") return spawnDecompressor(compression);

  const zlib = await import("node:zlib");
  const createStream = compression === "gzip" ? zlib.createGunzip : zlib.createZstdDecompress;
  const stream = createStream({ chunkSize: OUTPUT_CHUNK_BYTES });
  return { input: stream, output: stream };
}

async function spawnDecompressor(program: string): Promise<Decompressor> {
  if (!Bun.which(program)) throw new DecompressionError(`it needs the program ${program}, which is not installed`);

  const { startProcess } = await import("../system/start-process.ts");
  const starting = startProcess({ kind: "program", argv: [program, "-dc"] }, { stdio: ["pipe", "pipe", "ignore"] });
  const child = await starting.catch((error: Error) => {
    throw new DecompressionError(error.message);
  });
  const input = child.stdin as Writable;
  const failure = new Promise<Error | undefined>((resolve) => {
    child.on("exit", (code) => resolve(code === 0 ? undefined : new Error(`exit code ${code}`)));
  });
  // A program that rejects its input closes the pipe. Its exit code reports that, so the failed write is ignored.
  input.on("error", () => {});
  return { input, output: child.stdout as Readable, failure };
}
