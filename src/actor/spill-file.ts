import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Space goes back to the system a whole file at a time, so a long backlog takes several. */
const FULL_BYTES = 32 << 20;

/** A private temporary file with no name, which closes itself once all that it holds has been read. */
export class SpillFile {
  private size = 0;
  private unread = 0;
  private closed = false;

  private constructor(private readonly handle: FileHandle) {}

  static async create(): Promise<SpillFile> {
    const path = join(tmpdir(), `confab-${crypto.randomUUID()}`);
    const handle = await open(path, "wx+", 0o600);
    await unlink(path);
    return new SpillFile(handle);
  }

  get hasRoom(): boolean {
    return !this.closed && this.size < FULL_BYTES;
  }

  /** Returns where the bytes went. */
  async append(bytes: Uint8Array): Promise<number> {
    const position = this.size;
    try {
      for (let done = 0; done < bytes.length; ) {
        done += (await this.handle.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
      }
      this.size += bytes.length;
      this.unread++;
      return position;
    } finally {
      await this.closeIfSpent();
    }
  }

  async take(position: number, into: Uint8Array): Promise<void> {
    const { bytesRead } = await this.handle.read(into, 0, into.length, position);
    if (bytesRead < into.length) throw new Error("the backlog's temporary file was cut short");
    this.unread--;
    await this.closeIfSpent();
  }

  private async closeIfSpent(): Promise<void> {
    if (this.unread > 0) return;
    this.closed = true;
    await this.handle.close();
  }
}
