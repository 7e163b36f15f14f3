// Writes to stdout and stderr without ever blocking this thread on a slow reader. Bun's `process.stdout` will not do.
// On a stuck terminal it blocks the thread, so that not even Ctrl-C is handled. On a pipe it buffers without bound.
// Here, a write that may have to wait runs on Bun's thread pool, and its promise says when it is done.

import { closeSync, fstatSync, openSync, write, writeSync } from "node:fs";
import { isatty } from "node:tty";
import { errorCode } from "../base/failure.ts";

/**
 * The pause before a refused write is tried again grows by 1 ms each time, up to this. Short pauses keep up with a
 * busy reader, and long ones spare the CPU when the reader is stuck.
 */
const MAX_RETRY_MS = 50;

/** Writes that take turns: each starts when the one before it has finished. */
interface WriteQueue {
  lastWrite: Promise<void>;
}

function newWriteQueue(): WriteQueue {
  return { lastWrite: Promise.resolve() };
}

/** Writes to stdout or to stderr, in order. */
export class StdioWriter {
  readonly isTerminal: boolean;
  /** Whether this is a terminal, a pipe or a socket, whose reader can make a write wait. A file has no reader. */
  readonly hasReader: boolean;
  /** Why a write failed. Once this is set, later writes are dropped. */
  error: unknown;
  /** Called when `error` has been set. */
  onError: () => void = () => {};
  private unfinishedWrites = 0;

  constructor(
    private readonly fd: number,
    private readonly queue: WriteQueue,
  ) {
    const stats = fstatSync(fd);
    this.isTerminal = isatty(fd);
    this.hasReader = this.isTerminal || stats.isFIFO() || stats.isSocket();
  }

  /** How many writes have not finished. */
  get pending(): number {
    return this.unfinishedWrites;
  }

  /** Resolves when the data is written, or has failed to be. It never rejects. The bytes must not change until then. */
  write(data: Buffer | string): Promise<void> {
    this.unfinishedWrites++;
    this.queue.lastWrite = this.queue.lastWrite.then(() => this.writeAll(data));
    return this.queue.lastWrite;
  }

  /** Resolves when every write so far has finished. */
  flushed(): Promise<void> {
    return this.queue.lastWrite;
  }

  /** Lets the reader of a pipe or a socket see the end of the stream, while confab goes on running. */
  close(): void {
    if (this.isTerminal || !this.hasReader) return;
    closeSync(this.fd);
    // The next descriptor to be opened gets the lowest free number. If that were a socket, later output would go there.
    openSync(process.getBuiltinModule("node:os").devNull, "w");
  }

  private async writeAll(data: Buffer | string): Promise<void> {
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    let written = 0;
    let retryMs = 0;
    while (written < bytes.length && !this.error) {
      try {
        if (this.hasReader) written += await this.writeOnPool(bytes.subarray(written));
        else written += writeSync(this.fd, bytes, written);
        retryMs = 0;
      } catch (error) {
        if (errorCode(error) === "EAGAIN") {
          // The reader is behind, and another process that shares the descriptor has made it non-blocking.
          retryMs = Math.min(retryMs + 1, MAX_RETRY_MS);
          await Bun.sleep(retryMs);
        } else {
          this.error = error;
          this.onError();
        }
      }
    }
    this.unfinishedWrites--;
  }

  /** Resolves with how many of the bytes were taken. */
  private writeOnPool(bytes: Buffer): Promise<number> {
    return new Promise((resolve, reject) => {
      write(this.fd, bytes, (error, count) => {
        if (error) reject(error);
        else resolve(count);
      });
    });
  }
}

function isSameFile(firstFd: number, secondFd: number): boolean {
  const first = fstatSync(firstFd);
  const second = fstatSync(secondFd);
  // An inode number of 0 identifies nothing.
  return first.ino !== 0 && first.ino === second.ino && first.dev === second.dev;
}

const STDOUT_FD = 1;
const STDERR_FD = 2;

/** Whether stdout and stderr go to the same place, as they do on a terminal or after `2>&1`. */
export const SHARED_WITH_STDERR: boolean = isSameFile(STDOUT_FD, STDERR_FD);

// A stuck write holds a thread of the pool, which may have only two. If stdout and stderr were both stuck on one
// terminal, no thread would be left for files. So writes to the same place share a queue.
const stdoutQueue = newWriteQueue();
const stderrQueue = SHARED_WITH_STDERR ? stdoutQueue : newWriteQueue();

/** Use this in place of `process.stdout`. */
export const stdout: StdioWriter = new StdioWriter(STDOUT_FD, stdoutQueue);
/** Use this in place of `process.stderr`. */
export const stderr: StdioWriter = new StdioWriter(STDERR_FD, stderrQueue);

/** The size of a VT100, which is the custom where the real size is unknown. */
const DEFAULT_SIZE = { columns: 80, rows: 24 };

export function terminalSize(): { columns: number; rows: number } {
  if (!stdout.isTerminal) return DEFAULT_SIZE;
  // confab otherwise avoids process.stdout. On a terminal it is harmless, and it keeps its size up to date.
  const [columns, rows] = process.stdout.getWindowSize();
  return { columns: columns || DEFAULT_SIZE.columns, rows: rows || DEFAULT_SIZE.rows };
}
