// Under --follow, logrotate may rename, copy, empty or compress a file while the viewer reads it, and still each line
// must be shown once. So the viewer follows a log, which is one stream of lines, whatever file holds it at the moment.
// A log is recognised by its first line, which has a timestamp in microseconds, and never by its path.
import { closeSync, existsSync, fstatSync, openSync } from "node:fs";
import { errorCode } from "../base/failure.ts";
import { uncompressedName } from "../system/rotated-names.ts";
import { LF } from "../text/run.ts";
import { chunksOf, MAX_READ_BYTES, readAt } from "./blocks.ts";
import { type Chunks, compressionOf, DecompressionError, decompressed } from "./compression.ts";
import { endOfNuls } from "./nul-runs.ts";

/**
 * A line must reach past a record's seconds and their fraction to tell logs apart, so an earlier newline is ignored.
 */
const MIN_FIRST_LINE_BYTES = 40;
/** A longer first line is cut here. The line stays in memory for each log, and its start is enough to identify it. */
const MAX_FIRST_LINE_BYTES = 1024;
/**
 * This many of the bytes that were read last must still be in their place, or the file has been rewritten. That is a
 * few records of usual length, with their timestamps.
 */
const OVERLAP_BYTES = 256;

/** The first line of a file, which identifies the log in that file. */
export interface FirstLine {
  /** The line after decompression, or as much of it as the file has. */
  bytes: Buffer;
  /** The same, unless the file begins with NULs, which any file may do. Then it is the line that follows them. */
  identity: Buffer;
  /** False if the file ends inside the line, so that the line cannot identify a log yet. */
  complete: boolean;
  /** Whether the file is compressed. */
  compressed: boolean;
}

/** Reads the first line of a file. Throws if the file cannot be opened, or cannot be decompressed that far. */
export async function readFirstLine(path: string): Promise<FirstLine> {
  const fd = openSync(path, "r");
  try {
    return await firstLineOf(fd);
  } finally {
    closeSync(fd);
  }
}

async function firstLineOf(fd: number): Promise<FirstLine> {
  const head = readAt(fd, 0, MAX_FIRST_LINE_BYTES);
  const compression = compressionOf(head);

  let text = head;
  // A stream takes ten times as long as decompressing the head in one call, which counts with thousands of files.
  if (compression === "gzip") text = await gunzipHead(head);
  const needsStream = compression === "gzip" ? !holdsFirstLine(text) : compression !== undefined;
  if (needsStream) text = await decompressThroughFirstLine(fd);

  const bytes = Buffer.from(text.subarray(0, endOfFirstLine(text)));
  const compressed = compression !== undefined;
  if (text[0] !== 0) return { bytes, identity: bytes, complete: holdsFirstLine(text), compressed };

  const behindNuls = await textBehindNuls(fd);
  const identity = Buffer.from(behindNuls.subarray(0, endOfFirstLine(behindNuls)));
  return { bytes, identity, complete: holdsFirstLine(behindNuls), compressed };
}

function endOfFirstLine(text: Buffer): number {
  const newline = text.indexOf(LF, MIN_FIRST_LINE_BYTES);
  return newline < 0 ? MAX_FIRST_LINE_BYTES : Math.min(newline + 1, MAX_FIRST_LINE_BYTES);
}

function holdsFirstLine(text: Buffer): boolean {
  return endOfFirstLine(text) <= text.length;
}

/** Decompresses as much as the start of a gzip file allows. Damaged data gives nothing, and is left to the stream. */
async function gunzipHead(head: Buffer): Promise<Buffer> {
  const { gunzipSync, constants } = await import("node:zlib");
  try {
    return gunzipSync(head, { finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return Buffer.alloc(0);
  }
}

async function decompressThroughFirstLine(fd: number): Promise<Buffer> {
  let text = Buffer.alloc(0);
  for await (const chunk of decompressed(chunksOf(fd))) {
    text = Buffer.concat([text, chunk]);
    if (holdsFirstLine(text)) break;
  }
  return text;
}

/** Reads past the NULs with which a file begins, and through the line behind them. */
async function textBehindNuls(fd: number): Promise<Buffer> {
  let text = Buffer.alloc(0);
  for await (const chunk of decompressed(chunksOf(fd))) {
    const start = text.length === 0 ? endOfNuls(chunk, 0) : 0;
    text = Buffer.concat([text, chunk.subarray(start)]);
    if (holdsFirstLine(text)) break;
  }
  return text;
}

/** One log under --follow: how far it has been read, and which files may hold more of it. */
export class FollowedLog {
  /** Whether the log needs no new reader, because it has a reader already or the user did not ask for it. */
  claimed = false;
  /** Whether the reader waits for more at the end of the log. It waits in the open file, even if that is deleted. */
  watched = false;
  /** How many bytes of the log have been read or skipped, counted after decompression. */
  offset = 0;
  /** The files that begin with the log's first line, and have appeared or changed since they were last read. */
  readonly pathsToRead = new Set<string>();

  /** The last bytes before `offset`. Each read that finds new bytes replaces this buffer. */
  private overlap: Buffer = Buffer.alloc(0);
  /** The uncompressed file in which the log last grew. It stays open, so that a rename does not lose it. */
  private followedFd: number | undefined;
  /**
   * The file that held the log before an editor saved a new version, and that lives on as the editor's backup. Reading
   * the backup would look like yet another rewrite. `at` is when it was replaced, in milliseconds since the epoch.
   */
  private replacedFile: { inode: number; at: number } | undefined;

  constructor(
    private readonly firstLine: Buffer,
    /** Is told of a file that cannot be read. The log goes on with its other files. */
    private readonly onError: (path: string, error: unknown) => void,
  ) {}

  /** The log's bytes from `offset` on. While the log is watched, an empty chunk means that there is no more for now. */
  async *chunks(): Chunks {
    try {
      for (;;) {
        if (this.followedFd !== undefined) yield* this.readNewBytes(this.followedFd);
        for (const path of this.pathsToRead) {
          this.pathsToRead.delete(path);
          yield* this.readPath(path);
        }
        if (!this.watched) return;
        yield Buffer.alloc(0);
      }
    } finally {
      if (this.followedFd !== undefined) closeSync(this.followedFd);
      this.followedFd = undefined;
      this.claimed = false;
    }
  }

  /** Yields what a file holds of the log beyond `offset`. */
  private async *readPath(path: string): Chunks {
    let fd: number | undefined;
    let sizeAtOpen = 0;
    try {
      fd = openSync(path, "r");
      const { size, ino, birthtimeMs } = fstatSync(fd);
      sizeAtOpen = size;
      // The system reuses the numbers of deleted inodes, so a file that was made later is not the replaced file.
      if (ino === this.replacedFile?.inode && birthtimeMs < this.replacedFile.at) return;

      const { bytes, compressed } = await firstLineOf(fd);
      // Another log has taken this path since the folder was listed. The next listing finds both logs.
      if (!bytes.equals(this.firstLine)) return;

      if (compressed) {
        yield* this.skipToOffset(decompressed(chunksOf(fd)));
        return;
      }

      const overlapBefore = this.overlap;
      yield* this.readNewBytes(fd);
      const hadNewBytes = this.overlap !== overlapBefore;
      // Follow this file from now on. The swap leaves the file that was followed before to be closed below.
      if (hadNewBytes || this.followedFd === undefined) [this.followedFd, fd] = [fd, this.followedFd];
    } catch (error) {
      // A compressed file looks cut short while it is being written. It is read again when it has changed.
      const isUnfinished =
        error instanceof DecompressionError && fd !== undefined && isBeingCompressed(path, fd, sizeAtOpen);
      if (errorCode(error) !== "ENOENT" && !isUnfinished) this.onError(path, error);
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }

  /**
   * Yields the bytes of an uncompressed file from `offset` to its end. A file can be emptied and filled again between
   * two reads, and its size need not show that. So each read begins with bytes that are known, and checks them.
   */
  private async *readNewBytes(fd: number): Chunks {
    for (;;) {
      const { offset, overlap } = this;
      const { size } = fstatSync(fd);
      const newLength = Math.min(Math.max(size - offset, 0), MAX_READ_BYTES);
      const bytes = readAt(fd, offset - overlap.length, overlap.length + newLength);
      const expected = offset === 0 ? this.firstLine : overlap;

      if (bytes.subarray(0, expected.length).equals(expected)) {
        const newBytes = bytes.subarray(overlap.length);
        if (newBytes.length === 0) return;
        this.advancePast(newBytes);
        yield newBytes;
      } else if (await this.wasRewritten(fd, size)) {
        this.startOver(fd);
      } else {
        return;
      }
    }
  }

  /** Whether a file that lacks the expected bytes is a new version of this log, as after a save in an editor. */
  private async wasRewritten(fd: number, size: number): Promise<boolean> {
    // Any other file that ends before `offset` is taken for an earlier copy of the log, which has nothing new.
    const isEarlierCopy = fd !== this.followedFd && size < this.offset;
    if (this.offset === 0 || isEarlierCopy) return false;

    const { bytes } = await firstLineOf(fd);
    return bytes.equals(this.firstLine);
  }

  /**
   * There is no telling which lines of a rewritten file are new, and to show a line twice is better than to miss it.
   */
  private startOver(fd: number): void {
    this.offset = 0;
    this.overlap = Buffer.alloc(0);
    if (this.followedFd !== undefined && this.followedFd !== fd)
      this.replacedFile = { inode: fstatSync(this.followedFd).ino, at: Date.now() };
  }

  /** A compressed file can only be read from its start, so this drops the bytes that have been read before. */
  private async *skipToOffset(chunks: Chunks): Chunks {
    let position = 0;
    for await (const chunk of chunks) {
      const newBytes = chunk.subarray(Math.max(0, this.offset - position));
      position += chunk.length;
      if (newBytes.length === 0) continue;
      this.advancePast(newBytes);
      yield newBytes;
    }
  }

  private advancePast(bytes: Buffer): void {
    this.offset += bytes.length;
    this.overlap = Buffer.concat([this.overlap, bytes.subarray(-OVERLAP_BYTES)]).subarray(-OVERLAP_BYTES);
  }
}

/** A compressor removes the original file only when it is done, and until then its output grows. */
function isBeingCompressed(path: string, fd: number, sizeAtOpen: number): boolean {
  return existsSync(uncompressedName(path)) || fstatSync(fd).size !== sizeAtOpen;
}
