// Reads a plain socket straight from its file descriptor, in two cases where Bun's own reading falls short.
//
// The first is a flood, when data arrives as fast as it can be read. Bun allocates a buffer for every read, which then
// costs more than the read does. The second is a write that meets a reset. Bun then closes the socket and discards
// what the kernel had received, which may be the peer's reason for hanging up.

import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { errorCode } from "../base/failure.ts";
import { beforeErrorCloses, descriptorOf, handleOf } from "./bun-internals.ts";
import { LINUX } from "./platform.ts";

/** A read this large means that more is probably waiting. A lower figure would make more reads that find nothing. */
const FLOOD_BYTES = 1 << 16;
/** The size of a direct read. Four reads and their headers fit in one of the 1 MiB pages that pass between threads. */
const READ_BYTES = 250_000;
/** How many reads to make before letting the event loop turn. More would keep timers and other sockets waiting. */
const READS_PER_TURN = 16;

/** Every FloodReader of a thread reads into this one buffer, which is allocated at the first flood. */
let sharedBuffer: Buffer | undefined;

/** Works beside a socket's "data" events. Bytes reach the owner through either way, and always in order. */
export class FloodReader {
  /** `stop` has paused the socket's native handle. */
  private stopped = false;
  /** A round of reads is under way. `deliver` may call back into this object, and must not start a second round. */
  private reading = false;
  /** The socket has failed, or belongs to someone else now, so no further round may start. */
  private released = false;

  private constructor(
    private readonly socket: Socket,
    private readonly deliver: (bytes: Buffer) => void,
    private readonly wanted: () => boolean,
  ) {
    beforeErrorCloses(socket, () => {
      if (!this.released) this.salvage();
    });
  }

  /**
   * Makes a reader for `stream`, unless the stream is not a socket or the system is not Linux.
   *
   * @param deliver Gets each direct read. The next read overwrites the bytes, so it must copy any that it keeps.
   * @param wanted Is asked before each read in a flood, and says whether the owner can take more now.
   */
  static for(stream: Duplex, deliver: (bytes: Buffer) => void, wanted: () => boolean): FloodReader | undefined {
    return stream instanceof Socket && LINUX ? new FloodReader(stream, deliver, wanted) : undefined;
  }

  /** Call this after each chunk that the stream emits. A large chunk sets off a round of direct reads. */
  follow(chunk: Buffer): void {
    if (chunk.length >= FLOOD_BYTES) this.readRound();
  }

  /** Stops Bun's reading at once. Pausing the stream is not enough, as Bun would still read one more buffer. */
  stop(): void {
    this.stopped = true;
    handleOf(this.socket)?.pause();
  }

  /** Undoes `stop`, beginning with direct reads of what has gathered in the kernel meanwhile. */
  restart(): void {
    if (!this.stopped) return;
    this.stopped = false;
    this.readRound();
    // Those reads may have made the owner call `stop` again.
    if (!this.stopped) handleOf(this.socket)?.resume();
  }

  /** Leaves the socket to someone else, such as a TLS handshake. */
  release(): void {
    this.released = true;
    this.restart();
  }

  /** The socket is about to close on an error. Delivers what the stream still holds, and then what the kernel does. */
  private salvage(): void {
    this.released = true;

    // `read` also emits its chunk as a "data" event, which is how the owner gets it.
    while (this.socket.readableLength > 0) {
      const chunk: unknown = this.socket.read();
      if (!chunk) break;
    }

    // The error may have come during `deliver`, when the shared buffer is still in use.
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    while (true) {
      const length = this.readOnce(buffer);
      if (length === 0) return;
      this.deliver(buffer.subarray(0, length));
    }
  }

  private readRound(): void {
    if (this.reading || this.released) return;
    this.reading = true;
    sharedBuffer ??= Buffer.allocUnsafeSlow(READ_BYTES);

    for (let count = 0; count < READS_PER_TURN && this.wanted(); count++) {
      // Bytes that the stream still holds arrived earlier, and a direct read would overtake them.
      if (this.socket.readableLength > 0) break;
      const length = this.readOnce(sharedBuffer);
      if (length > 0) this.deliver(sharedBuffer.subarray(0, length));
      // The flood is over. If the stream has ended too, Bun finds that out with its own next read.
      if (length < FLOOD_BYTES) break;
    }
    this.reading = false;
  }

  /** Returns how many bytes were read: 0 if none are waiting, if the stream has ended, or if the read failed. */
  private readOnce(into: Buffer): number {
    const fd = descriptorOf(this.socket);
    if (fd < 0) return 0;
    try {
      // Importing node:fs would add to the start of every run.
      return process.getBuiltinModule("node:fs").readSync(fd, into, 0, into.length, null);
    } catch (error) {
      // The kernel reports an error only once, so Bun would not hear of this one by itself.
      if (errorCode(error) !== "EAGAIN" && !this.released) this.socket.destroy(error as Error);
      return 0;
    }
  }
}
