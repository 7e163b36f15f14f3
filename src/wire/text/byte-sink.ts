/** A reusable output buffer. Hot loops write to `bytes` and `view` directly, after `reserve`. */
export class ByteSink {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  length = 0;

  /** Makes room for `extra` more bytes. It may replace `bytes` and `view`. */
  reserve(extra: number): void {
    if (this.length + extra <= this.bytes.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.length + extra));
    larger.set(this.contents());
    this.bytes = larger;
    this.view = viewOf(larger);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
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
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
