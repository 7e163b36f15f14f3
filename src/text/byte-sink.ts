/** A sink gives this much away without a copy. */
export const LARGE_BYTES = 8 << 20;
/** Past that it grows to this at once, and leaves no trail of buffers behind. What is not touched takes no memory. */
const ROOMY_BYTES = 160 << 20;

const loans = new WeakMap<ArrayBufferLike, number>();

/** Keeps large bytes from `release` unchanged until the function that this returns is called. */
export function borrow({ buffer }: Buffer): () => void {
  const add = (count: number): void => void loans.set(buffer, (loans.get(buffer) ?? 0) + count);
  add(1);
  return () => add(-1);
}

/** A reusable output buffer. Hot loops write to `bytes` and `view` directly, after `reserve`. */
export class ByteSink {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  length = 0;
  private released: Buffer | undefined;

  /** Makes room for `extra` more bytes. It may replace `bytes` and `view`. */
  reserve(extra: number): void {
    if (this.length + extra <= this.bytes.length) return;
    const size = 2 * (this.length + extra);
    const larger = size < 2 * LARGE_BYTES ? Buffer.allocUnsafeSlow(size) : this.roomyBuffer(size);
    larger.set(this.contents());
    this.bytes = larger;
    this.view = viewOf(larger);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    // The collector lets garbage grow as large as the heap, of which a roomy buffer is the most part.
    if (this.length % LARGE_BYTES > (this.length + bytes.length) % LARGE_BYTES) Bun.gc(true);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  text(text: string): void {
    this.reserve(text.length * 3);
    this.length += this.bytes.write(text, this.length);
  }

  contents(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Empties the sink. What it returns is valid until the next write. */
  take(): Buffer {
    const contents = this.contents();
    this.length = 0;
    return contents;
  }

  /** Empties the sink. What it returns is valid for this turn, and for as long as it is borrowed. */
  release(): Buffer {
    const contents = this.take();
    if (contents.length < LARGE_BYTES) return Buffer.from(contents);
    this.released = this.bytes;
    queueMicrotask(borrow(contents));
    this.bytes = Buffer.alloc(0);
    this.view = viewOf(this.bytes);
    return contents;
  }

  private roomyBuffer(size: number): Buffer {
    const { released } = this;
    if (released && released.length >= size && !loans.get(released.buffer)) return released;
    return Buffer.allocUnsafeSlow(Math.max(size, ROOMY_BYTES));
  }
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
