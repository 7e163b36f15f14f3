// The child process that serves one connection under -e, -c or --lua-exec, and the judgement of whether it failed.
//
// The exit code alone does not say whether the peer's data was lost. `grep` exits with 1 when nothing matches, though
// it has taken all of its input, and `head -1` exits with 0 and leaves the rest unread. Neither is a failure here. A
// child has failed only if it exits with an error before it has dealt with its input to the end.

import { Writable } from "node:stream";
import { Failure } from "../../base/failure.ts";
import type { PipedChild } from "../../system/child-process.ts";

/**
 * Once the child has read its last byte, the end of the input is held back for this long. A child that exits with an
 * error in that time has failed on what it read. A child that does so later, as grep does, has taken the whole input.
 * A longer time would catch slower failures, and delay every child that waits for the end.
 */
const END_OF_INPUT_DELAY_MS = 50;
/** No event says that a child has read its input, so that is polled for, at intervals that double up to this one. */
const MAX_POLL_MS = 50;

/** A child that has just been started. */
export class Child {
  /** Where the child's input is to be written. It never fails: what the child can no longer read is dropped. */
  readonly input: Writable;
  /** Resolves when the child has exited. */
  readonly exited: Promise<void>;
  private readonly refusal = Promise.withResolvers<void>();
  /** Resolves when input has come that the child can no longer read. */
  readonly inputRefused = this.refusal.promise;

  private running = true;
  /** We stopped the child while it was still running, so how it exited is not its fault. */
  private stoppedByUs = false;
  /** How many chunks the child has written to its stdout. */
  private outputCount = 0;
  /**
   * The child has been given input, and has yet to show that it has dealt with it. It shows that by printing something
   * once it has read all of the input, or by still running when it is given the end.
   */
  private busyWithInput = false;
  /** Some input could not be written, or the child closed its stdin with input unread. */
  private leftInputUnread = false;
  /** The callback of the write to `input` that is under way. */
  private finishWrite: (() => void) | undefined;

  constructor(
    /** The program's name, for messages. */
    private readonly name: string,
    /** The process and its pipes. */
    readonly spawned: PipedChild,
  ) {
    const exit = new Promise<unknown>((resolve) => spawned.tree.process.on("exit", resolve));
    this.exited = exit.then(() => {
      this.running = false;
    });

    this.input = this.watchedStdin();
  }

  /** Whether the child has exited with an error and printed nothing, perhaps before any input could arrive. */
  get failedSilently(): boolean {
    return !this.running && this.spawned.tree.process.exitCode !== 0 && this.outputCount === 0;
  }

  /** Set once the child has exited with an error without having dealt with all of its input. */
  get failure(): Failure | undefined {
    const { exitCode, signalCode } = this.spawned.tree.process;
    const exitedWithError = !this.running && !this.stoppedByUs && exitCode !== 0;
    const missedInput = this.leftInputUnread || this.busyWithInput;
    if (!exitedWithError || !missedInput) return undefined;

    const how = signalCode ? `was ended by ${signalCode}` : `failed with exit code ${exitCode}`;
    return new Failure(`${this.name} ${how} before the end of its input`);
  }

  /** Whoever reads the child's stdout calls this for each chunk. */
  noteOutput(): void {
    this.outputCount++;
    if (this.busyWithInput && this.spawned.unread === 0) this.busyWithInput = false;
  }

  /**
   * Waits until the child has read its input so far, but for `limitMs` at most, and then for `afterMs` more. The wait
   * is over early if the child exits.
   */
  async waitUntilInputRead({ limitMs, afterMs }: { limitMs: number; afterMs: number }): Promise<void> {
    let waitedMs = 0;
    let pollMs = 1;
    while (this.running && this.spawned.unread > 0 && waitedMs < limitMs) {
      pollMs = Math.min(2 * pollMs, MAX_POLL_MS);
      await Bun.sleep(pollMs);
      waitedMs += pollMs;
    }
    await this.waitForExit(afterMs);
  }

  /** Waits until the child has neither read nor printed for `ms`, or has exited. */
  async waitUntilIdle(ms: number): Promise<void> {
    const progress = (): string => `${this.outputCount} ${this.spawned.unread}`;
    let progressBefore = "";
    while (this.running && progress() !== progressBefore) {
      progressBefore = progress();
      await this.waitForExit(ms);
    }
  }

  /** Waits until the child has exited, but for `limitMs` at most. */
  waitForExit(limitMs: number): Promise<unknown> {
    return Promise.race([this.exited, Bun.sleep(limitMs)]);
  }

  /** Stops the child, and all the processes that it has started. */
  async stop(): Promise<void> {
    this.stoppedByUs ||= this.running;
    await this.spawned.tree.stop();
    await this.exited;
  }

  /** A stream in front of the child's stdin, which notes what becomes of each write, and holds the end back. */
  private watchedStdin(): Writable {
    const { stdin } = this.spawned;
    const written = (error?: Error | null): void => {
      const done = this.finishWrite;
      this.finishWrite = undefined;
      if (error) {
        this.leftInputUnread = true;
        this.refusal.resolve();
      }
      done?.();
    };
    // A write is also over if the pipe fails or closes under it.
    stdin.on("error", written).on("close", () => written());

    return new Writable({
      write: (bytes: Buffer, _, done) => {
        this.busyWithInput = true;
        this.finishWrite = done;
        if (stdin.writable) stdin.write(bytes, written);
        else written(new Error("closed"));
      },
      final: async (done) => {
        if (this.busyWithInput) await this.waitUntilInputRead({ limitMs: Infinity, afterMs: END_OF_INPUT_DELAY_MS });
        if (this.running) this.busyWithInput = false;
        stdin.end();
        done();
      },
    });
  }
}
