import * as fs from "node:fs";
import { errorCode } from "../base/failure.ts";
import { LINUX } from "../system/platform.ts";
import { LF } from "../text/run.ts";

const SETTLE_MS = 1000;
/** With this much unsynced before the second is over, a flood is under way. */
const EARLY_SYNC_BYTES = 4 << 20;
/** What fdatasync answers on a file that has no disk behind it. */
const NOTHING_TO_SYNC = ["EINVAL", "ENOSYS", "ENOTSUP", "EROFS"];

export interface LogOptions {
  /** The file is whole lines, so it is private, synced, and mended after a torn write. */
  transcript: boolean;
  truncate: boolean;
  onSyncError(error: unknown): void;
}

/** A file that is only appended to, and that follows its path when it is renamed or removed. Calls may block. */
export class LogFile {
  private fd: number | undefined;
  /** Set for a regular file alone. */
  private identity: fs.Stats | undefined;
  private watcher: fs.FSWatcher | undefined;
  private settling: Timer | undefined;
  private unsyncedBytes = 0;
  private early: typeof import("../system/libc/early-sync.ts") | undefined;
  private tornLine = false;

  constructor(
    readonly path: string,
    private readonly options: LogOptions,
  ) {}

  /** Fails now if the path cannot be written. A FIFO is left for later: opening one waits for a reader. */
  check(): void {
    if (fs.statSync(this.path, { throwIfNoEntry: false })?.isFIFO()) fs.accessSync(this.path, fs.constants.W_OK);
    else this.open();
    if (this.options.truncate && this.identity && this.fd !== undefined) fs.ftruncateSync(this.fd);
  }

  /** Returns how many bytes are safely in the file, with the error that stopped the rest. */
  write(bytes: Buffer): { written: number; error?: unknown } {
    let written = 0;
    try {
      if (this.moved()) this.close();
      const fd = this.fd ?? this.open();
      if (this.tornLine) fs.writeSync(fd, "\n");
      this.tornLine = false;
      while (written < bytes.length) written += fs.writeSync(fd, bytes, written);
      if (this.options.transcript && this.identity) this.unsyncedBytes += written;
      if (LINUX && this.unsyncedBytes >= EARLY_SYNC_BYTES) this.syncEarly(fd);
      this.settleSoon();
      return { written };
    } catch (error) {
      return { written: this.abandon(bytes.subarray(0, written)), error };
    }
  }

  close(): void {
    clearTimeout(this.settling);
    this.settling = undefined;
    this.watcher?.close();
    this.sync();
    if (this.fd !== undefined) fs.closeSync(this.fd);
    this.fd = this.identity = this.watcher = undefined;
  }

  private open(): number {
    const fd = fs.openSync(this.path, "a", this.options.transcript ? 0o600 : 0o666);
    this.fd = fd;
    const stats = fs.fstatSync(fd);
    if (!stats.isFile()) return fd;
    this.identity = stats;
    this.tornLine = this.options.transcript && stats.size > 0 && !this.endsInNewline(stats.size);
    return fd;
  }

  private endsInNewline(size: number): boolean {
    const last = Buffer.of(LF);
    try {
      const fd = fs.openSync(this.path, "r");
      fs.readSync(fd, last, 0, 1, size - 1);
      fs.closeSync(fd);
    } catch {
      // A write-only file cannot be checked.
    }
    return last[0] === LF;
  }

  /** After a failed write: takes back half a line, so that the retry can write it whole. */
  private abandon(written: Buffer): number {
    const kept = this.options.transcript ? written.lastIndexOf(LF) + 1 : written.length;
    try {
      if (this.fd !== undefined && this.identity && kept < written.length) {
        fs.ftruncateSync(this.fd, fs.fstatSync(this.fd).size - (written.length - kept));
      }
      this.close();
    } catch {
      // Opening again ends the torn line instead.
      this.fd = this.identity = undefined;
    }
    return kept;
  }

  private moved(): boolean {
    if (!this.identity) return false;
    const current = fs.statSync(this.path, { throwIfNoEntry: false });
    return current?.ino !== this.identity.ino || current.dev !== this.identity.dev;
  }

  private syncEarly(fd: number): void {
    const early =
      this.early ?? (require("../system/libc/early-sync.ts") as typeof import("../system/libc/early-sync.ts"));
    this.early = early;
    if (early.syncRunning()) return;
    this.reporting(early.finishSync);
    early.startSync(fd);
    // The last word is still with a sync that is waited for.
    this.unsyncedBytes = 1;
  }

  private sync(): void {
    const { fd, early } = this;
    if (early) this.reporting(early.finishSync);
    if (this.unsyncedBytes > 0 && fd !== undefined) this.reporting(() => fs.fdatasyncSync(fd));
    this.unsyncedBytes = 0;
  }

  private reporting(sync: () => void): void {
    try {
      sync();
    } catch (error) {
      if (!NOTHING_TO_SYNC.includes(errorCode(error))) this.options.onSyncError(error);
    }
  }

  private settleSoon(): void {
    this.settling ??= setTimeout(() => this.settle(), SETTLE_MS);
  }

  /** Syncs, and then watches the file, so that a rotation is seen in a silence with no timer running. */
  private settle(): void {
    this.settling = undefined;
    this.sync();
    try {
      if (this.moved()) {
        this.close();
        this.open();
      }
      if (this.identity && !this.watcher) this.watch();
    } catch {
      // The next write meets the same error, and reports it.
    }
  }

  private watch(): void {
    const noticed = (): void => {
      this.watcher?.close();
      this.watcher = undefined;
      this.settleSoon();
    };
    this.watcher = fs.watch(this.path, noticed).on("error", noticed);
  }
}
