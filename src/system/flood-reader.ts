import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { errorCode } from "../base/failure.ts";
import { beforeErrorCloses, descriptorOf, handleOf } from "./bun-internals.ts";
import { LINUX } from "./platform.ts";

/** A read this large means that more is probably waiting. */
const FLOOD_BYTES = 1 << 16;
/** Four of these, and their headers, fill a page. */
const READ_BYTES = 250_000;
/** How many reads to make before letting the event loop turn. */
const BURST = 16;

let scratch: Buffer | undefined;

/**
 * The runtime allocates a buffer for every read, which in a flood costs more than the read. This takes
 * the rest of a flood straight from a plain socket's descriptor, into one buffer that it uses again.
 * It also takes what the kernel still holds when a write meets a reset, which the runtime would discard.
 */
export class FloodReader {
  private stopped = false;
  private reading = false;
  private released = false;

  private constructor(
    private readonly socket: Socket,
    /** It must be done with the bytes when it returns. */
    private readonly deliver: (bytes: Buffer) => void,
    private readonly wanted: () => boolean,
  ) {
    beforeErrorCloses(socket, () => this.released || this.salvage());
  }

  static for(stream: Duplex, deliver: (bytes: Buffer) => void, wanted: () => boolean): FloodReader | undefined {
    return stream instanceof Socket && LINUX ? new FloodReader(stream, deliver, wanted) : undefined;
  }

  /** To be called after each chunk that the stream emits. */
  follow(chunk: Buffer): void {
    if (chunk.length >= FLOOD_BYTES) this.read();
  }

  /** A paused stream would still read one more buffer. */
  stop(): void {
    this.stopped = true;
    handleOf(this.socket)?.pause();
  }

  restart(): void {
    if (!this.stopped) return;
    this.stopped = false;
    this.read();
    if (!this.stopped) handleOf(this.socket)?.resume();
  }

  /** Leaves the socket to someone else. */
  release(): void {
    this.released = true;
    this.restart();
  }

  private salvage(): void {
    this.released = true;
    // Each of these reads emits a chunk.
    while (this.socket.readableLength > 0 && this.socket.read());
    const rest = Buffer.allocUnsafeSlow(READ_BYTES);
    for (let length = this.readOnce(rest); length > 0; length = this.readOnce(rest))
      this.deliver(rest.subarray(0, length));
  }

  private read(): void {
    if (this.reading || this.released) return;
    this.reading = true;
    scratch ??= Buffer.allocUnsafeSlow(READ_BYTES);
    // What the stream still holds came first, and the end of the stream is left for the runtime to find.
    for (let count = 0; count < BURST && this.wanted() && this.socket.readableLength === 0; count++) {
      const length = this.readOnce(scratch);
      if (length > 0) this.deliver(scratch.subarray(0, length));
      if (length < FLOOD_BYTES) break;
    }
    this.reading = false;
  }

  private readOnce(into: Buffer): number {
    const fd = descriptorOf(this.socket);
    try {
      // Importing node:fs would add to the start of every run.
      return fd < 0 ? 0 : process.getBuiltinModule("node:fs").readSync(fd, into, 0, into.length, null);
    } catch (error) {
      if (errorCode(error) !== "EAGAIN" && !this.released) this.socket.destroy(error as Error);
      return 0;
    }
  }
}
