// One file that confab appends to, perhaps for weeks. In that time logrotate may rename it, the disk may fill up, and
// the machine may lose power. This file keeps the log whole through all three.
import * as fs from "node:fs";
import { errorCode } from "../base/failure.ts";
import { LINUX } from "../system/platform.ts";
import { LF } from "../text/run.ts";
import { type FileAccess, grantAccess } from "./file-access.ts";

/** How long after a write the file is synced. A longer wait means fewer syncs, and more to lose in a power cut. */
const UPKEEP_DELAY_MS = 1000;
/**
 * This much written between two syncs is taken for a flood, and starts a sync in the background. A smaller size means
 * more syncs, and a larger one a longer wait for the sync that blocks.
 */
const EARLY_SYNC_BYTES = 4 << 20;
/** What fdatasync answers on a file that has no disk behind it. */
const NOTHING_TO_SYNC = ["EINVAL", "ENOSYS", "ENOTSUP", "EROFS"];

const WINDOWS = process.platform === "win32";
/** Wine sets this variable for every program that it runs. */
const WINE = WINDOWS && process.env.WINECONFIGDIR !== undefined;

type EarlySync = typeof import("../system/libc/early-sync.ts");

/** How a `LogFile` treats its file. */
export interface LogOptions {
  /** A transcript, unlike a dump, is at first readable by its owner alone, is synced, and is kept to whole lines. */
  transcript: boolean;
  /** Whether `check` empties a file that is already there. */
  truncate: boolean;
  /** The access of the file that this one follows, if there is one. It is asked for only if the file has to be made. */
  predecessor?(): FileAccess | undefined;
  /** Called when the system cannot get written data to the disk. */
  onSyncError(error: unknown): void;
}

/** What became of the bytes that were given to `LogFile.write`. */
export interface WriteResult {
  /** How many of them are in the file, and must not be written again. */
  written: number;
  /** What stopped the rest. */
  error?: unknown;
}

/** Appends to a path, and opens the path anew when the file is renamed or removed. Any call may block on the disk. */
export class LogFile {
  private fd: number | undefined;
  /**
   * The open file's device and inode. It is undefined for a pipe or a device, which is neither rotated nor synced. NTFS
   * uses all 64 bits of an inode's number, so in a `number` two files could seem to be one.
   */
  private regularFile: fs.BigIntStats | undefined;
  private watcher: fs.FSWatcher | undefined;
  private upkeepTimer: Timer | undefined;
  private unsyncedBytes = 0;
  /** Loaded at the first flood, so that other runs do not pay for its calls to libc. */
  private earlySync: EarlySync | undefined;
  /** The file ends in half a line, as after a crash. The next write ends that line first. */
  private tornLine = false;
  /** The access that the file had when it was last closed. */
  private lastAccess: FileAccess | undefined;

  constructor(
    readonly path: string,
    private readonly options: LogOptions,
  ) {}

  /** Throws now if the path cannot be written. A FIFO is opened only at the first write, as that waits for a reader. */
  check(): void {
    const isFifo = fs.statSync(this.path, { throwIfNoEntry: false })?.isFIFO();
    if (isFifo) fs.accessSync(this.path, fs.constants.W_OK);
    else this.open();

    if (this.options.truncate && this.regularFile && this.fd !== undefined) this.truncate(this.fd, 0);
  }

  /** Appends the bytes. A failure is returned and not thrown, so that the caller can retry what is left. */
  write(bytes: Buffer): WriteResult {
    let written = 0;
    try {
      if (this.wasRotated()) this.close();
      else if (WINE) this.letDeletionHappen();
      const fd = this.fd ?? this.open();

      if (this.tornLine) fs.writeSync(fd, "\n");
      this.tornLine = false;
      while (written < bytes.length) written += fs.writeSync(fd, bytes, written);

      if (this.options.transcript && this.regularFile) this.unsyncedBytes += written;
      if (LINUX && this.unsyncedBytes >= EARLY_SYNC_BYTES) this.syncInBackground(fd);
      this.scheduleUpkeep();
      return { written };
    } catch (error) {
      return { written: this.closeAfterFailure(bytes.subarray(0, written)), error };
    }
  }

  /** Syncs and closes the file. A later write opens the path again. */
  close(): void {
    clearTimeout(this.upkeepTimer);
    this.upkeepTimer = undefined;
    this.watcher?.close();
    this.sync();
    this.rememberAccess();
    if (this.fd !== undefined) fs.closeSync(this.fd);

    this.fd = undefined;
    this.regularFile = undefined;
    this.watcher = undefined;
  }

  /** The access for a file that follows this one, after this one has been closed. */
  accessToPassOn(): FileAccess | undefined {
    return this.lastAccess ?? this.options.predecessor?.();
  }

  /** A file that is there already keeps its access, as one does that logrotate's `create` has made. */
  private openOrCreate(): number {
    const firstMode = this.options.transcript ? 0o600 : 0o666;
    const access = fs.existsSync(this.path) ? undefined : this.accessToPassOn();
    if (!access) return fs.openSync(this.path, "a", firstMode);

    try {
      const fd = fs.openSync(this.path, "ax", 0o600);
      grantAccess(fd, access);
      return fd;
    } catch (error) {
      if (errorCode(error) !== "EEXIST") throw error;
      return fs.openSync(this.path, "a", firstMode);
    }
  }

  private open(): number {
    const fd = this.openOrCreate();
    const stats = fs.fstatSync(fd, { bigint: true });
    // POSIX refuses to open a folder for writing. Windows opens it, and fails at the first write.
    if (stats.isDirectory()) {
      fs.closeSync(fd);
      throw Object.assign(new Error("it is a folder"), { code: "EISDIR" });
    }

    this.fd = fd;
    if (!stats.isFile()) return fd;
    this.regularFile = stats;
    this.tornLine = this.options.transcript && stats.size > 0 && !this.endsInNewline(Number(stats.size));
    return fd;
  }

  /** Windows lets a descriptor that appends do nothing else, so there the file is opened again to be cut. */
  private truncate(appendingFd: number, size: number): void {
    if (!WINDOWS) {
      fs.ftruncateSync(appendingFd, size);
      return;
    }

    if (this.wasRotated()) throw new Error("another file has taken its place");
    const fd = fs.openSync(this.path, fs.constants.O_WRONLY);
    try {
      fs.ftruncateSync(fd, size);
    } finally {
      fs.closeSync(fd);
    }
  }

  private rememberAccess(): void {
    if (this.fd === undefined || !this.regularFile) return;
    try {
      this.lastAccess = fs.fstatSync(this.fd);
    } catch {
      // On NFS, a file that another machine has removed cannot be asked. It counts as it was when it was opened.
      this.lastAccess = { mode: Number(this.regularFile.mode), gid: Number(this.regularFile.gid) };
    }
  }

  private endsInNewline(size: number): boolean {
    const lastByte = Buffer.of(LF);
    try {
      const fd = fs.openSync(this.path, "r");
      fs.readSync(fd, lastByte, 0, 1, size - 1);
      fs.closeSync(fd);
    } catch {
      // A file that we may write but not read cannot be checked, and is taken to be whole.
    }
    return lastByte[0] === LF;
  }

  /**
   * A write can fail in the middle of a line, as when the disk fills up. That half line is cut off a transcript, so
   * that the retry can write the line whole. Returns how many of the `written` bytes count as kept.
   */
  private closeAfterFailure(written: Buffer): number {
    const kept = this.options.transcript ? written.lastIndexOf(LF) + 1 : written.length;
    const halfLine = written.length - kept;
    try {
      if (this.fd !== undefined && this.regularFile && halfLine > 0) {
        this.truncate(this.fd, fs.fstatSync(this.fd).size - halfLine);
      }
      this.close();
    } catch {
      // The half line stays. The next `open` finds it, and has it ended with a newline.
      this.fd = undefined;
      this.regularFile = undefined;
    }
    return kept;
  }

  /** Whether the path now leads to another file than the open one, or to none. */
  private wasRotated(): boolean {
    if (!this.regularFile) return false;
    try {
      const atPath = fs.statSync(this.path, { bigint: true, throwIfNoEntry: false });
      return atPath?.ino !== this.regularFile.ino || atPath.dev !== this.regularFile.dev;
    } catch (error) {
      // Windows may keep the name of a deleted file until the file is closed, and refuses access to it until then.
      if (WINDOWS) return true;
      throw error;
    }
  }

  /**
   * Under Wine, a deleted file looks and acts as before until it is closed, and then goes with all that was written
   * since. So there the file is closed before each write. What is not yet synced is synced through the next descriptor.
   */
  private letDeletionHappen(): void {
    if (this.fd === undefined || !this.regularFile) return;
    fs.closeSync(this.fd);
    this.fd = undefined;
    this.regularFile = undefined;
  }

  /** Starts a sync that runs while writing goes on, so that the sync at the end of a flood has little left to do. */
  private syncInBackground(fd: number): void {
    // biome-ignore lint/plugin: a write cannot wait for `import`, and system/ lies below this folder.
    this.earlySync ??= require("../system/libc/early-sync.ts") as EarlySync;
    const { earlySync } = this;
    if (earlySync.syncRunning()) return;

    this.reportErrorOf(earlySync.finishSync);
    earlySync.startSync(fd);
    // The count stays above 0, so that `sync` still ends the flood with an fdatasync that is waited for.
    this.unsyncedBytes = 1;
  }

  /** Blocks until all that was written is on the disk. */
  private sync(): void {
    const { fd, earlySync } = this;
    if (earlySync) this.reportErrorOf(earlySync.finishSync);
    if (this.unsyncedBytes > 0 && fd !== undefined) this.reportErrorOf(() => fs.fdatasyncSync(fd));
    this.unsyncedBytes = 0;
  }

  private reportErrorOf(sync: () => void): void {
    try {
      sync();
    } catch (error) {
      if (!NOTHING_TO_SYNC.includes(errorCode(error))) this.options.onSyncError(error);
    }
  }

  private scheduleUpkeep(): void {
    this.upkeepTimer ??= setTimeout(() => this.upkeep(), UPKEEP_DELAY_MS);
  }

  /**
   * Syncs the file, and follows a rotation. Then the file is watched, so that a rotation is noticed even while the
   * connection is silent, and with no timer that would keep waking an idle process.
   */
  private upkeep(): void {
    this.upkeepTimer = undefined;
    this.sync();
    try {
      if (this.wasRotated()) {
        this.close();
        this.open();
      }
      if (this.regularFile && !this.watcher) this.watchForOneChange();
    } catch {
      // The next write meets the same error, and reports it.
    }
  }

  /** Our own writes count as changes too, so the watcher stops at the first change, and `upkeep` starts another. */
  private watchForOneChange(): void {
    const onChange = (): void => {
      this.watcher?.close();
      this.watcher = undefined;
      this.scheduleUpkeep();
    };
    this.watcher = fs.watch(this.path, onChange).on("error", onChange);
  }
}
