// What TLS and WebSocket have in common: each is a stream that encodes its bytes onto another stream.
//
// The stream below is called the wire here, though it may be a layer itself. Two counts of bytes are kept apart. "Sent"
// bytes are those that were written to the layer, and "wire" bytes are what they became, with headers and all. The
// kernel only knows how many wire bytes the peer has acknowledged, and the user wants to know that of the sent bytes.

import { Duplex, finished } from "node:stream";
import { FloodReader } from "../../system/flood-reader.ts";
import { type AckMeter, DIRECT_METER } from "../../system/meter.ts";
import type { Link } from "./link.ts";

/** How much decoded data may wait unread before the wire is paused. More would mean fewer pauses, and more memory. */
const UNREAD_BYTES = 1 << 16;
/** The same limit in object mode, where it counts chunks. It is small, because one chunk may be a huge message. */
const BUFFERED_CHUNKS = 2;
/** Acknowledged writes are forgotten each time this many more are on record. Each time costs system calls. */
const PRUNE_EVERY_WRITES = 64;

/** Node's callback for the end of a write. */
export type WriteCallback = (error?: Error | null) => void;

/** Where one write ends, in both counts. */
interface WriteEnd {
  wire: number;
  sent: number;
}

/**
 * A protocol around a link (a stream and its addresses). This base class passes backpressure, ends and errors through,
 * and counts what the peer has acknowledged. A subclass encodes and decodes, and calls `attach` once it is ready to.
 */
export abstract class Layer extends Duplex {
  /**
   * Called when the peer ends. The stream's "end" event does not come while nothing reads, as during a handshake. A
   * "readable" listener would bring it, but removing such a listener resumes a paused stream.
   */
  onPeerEnd: (() => void) | undefined;
  /** How many bytes have been written to this layer, and encoded. */
  protected sentBytes = 0;
  /** Whether the peer's end has been passed on to our reader. */
  protected peerEnded = false;
  /** How many bytes have been written to the wire. */
  private wireBytes = 0;
  /** How many of `wireBytes` have had their writes called back. */
  private flushedWireBytes = 0;
  /** Waits for `flushedWireBytes` to catch up with `wireBytes`. */
  private onFlushed: WriteCallback | undefined;
  /** The writes that are not known to be acknowledged, oldest first. They are kept only while there is a meter. */
  private unacknowledged: WriteEnd[] | undefined;
  /** Asks the meter, which removes from `unacknowledged` what has been acknowledged since. */
  private prune: (() => void) | undefined;

  constructor(
    protected readonly inner: Link,
    /** The size of the largest unit, such as a TLS record, of which the peer can use nothing until it has all. */
    private readonly unitBytes: number,
    /** Keeps chunks apart, with any fields that they carry, where a stream of bytes might join them. */
    objectMode = false,
  ) {
    super(objectMode ? { objectMode, highWaterMark: BUFFERED_CHUNKS } : { readableHighWaterMark: UNREAD_BYTES });
    // An error on a stream that has no listener would end the worker.
    this.on("error", () => {});
  }

  /** Takes bytes from the wire, and calls `deliver` for what they hold. The bytes are valid only during the call. */
  protected abstract decode(bytes: Buffer): void;
  /** Calls `transmit` with the wire's form of these bytes, and then calls `encoded`. */
  protected abstract encode(bytes: Buffer, encoded: WriteCallback): void;
  /** Called if the wire ends before the peer has said goodbye in this protocol. Returns an error if that is a fault. */
  protected abstract innerEnded(): Error | undefined;
  /** Tells the peer that we have ended, and sees to it that the wire is ended sooner or later. */
  protected abstract sendEnd(): void;

  /** Makes a meter of how many of the bytes that are written from now on have reached the peer in a usable form. */
  meter(): AckMeter {
    const wireMeter = this.inner.meter?.() ?? DIRECT_METER;
    const wireAtStart = this.flushedWireBytes;
    const sentAtStart = this.sentBytes;
    const writes: WriteEnd[] = [];
    let lastWhole: WriteEnd = { wire: wireAtStart, sent: sentAtStart };
    const acknowledgedWire = (): number => wireAtStart + wireMeter.acknowledged(this.flushedWireBytes - wireAtStart);

    const acknowledged = (): number => {
      const wire = acknowledgedWire();
      let oldest = writes[0];
      while (oldest && oldest.wire <= wire) {
        lastWhole = oldest;
        writes.shift();
        oldest = writes[0];
      }

      // The oldest write that is left may be acknowledged in part. The estimate errs on the low side: each wire byte
      // that is missing counts as a sent byte, and so does one whole unit, which may be incomplete.
      const endOfUsablePart = oldest ? oldest.sent - (oldest.wire - wire) - this.unitBytes : 0;
      return Math.max(lastWhole.sent, endOfUsablePart) - sentAtStart;
    };
    // This estimate errs on the high side: a write counts whole if any of its wire bytes have left.
    const inFlight = (): number => {
      const usable = sentAtStart + acknowledged();
      const wire = acknowledgedWire() + (wireMeter.inFlight?.() ?? Infinity);
      const lastBegun = [lastWhole, ...writes].find((write) => write.wire >= wire);
      return lastBegun ? lastBegun.sent - usable : Infinity;
    };
    const close = (): void => {
      this.unacknowledged = undefined;
      this.prune = undefined;
      wireMeter.close();
    };

    this.unacknowledged = writes;
    this.prune = acknowledged;
    return { ...wireMeter, acknowledged, inFlight, close };
  }

  /** Starts to read the wire. */
  protected attach(): void {
    const wire = this.inner.stream;
    const decode = (bytes: Buffer): void => this.decode(bytes);

    // After a large chunk, the flood reader takes what else is waiting straight from the socket, which is faster.
    const flood = FloodReader.for(wire, decode, () => !wire.isPaused());
    wire.on("data", (bytes: Buffer) => queueMicrotask(() => flood?.follow(bytes)));
    wire.on("data", decode);

    // Each way of ending waits for a turn of the event loop, in which the decoder can hand on what it still holds.
    wire.on("end", () => setImmediate(() => this.handleWireEnd()));
    wire.on("error", (error) => setImmediate(() => this.handleWireError(error)));
    wire.on("close", () => setImmediate(() => this.handleWireClose()));
    if (wire.readableEnded) setImmediate(() => this.handleWireEnd());

    wire.resume();
  }

  /** Passes decoded bytes on to our reader, and pauses the wire if the reader is behind. */
  protected deliver(bytes: Buffer): void {
    if (this.peerEnded) return;
    // In object mode a chunk is a message, and an empty message is still a message.
    if (bytes.length === 0 && !this.readableObjectMode) return;

    const hasRoom = this.push(bytes);
    if (!hasRoom) this.inner.stream.pause();
  }

  /** Passes the peer's end on to our reader. The wire is read on, so that its own end is seen. */
  protected deliverEnd(): void {
    if (!this.peerEnded) this.push(null);
    this.peerEnded = true;
    this.onPeerEnd?.();
    this.inner.stream.resume();
  }

  /** Writes encoded bytes to the wire, unless it has been ended. `flushed` is called only if the write succeeds. */
  protected transmit(bytes: Buffer, flushed?: () => void): void {
    const wire = this.inner.stream;
    if (!wire.writable) return;

    this.wireBytes += bytes.length;
    wire.write(bytes, (error) => {
      if (error || wire.destroyed) return;
      this.flushedWireBytes += bytes.length;
      flushed?.();
      this.checkFlushed();
    });
  }

  /** Calls `done` once the wire has taken all that has been transmitted. Only one caller can wait at a time. */
  protected whenFlushed(done: WriteCallback): void {
    this.onFlushed = done;
    this.checkFlushed();
  }

  /** Destroys this stream. If the peer has ended cleanly, our reader first gets all that came before that end. */
  protected closeOnceRead(): void {
    if (this.readableEnded || !this.peerEnded) this.destroy();
    else this.once("end", () => setImmediate(() => this.destroy()));
  }

  /** A plain socket reports a reset that follows the peer's own end as EPIPE, so a layer does the same. */
  protected errorAfterPeerEnd(error: Error): Error {
    return Object.assign(error, { code: "EPIPE" });
  }

  override _read(): void {
    this.inner.stream.resume();
  }

  /** A write is done only when the wire has taken it, which is how the wire's backpressure reaches our writer. */
  override _write(bytes: Buffer, _encoding: string, done: WriteCallback): void {
    this.encode(bytes, (error) => {
      if (error) return done(error);
      // The wire has gone, so this write never finishes. The wire's own error or close will destroy this stream.
      if (!this.inner.stream.writable) return;

      this.recordWrite(bytes.length);
      this.whenFlushed(done);
    });
  }

  override _final(done: WriteCallback): void {
    finished(this.inner.stream, { readable: false }, (error) => {
      // An error reaches this stream through `handleWireError` or `handleWireClose`.
      if (!error) done();
    });
    this.sendEnd();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inner.stream.destroy();
    done(error);
  }

  private recordWrite(length: number): void {
    this.sentBytes += length;
    if (!this.unacknowledged) return;

    this.unacknowledged.push({ wire: this.wireBytes, sent: this.sentBytes });
    if (this.unacknowledged.length % PRUNE_EVERY_WRITES === 0) this.prune?.();
  }

  private checkFlushed(): void {
    const done = this.onFlushed;
    if (!done || this.flushedWireBytes !== this.wireBytes) return;

    this.onFlushed = undefined;
    done();
  }

  private handleWireEnd(): void {
    const error = this.peerEnded ? undefined : this.innerEnded();
    if (error) this.destroy(error);
    else this.deliverEnd();
  }

  private handleWireError(error: Error): void {
    this.destroy(this.peerEnded ? this.errorAfterPeerEnd(error) : error);
  }

  private handleWireClose(): void {
    if (!this.inner.stream.errored) this.closeOnceRead();
  }
}
