import { Duplex, finished } from "node:stream";
import { FloodReader } from "../../system/flood-reader.ts";
import type { AckMeter } from "../../system/meter.ts";
import { DIRECT_METER } from "../../system/meter.ts";
import type { Link } from "./link.ts";

type Done = (error?: Error | null) => void;
type Mark = { wire: number; sent: number };

/**
 * A protocol around a link, such as TLS. This part is the same for each: it passes backpressure, ends and errors
 * through, and turns the bytes that the peer acknowledged on the wire back into the bytes that were written.
 */
export abstract class Layer extends Duplex {
  /** Tells of the end while nothing reads. A "readable" listener will not do: removing one resumes a paused stream. */
  onPeerEnd: (() => void) | undefined;
  protected sentBytes = 0;
  protected peerEnded = false;
  private wireBytes = 0;
  private flushedWireBytes = 0;
  private onFlushed: Done | undefined;
  /** Where each unacknowledged write ends, in both counts. Kept only while there is a meter. */
  private marks: Mark[] | undefined;
  private prune: (() => void) | undefined;

  constructor(
    protected readonly inner: Link,
    /** The most of our bytes that the peer cannot use until the rest of them has come. */
    private readonly unitBytes: number,
    objectMode = false,
  ) {
    super(objectMode ? { objectMode, highWaterMark: 2 } : { readableHighWaterMark: 1 << 16 });
    this.on("error", () => {});
  }

  /** Takes bytes from the wire, and calls `deliver` for what they hold. They are valid only until it returns. */
  protected abstract decode(bytes: Buffer): void;
  /** Calls `transmit` for the wire's form of these bytes, and then `encoded`. */
  protected abstract encode(bytes: Buffer, encoded: Done): void;
  /** The wire has ended before this layer said that it would. Returns the error, if that is one. */
  protected abstract innerEnded(): Error | undefined;
  /** Tells the peer that we have ended, and in the end ends the inner stream. */
  protected abstract sendEnd(): void;

  /** Must be called before the first write that is to be counted. */
  meter(): AckMeter {
    const inner = this.inner.meter?.() ?? DIRECT_METER;
    const [wireBase, sentBase, marks] = [this.flushedWireBytes, this.sentBytes, [] as Mark[]];
    let whole = sentBase;
    this.marks = marks;
    const acknowledged = (): number => {
      const wire = wireBase + inner.acknowledged(this.flushedWireBytes - wireBase);
      while ((marks[0]?.wire ?? Infinity) <= wire) whole = marks.shift()?.sent ?? whole;
      const [next] = marks;
      return Math.max(whole, next ? next.sent - (next.wire - wire) - this.unitBytes : 0) - sentBase;
    };
    this.prune = acknowledged;
    const close = (): void => {
      this.marks = this.prune = undefined;
      inner.close();
    };
    return { ...inner, acknowledged, close };
  }

  protected attach(): void {
    const { stream } = this.inner;
    // The decoder gets a turn of the event loop to hand on what it has.
    const afterData = (action: () => void) => (): void => void setImmediate(action);
    const ended = afterData(() => {
      const error = this.peerEnded ? undefined : this.innerEnded();
      if (error) this.destroy(error);
      else this.deliverEnd();
    });
    const decode = (bytes: Buffer): void => this.decode(bytes);
    const flood = FloodReader.for(stream, decode, () => !stream.isPaused());
    stream.on("data", (bytes: Buffer) => queueMicrotask(() => flood?.follow(bytes)));
    stream.on("data", decode).on("end", ended);
    stream.on("error", (error) =>
      // A reset that follows the peer's own end is what a plain socket reports as EPIPE.
      afterData(() => this.destroy(this.peerEnded ? Object.assign(error, { code: "EPIPE" }) : error))(),
    );
    stream.on(
      "close",
      afterData(() => stream.errored || this.closeOnceRead()),
    );
    if (stream.readableEnded) ended();
    stream.resume();
  }

  protected deliver(bytes: Buffer): void {
    // A message may be empty.
    if (!this.peerEnded && (bytes.length > 0 || this.readableObjectMode) && !this.push(bytes))
      this.inner.stream.pause();
  }

  protected deliverEnd(): void {
    if (!this.peerEnded) this.push(null);
    this.peerEnded = true;
    this.onPeerEnd?.();
    this.inner.stream.resume();
  }

  protected transmit(bytes: Buffer, flushed?: () => void): void {
    if (!this.inner.stream.writable) return;
    this.wireBytes += bytes.length;
    this.inner.stream.write(bytes, (error) => {
      if (error || this.inner.stream.destroyed) return;
      this.flushedWireBytes += bytes.length;
      flushed?.();
      this.checkFlushed();
    });
  }

  protected whenFlushed(done: Done): void {
    this.onFlushed = done;
    this.checkFlushed();
  }

  override _read(): void {
    this.inner.stream.resume();
  }

  override _write(bytes: Buffer, _encoding: string, done: Done): void {
    this.encode(bytes, (error) => {
      if (error) return done(error);
      // The error of a stream that has gone is on its way.
      if (!this.inner.stream.writable) return;
      this.sentBytes += bytes.length;
      if ((this.marks?.push({ wire: this.wireBytes, sent: this.sentBytes }) ?? 0) % 64 === 0) this.prune?.();
      this.whenFlushed(done);
    });
  }

  override _final(done: Done): void {
    finished(this.inner.stream, { readable: false }, (error) => error || done());
    this.sendEnd();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inner.stream.destroy();
    done(error);
  }

  private checkFlushed(): void {
    const done = this.flushedWireBytes === this.wireBytes ? this.onFlushed : undefined;
    if (done) this.onFlushed = undefined;
    done?.();
  }

  protected closeOnceRead(): void {
    if (this.readableEnded || !this.peerEnded) this.destroy();
    else this.once("end", () => setImmediate(() => this.destroy()));
  }
}
