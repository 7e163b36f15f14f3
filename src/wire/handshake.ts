/** A handshake yields bytes to send, a count of bytes to read, or "head" to read an HTTP head. */
export type Handshake<T> = Generator<Buffer | number | "head", T, Buffer>;

/** As much as Ncat accepts, and more than any proxy sends. */
const MAX_HEAD_BYTES = 10_240;

export class OversizedHead extends Error {}

/** Runs a handshake on bytes as they come. It reads nothing past the handshake's end. */
export class HandshakeRunner<T> {
  /** Once set, `rest` belongs to whatever follows the handshake. */
  result: { value: T; rest: Buffer } | undefined;
  private unread: Buffer = Buffer.alloc(0);
  private wanted: number | "head" = 0;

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
    if (this.wanted !== "head") return this.unread.length >= this.wanted ? this.wanted : undefined;
    const end = /[^\r\n]\r?\n\r?\n/.exec(this.unread.toString("latin1", 0, MAX_HEAD_BYTES));
    if (end) return end.index + end[0].length;
    if (this.unread.length >= MAX_HEAD_BYTES)
      throw new OversizedHead(`the HTTP header is longer than ${MAX_HEAD_BYTES} bytes`);
    return undefined;
  }
}
