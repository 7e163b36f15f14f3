// A log is one stream of events. Rotation moves it from file to file, so it is known by its first line, not by a path.
import { closeSync, existsSync, fstatSync, openSync, readSync } from "node:fs";
import { errorCode } from "../base/failure.ts";
import { LF } from "../text/run.ts";
import { chunksOf, MAX_READ_BYTES } from "./blocks.ts";
import type { Chunks } from "./compression.ts";
import { compressionOf, DecompressionError, decompressed } from "./compression.ts";
import { uncompressedName } from "./file-names.ts";

/** A first line counts from this length on, which is past its timestamp, and up to the other. */
const OPENING_BYTES = { least: 40, most: 1024 };
/** This much of what was last read must still be in its place, for a file to be the same. */
const ENDING_BYTES = 256;

export interface FirstLine {
  /** The first line, uncompressed, or as much of it as there is. */
  bytes: Buffer;
  whole: boolean;
  compressed: boolean;
}

export async function openingOf(fd: number): Promise<FirstLine> {
  let bytes: Buffer = Buffer.allocUnsafe(OPENING_BYTES.most);
  bytes = bytes.subarray(0, readSync(fd, bytes, 0, bytes.length, 0));
  const compression = compressionOf(bytes);
  const endIn = (text: Buffer): number => text.indexOf(LF, OPENING_BYTES.least) + 1 || OPENING_BYTES.most;
  // A stream would take ten times as long, which counts with thousands of files.
  if (compression === "gzip") bytes = await gunzipped(bytes);
  if (compression && (compression !== "gzip" || endIn(bytes) > bytes.length)) {
    bytes = Buffer.alloc(0);
    for await (const chunk of decompressed(chunksOf(fd))) {
      bytes = Buffer.concat([bytes, chunk]);
      if (endIn(bytes) <= bytes.length) break;
    }
  }
  const end = Math.min(endIn(bytes), OPENING_BYTES.most);
  return {
    bytes: Buffer.from(bytes.subarray(0, end)),
    whole: end <= bytes.length,
    compressed: compression !== undefined,
  };
}

async function gunzipped(start: Buffer): Promise<Buffer> {
  const { gunzipSync, constants } = await import("node:zlib");
  try {
    return gunzipSync(start, { finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return Buffer.alloc(0);
  }
}

export async function withFile<Result>(path: string, use: (fd: number) => Promise<Result>): Promise<Result> {
  const fd = openSync(path, "r");
  try {
    return await use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Under --follow: how far a log has been read, and the files that may hold more of it. */
export class FollowedLog {
  /** A cursor has it, or it is not wanted. */
  taken = false;
  /** It is waited at, in its last plain file, even if that has lost its name. */
  watched = false;
  offset = 0;
  readonly unread = new Set<string>();
  private ending: Buffer = Buffer.alloc(0);
  private followedFd: number | undefined;
  /** The file that had this log before it was written anew, such as an editor's backup. */
  private superseded: number | undefined;
  private supersededAt = 0;

  constructor(
    private readonly opening: Buffer,
    private readonly onDamage: (path: string, error: unknown) => void,
  ) {}

  async *chunks(): Chunks {
    try {
      for (;;) {
        if (this.followedFd !== undefined) yield* this.readOn(this.followedFd, true);
        for (const path of this.unread) {
          this.unread.delete(path);
          yield* this.read(path);
        }
        if (!this.watched) return;
        yield Buffer.alloc(0);
      }
    } finally {
      if (this.followedFd !== undefined) closeSync(this.followedFd);
      [this.followedFd, this.taken] = [undefined, false];
    }
  }

  private async *read(path: string): Chunks {
    let fd: number | undefined;
    let size = 0;
    try {
      fd = openSync(path, "r");
      size = fstatSync(fd).size;
      if (fstatSync(fd).ino === this.superseded && fstatSync(fd).birthtimeMs < this.supersededAt) return;
      const { bytes, compressed } = await openingOf(fd);
      // Another file has taken the path since. The next listing finds both.
      if (!bytes.equals(this.opening)) return;
      if (compressed) return yield* this.skipping(decompressed(chunksOf(fd)));
      const before = this.ending;
      yield* this.readOn(fd, false);
      if (this.ending !== before || this.followedFd === undefined) [this.followedFd, fd] = [fd, this.followedFd];
    } catch (error) {
      const isBeingMade = fd !== undefined && (existsSync(uncompressedName(path)) || fstatSync(fd).size !== size);
      if (errorCode(error) !== "ENOENT" && !(error instanceof DecompressionError && isBeingMade))
        this.onDamage(path, error);
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  /** Each read begins with bytes that are known, which shows that the file was not emptied and filled again. */
  private async *readOn(fd: number, isFollowed: boolean): Chunks {
    for (;;) {
      const { size } = fstatSync(fd);
      const buffer = Buffer.allocUnsafe(Math.min(Math.max(size - this.offset, 0), MAX_READ_BYTES) + this.ending.length);
      const bytes = buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, this.offset - this.ending.length));
      const known = this.offset === 0 ? this.opening : this.ending;
      if (bytes.subarray(0, known.length).equals(known)) {
        if (bytes.length === this.ending.length) return;
        yield this.took(bytes.subarray(this.ending.length));
      } else if (
        this.offset > 0 &&
        (isFollowed || size >= this.offset) &&
        (await openingOf(fd)).bytes.equals(this.opening)
      ) {
        // It was written anew with the same first line. A line twice is better than none.
        [this.offset, this.ending] = [0, Buffer.alloc(0)];
        if (!isFollowed && this.followedFd !== undefined)
          [this.superseded, this.supersededAt] = [fstatSync(this.followedFd).ino, Date.now()];
      } else return;
    }
  }

  private async *skipping(chunks: Chunks): Chunks {
    let position = 0;
    for await (const chunk of chunks) {
      const fresh = chunk.subarray(Math.max(0, this.offset - position));
      position += chunk.length;
      if (fresh.length > 0) yield this.took(fresh);
    }
  }

  private took(bytes: Buffer): Buffer {
    this.offset += bytes.length;
    this.ending = Buffer.concat([this.ending, bytes.subarray(-ENDING_BYTES)]).subarray(-ENDING_BYTES);
    return bytes;
  }
}
