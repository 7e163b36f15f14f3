// A growable buffer that is written to and emptied again and again, so that steady traffic allocates almost nothing.
// Much of this file is about the rare line of many megabytes, where every needless copy adds that much to peak memory.

/**
 * Contents of this size or more are large: a sink hands them over without making a copy. The figure is a choice.
 * Below it, a copy costs little, and lets the sink keep its buffer.
 */
export const LARGE_BYTES = 8 << 20;
/**
 * A sink whose contents become large grows to this size in one step, since doubling would leave a trail of big buffers
 * for the garbage collector. There is room for twice the longest line (64 MiB) and more. The room is cheap, because the
 * system provides memory only for the pages that are written to.
 */
const ROOMY_BYTES = 160 << 20;

/** For each buffer that a sink has handed over, the number of borrowers who still need its contents. */
const loans = new WeakMap<ArrayBufferLike, number>();

/**
 * Stops a sink from reusing the memory of bytes that its `release` returned. Call the function that this returns, once,
 * when the bytes are no longer needed.
 */
export function borrow({ buffer }: Buffer): () => void {
  addLoans(buffer, 1);
  return () => addLoans(buffer, -1);
}

function addLoans(buffer: ArrayBufferLike, change: number): void {
  loans.set(buffer, (loans.get(buffer) ?? 0) + change);
}

/** A reusable output buffer. A hot loop may call `reserve`, write to `bytes` or `view` itself, and advance `length`. */
export class ByteSink {
  /** The whole buffer, of which the first `length` bytes are the contents. */
  bytes: Buffer = Buffer.alloc(0);
  /** The same memory as `bytes`, for writing numbers of several bytes. */
  view: DataView = viewOf(this.bytes);
  length = 0;
  /** The buffer that `release` last handed over. The sink uses it again once nobody is borrowing it. */
  private released: Buffer | undefined;

  /** Makes room for `extra` more bytes. It may replace `bytes` and `view`. */
  reserve(extra: number): void {
    const needed = this.length + extra;
    if (needed <= this.bytes.length) return;

    const size = 2 * needed;
    const larger = needed < LARGE_BYTES ? Buffer.allocUnsafeSlow(size) : this.roomyBuffer(size);
    larger.set(this.contents());
    this.useBuffer(larger);
  }

  /** Adds a copy of the bytes. */
  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);

    // The collector waits until there is about as much garbage as live heap, and a roomy buffer counts in full towards
    // the heap. The chunks that were copied in here would pile up, so a collection is forced every LARGE_BYTES.
    const passesLargeMultiple = this.length % LARGE_BYTES > (this.length + bytes.length) % LARGE_BYTES;
    if (passesLargeMultiple) Bun.gc(true);

    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** Adds the text as UTF-8. */
  text(text: string): void {
    // One UTF-16 code unit takes at most three bytes of UTF-8.
    this.reserve(text.length * 3);
    this.length += this.bytes.write(text, this.length);
  }

  /** What has been written so far. The result shares the sink's memory. */
  contents(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Empties the sink, and returns its contents without a copy. They are valid until the next write to the sink. */
  take(): Buffer {
    const contents = this.contents();
    this.length = 0;
    return contents;
  }

  /**
   * Empties the sink, and returns contents that the next write does not disturb. They are valid until the code that is
   * running yields to the event loop or awaits. To keep them for longer, pass them to `borrow`.
   */
  release(): Buffer {
    const contents = this.take();
    if (contents.length < LARGE_BYTES) return Buffer.from(contents);

    this.released = this.bytes;
    const giveBack = borrow(contents);
    queueMicrotask(giveBack);
    this.useBuffer(Buffer.alloc(0));
    return contents;
  }

  private useBuffer(bytes: Buffer): void {
    this.bytes = bytes;
    this.view = viewOf(bytes);
  }

  /**
   * A buffer for large contents: the one that was last handed over, if it is free and big enough, or else a new one.
   */
  private roomyBuffer(size: number): Buffer {
    const { released } = this;
    if (released && released.length >= size && !loans.get(released.buffer)) return released;
    return Buffer.allocUnsafeSlow(Math.max(size, ROOMY_BYTES));
  }
}

/** A DataView of exactly these bytes, which may be only a part of their ArrayBuffer. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
