// A temporary file for the events that a slow consumer has not yet taken, when there are too many to keep in memory.
// Most runs never need one, so this file is loaded lazily.

import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

/**
 * A file takes no more blocks once it is this large. Disk space is freed only a whole file at a time, so smaller files
 * would free it sooner, and would need more descriptors.
 */
const FULL_BYTES = 32 << 20;

/** Stores blocks of bytes, each of which is read back once. The file closes itself when every block has been read. */
export class SpillFile {
  private size = 0;
  private unreadBlocks = 0;
  private closed = false;

  private constructor(private readonly handle: FileHandle) {}

  /** Makes a file that only this user can read. Its name is removed at once, so a crash leaves nothing behind. */
  static async create(): Promise<SpillFile> {
    const path = join(tmpdir(), `confab-${crypto.randomUUID()}`);
    const handle = await open(path, "wx+", 0o600);
    await unlink(path);
    return new SpillFile(handle);
  }

  /** Whether `append` may be called. */
  get hasRoom(): boolean {
    return !this.closed && this.size < FULL_BYTES;
  }

  /** Stores a block, and returns the position from which `take` reads it. Only one call may be under way at a time. */
  async append(bytes: Uint8Array): Promise<number> {
    const position = this.size;
    try {
      let written = 0;
      while (written < bytes.length) {
        const { bytesWritten } = await this.handle.write(bytes, written, bytes.length - written, position + written);
        written += bytesWritten;
      }
      this.size += bytes.length;
      this.unreadBlocks++;
      return position;
    } finally {
      // If the very first write fails, no `take` will ever come to close the file.
      await this.closeIfAllRead();
    }
  }

  /** Reads the block at `position` into `into`, which must have exactly the block's length. */
  async take(position: number, into: Uint8Array): Promise<void> {
    const { bytesRead } = await this.handle.read(into, 0, into.length, position);
    if (bytesRead < into.length) throw new Error("the backlog's temporary file was cut short");
    this.unreadBlocks--;
    await this.closeIfAllRead();
  }

  private async closeIfAllRead(): Promise<void> {
    if (this.unreadBlocks > 0) return;
    this.closed = true;
    await this.handle.close();
  }
}
