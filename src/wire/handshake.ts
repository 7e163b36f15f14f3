/** A handshake yields bytes to send, a count of bytes to read, or the kind of HTTP head to read. */
export type Handshake<T> = Generator<Buffer | number | HeadKind, T, Buffer>;

/** A proxy's may be as long as Ncat accepts. A web server's has cookies. */
const MAX_HEAD_BYTES = { head: 10_240, "web head": 1 << 17 };
type HeadKind = keyof typeof MAX_HEAD_BYTES;

export class OversizedHead extends Error {}

/** Runs a handshake on bytes as they come. It reads nothing past the handshake's end. */
export class HandshakeRunner<T> {
  /** Once set, `rest` belongs to whatever follows the handshake. */
  result: { value: T; rest: Buffer } | undefined;
  private unread: Buffer = Buffer.alloc(0);
  private wanted: number | HeadKind = 0;

  constructor(
    private readonly handshake: Handshake<T>,
    private readonly send: (bytes: Buffer) => void,
  ) {}

  /** The first call, with no bytes, starts it. */
  push(chunk: Buffer): void {
    this.unread = Buffer.concat([this.unread, chunk]);
    for (let length = this.available(); length !== undefined; length = this.available()) {
      const step = this.handshake.next(this.unread.subarray(0, length));
      this.unread = this.unread.subarray(length);
      if (step.done) {
        this.result = { value: step.value, rest: this.unread };
        return;
      }
      if (typeof step.value === "object") this.send(step.value);
      this.wanted = typeof step.value === "object" ? 0 : step.value;
    }
  }

  private available(): number | undefined {
    if (typeof this.wanted === "number") return this.unread.length >= this.wanted ? this.wanted : undefined;
    const limit = MAX_HEAD_BYTES[this.wanted];
    const end = /[^\r\n]\r?\n\r?\n/.exec(this.unread.toString("latin1", 0, limit));
    if (end) return end.index + end[0].length;
    if (this.unread.length >= limit) throw new OversizedHead(`the HTTP header is longer than ${limit} bytes`);
    return undefined;
  }
}
