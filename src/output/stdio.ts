import { closeSync, fstatSync, openSync, write, writeSync } from "node:fs";

import { isatty } from "node:tty";
import { errorCode } from "../base/failure.ts";

const MAX_RETRY_MS = 50;

/**
 * Writes to stdout or stderr without ever blocking this thread on a reader. process.stdout would block
 * on a stuck terminal, and buffer without bound on a pipe.
 */
export class Output {
  readonly isTerminal: boolean;
  /** Set once a write has failed; later ones are dropped. */
  error: unknown;
  onError: () => void = () => {};
  readonly hasReader: boolean;
  private queuedWrites = 0;

  constructor(
    private readonly fd: number,
    private readonly turns = { last: Promise.resolve() },
  ) {
    const stats = fstatSync(fd);
    this.isTerminal = isatty(fd);
    this.hasReader = this.isTerminal || stats.isFIFO() || stats.isSocket();
  }

  get pending(): number {
    return this.queuedWrites;
  }

  /** The bytes must not change until this resolves. */
  write(data: Buffer | string): Promise<void> {
    this.queuedWrites++;
    this.turns.last = this.turns.last.then(() => this.writeAll(typeof data === "string" ? Buffer.from(data) : data));
    return this.turns.last;
  }

  flushed(): Promise<void> {
    return this.turns.last;
  }

  /** Lets the reader see the end of the stream. The descriptor's number is kept taken. */
  close(): void {
    if (this.isTerminal || !this.hasReader) return;
    closeSync(this.fd);
    openSync(process.getBuiltinModule("node:os").devNull, "w");
  }

  private async writeAll(bytes: Buffer): Promise<void> {
    for (let at = 0, retryMs = 0; at < bytes.length && !this.error; ) {
      try {
        at += this.hasReader ? await this.writeAsync(bytes.subarray(at)) : writeSync(this.fd, bytes, at);
        retryMs = 0;
      } catch (error) {
        // Another process that shares the descriptor may have made it non-blocking.
        if (errorCode(error) === "EAGAIN") await Bun.sleep(Math.min(++retryMs, MAX_RETRY_MS));
        else this.fail(error);
      }
    }
    this.queuedWrites--;
  }

  private fail(error: unknown): void {
    this.error = error;
    this.onError();
  }

  private writeAsync(bytes: Buffer): Promise<number> {
    return new Promise((resolve, reject) =>
      write(this.fd, bytes, (error, count) => (error ? reject(error) : resolve(count))),
    );
  }
}

function sameFile(a: number, b: number): boolean {
  const [first, second] = [fstatSync(a), fstatSync(b)];
  return first.ino !== 0 && first.ino === second.ino && first.dev === second.dev;
}

export const SHARED_WITH_STDERR: boolean = sameFile(1, 2);
const stdoutTurns = { last: Promise.resolve() };
export const stdout: Output = new Output(1, stdoutTurns);
// A stuck write holds one of as few as two pool threads, so writes to one destination take turns.
export const stderr: Output = new Output(2, SHARED_WITH_STDERR ? stdoutTurns : undefined);
