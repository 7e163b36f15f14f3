// A proxy and a WebSocket each begin with a short exchange, after which the same connection carries the user's data.
// Such a handshake is written as a generator that does no I/O, and the runner here feeds it. The peer's first data
// may come in the same read as the end of the handshake, so the runner takes no byte that was not asked for.

/**
 * A handshake that ends with a `T`. What it yields says what it wants next:
 *
 *   yield bytes;                     // send these
 *   const reply = yield 2;           // read exactly two bytes
 *   const head = yield "head";       // read an HTTP head, up to and with its blank line
 */
export type Handshake<T> = Generator<Buffer | number | HeadKind, T, Buffer>;

const MAX_HEAD_BYTES = {
  /** To or from a proxy: as long as Ncat accepts. */
  head: 10_240,
  /** To or from a web server, with room for many cookies. */
  "web head": 1 << 17,
};
type HeadKind = keyof typeof MAX_HEAD_BYTES;

/** The first blank line that follows some text. Blank lines before the head do not end it. */
const END_OF_HEAD = /[^\r\n]\r?\n\r?\n/;

/** Thrown when an HTTP head has not ended within its limit. */
export class OversizedHead extends Error {}

/** Runs a handshake on bytes as they come. */
export class HandshakeRunner<T> {
  /** Set once the handshake has ended. `rest` is what came after it, and belongs to the connection's next reader. */
  result: { value: T; rest: Buffer } | undefined;
  private unread: Buffer = Buffer.alloc(0);
  /** What the handshake waits for. With 0 it can go on at once. */
  private wanted: number | HeadKind = 0;

  constructor(
    private readonly handshake: Handshake<T>,
    private readonly send: (bytes: Buffer) => void,
  ) {}

  /** Takes the handshake as far as the bytes so far allow. Call it with an empty chunk to start the handshake. */
  push(chunk: Buffer): void {
    this.unread = Buffer.concat([this.unread, chunk]);

    for (let length = this.wantedLength(); length !== undefined; length = this.wantedLength()) {
      const step = this.handshake.next(this.unread.subarray(0, length));
      this.unread = this.unread.subarray(length);
      if (step.done) {
        this.result = { value: step.value, rest: this.unread };
        return;
      }

      if (typeof step.value === "object") {
        this.send(step.value);
        this.wanted = 0;
      } else {
        this.wanted = step.value;
      }
    }
  }

  /** How many of the unread bytes make up what the handshake waits for, or undefined if more must come. */
  private wantedLength(): number | undefined {
    if (typeof this.wanted === "number") return this.unread.length >= this.wanted ? this.wanted : undefined;

    const limit = MAX_HEAD_BYTES[this.wanted];
    const end = END_OF_HEAD.exec(this.unread.toString("latin1", 0, limit));
    if (end) return end.index + end[0].length;
    if (this.unread.length >= limit) throw new OversizedHead(`the HTTP header is longer than ${limit} bytes`);
    return undefined;
  }
}
