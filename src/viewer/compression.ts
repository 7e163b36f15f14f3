// Undoes compression, which is told by a file's first bytes and not by its name.
import type { Readable, Writable } from "node:stream";

export const MAGIC_BYTES = 6;

/** The runtime reads the first two. Each of the others is the name of the program that does. */
const MAGIC = {
  gzip: /^1f8b/,
  zstd: /^28b52ffd|^5.2a4d18/,
  xz: /^fd377a585a00|^5d0000/,
  bzip2: /^425a683.3141/,
  lz4: /^04224d18/,
};
export type Compression = keyof typeof MAGIC;

/** An empty one says that a followed file has no more for now. */
export type Chunks = AsyncGenerator<Buffer>;

/** One file cannot be unpacked to its end, which is no reason to leave out the others. */
export class DecompressionError extends Error {}

export function compressionOf(head: Buffer): Compression | undefined {
  const magic = head.toString("hex", 0, MAGIC_BYTES);
  return (Object.keys(MAGIC) as Compression[]).find((name) => MAGIC[name].test(magic));
}

export async function* decompressed(chunks: Chunks): Chunks {
  try {
    let head = Buffer.alloc(0);
    while (head.length < MAGIC_BYTES) {
      const { done, value } = await chunks.next();
      if (done) break;
      head = Buffer.concat([head, value]);
    }
    const all = (async function* () {
      if (head.length > 0) yield head;
      yield* chunks;
    })();
    const compression = compressionOf(head);
    yield* compression ? through(all, compression) : all;
  } finally {
    await chunks.return(undefined);
  }
}

interface Unpacker {
  input: Writable;
  output: Readable;
  /** What went wrong, if anything, once the output has ended. */
  failure?: Promise<Error | undefined>;
}

async function unpackerFor(compression: Compression): Promise<Unpacker> {
  if (compression === "gzip" || compression === "zstd") {
    const zlib = await import("node:zlib");
    const stream = (compression === "gzip" ? zlib.createGunzip : zlib.createZstdDecompress)({ chunkSize: 1 << 16 });
    return { input: stream, output: stream };
  }
  if (!Bun.which(compression))
    throw new DecompressionError(`it needs the program ${compression}, which is not installed`);
  const child = (await import("node:child_process")).spawn(compression, ["-dc"], { stdio: ["pipe", "pipe", "ignore"] });
  const failure = new Promise<Error | undefined>((resolve) =>
    child.on("error", resolve).on("exit", (code) => resolve(code === 0 ? undefined : new Error(`exit code ${code}`))),
  );
  return { input: child.stdin.on("error", () => {}), output: child.stdout, failure };
}

async function* through(chunks: Chunks, compression: Compression): Chunks {
  const { input, output, failure } = await unpackerFor(compression);
  const feed = async (): Promise<void> => {
    for await (const chunk of chunks) if (await new Promise((written) => input.write(chunk, written))) return;
    input.end();
  };
  feed().catch((error: Error) => input.destroy(error));
  try {
    yield* output;
    const error = await failure;
    if (error) throw error;
  } catch (error) {
    // A stream that fails gives out no more by itself, though it may hold good lines.
    for (let rest = output.read(); rest; rest = output.read()) yield rest;
    throw new DecompressionError(`its ${compression} data is damaged or cut short (${(error as Error).message})`);
  } finally {
    input.destroy();
  }
}
