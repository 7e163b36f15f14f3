import { isUtf8 } from "node:buffer";
import { connectionLost, Failure } from "../../../base/failure.ts";
import type { AckMeter } from "../../../system/meter.ts";
import { ByteSink } from "../../../text/byte-sink.ts";
import { CR, LF } from "../../../text/run.ts";
import type { Chunk, TextMessages } from "../../../wire/incoming.ts";
import { messageChunk, payloadsOf } from "../../../wire/incoming.ts";
import { type CloseFrame, FrameReader, OPCODE, type Received, writeFrame } from "../../../wire/websocket/frames.ts";
import { Layer } from "../layer.ts";
import type { Link } from "../link.ts";

/** After the closing frames, the peer gets this long to read ours and end the connection. */
const HANG_UP_MS = 1000;
/** A peer that leaves this many pongs unread gets one more when it reads, for its latest ping. */
const MAX_UNSENT_PONGS = 4096;
/** Each read leaves a buffer of messages behind, and by itself the collector lets more and more of them pile up. */
const COLLECT_BYTES = 8 << 20;
const NOTHING = Buffer.alloc(0);
const CLOSE_CODES: Record<number, string> = {
  1002: "protocol error",
  1003: "unsupported data",
  1007: "invalid data",
  1008: "policy violation",
  1009: "message too big",
  1010: "missing extension",
  1011: "internal error",
  1012: "service restart",
  1013: "try again later",
  1014: "bad gateway",
};

export interface MessageOptions {
  client: boolean;
  /** Its bytes are the messages' own, and not lines. */
  raw: boolean;
  /** A write that is UTF-8 goes as a text message. Otherwise every message is binary. */
  sendsText: boolean;
  /** Binary messages hold text. */
  binaryIsText: boolean;
  maxMessageBytes: number;
}

/** A WebSocket around a link. Each line that is written is a message, unless its chunk says what the messages are. */
export class WebSocketLayer extends Layer {
  closeFrame: CloseFrame | undefined;
  /** The peer's close frame had a code that stands for an error. */
  rejection: Failure | undefined;
  private readonly reader: FrameReader;
  private readonly frames = new ByteSink();
  private masks = new Uint8Array(0);
  /** The last write ended inside a line, so its message goes on in the next. */
  private midLine = false;
  private closeSent = false;
  private failure: Failure | undefined;
  private unsentPongs = 0;
  private skippedPing: Buffer | undefined;
  private uncollectedBytes = 0;
  private onPeerClose = (): void => {};

  constructor(
    inner: Link,
    private readonly options: MessageOptions,
  ) {
    super(inner, options.raw ? Infinity : 0, true);
    this.reader = new FrameReader(!options.client, options.maxMessageBytes);
    this.attach();
  }

  /** What is acknowledged after the peer's close frame has not been taken, so the count stops there. */
  override meter(): AckMeter {
    const meter = super.meter();
    let [final, closed] = [undefined as number | undefined, false];
    this.onPeerClose = (): void => {
      if (!closed && !this.closeSent) final = meter.acknowledged(0);
    };
    const close = (): void => {
      if (!closed) meter.close();
      closed = true;
    };
    return { ...meter, acknowledged: (flushed) => final ?? meter.acknowledged(flushed), close };
  }

  get midMessage(): boolean {
    return this.reader.midMessage;
  }

  ping(): void {
    if (!this.closeSent) this.send(OPCODE.ping, NOTHING);
  }

  protected decode(bytes: Buffer): void {
    this.uncollectedBytes += bytes.length;
    if (this.uncollectedBytes > COLLECT_BYTES) {
      this.uncollectedBytes = 0;
      Bun.gc(true);
    }
    for (const received of this.reader.push(bytes)) this.handle(received);
    this.emit("heard");
  }

  protected encode(bytes: Chunk, encoded: () => void): void {
    if (this.closeSent) return;
    const { message, texts } = bytes;
    const { raw, sendsText } = this.options;
    if (message || texts || raw) this.endMessage();
    if (texts) for (const payload of payloadsOf(texts)) this.frame(OPCODE.text, payload);
    else if (message)
      this.frame(this.opcodeFor(message.payload, !message.binary && !this.options.binaryIsText), message.payload);
    else if (raw) this.frame(this.opcodeFor(bytes, sendsText), bytes);
    else this.frameLines(bytes);
    this.transmit(Buffer.from(this.frames.take()));
    encoded();
  }

  protected innerEnded(): Error {
    return this.failure ?? connectionLost("the WebSocket ended with no close frame");
  }

  protected sendEnd(): void {
    this.endMessage();
    this.sendClose(1000);
  }

  /** The connection itself stays open until the peer's close frame. */
  override _final(done: () => void): void {
    this.sendEnd();
    this.whenFlushed(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    super._destroy(this.failure ?? error ?? (this.peerEnded ? null : this.innerEnded()), done);
  }

  private handle(received: Received): void {
    if (received.kind === "text") this.deliverText(received);
    else if (received.kind === "binary") this.deliverBinary(received.payload);
    else if (received.kind === "ping") this.pong(received.payload);
    else if (received.kind === "close") this.peerClosed(received);
    else {
      const { why, code } = received;
      this.failure = new Failure(`the peer sent ${why}, so the WebSocket was closed with code ${code}`);
      this.hangUp(code);
    }
  }

  private deliverText(texts: TextMessages): void {
    this.deliver(
      Object.assign(this.options.raw ? Buffer.concat(payloadsOf(texts)) : texts.lines.subarray(), { texts }),
    );
  }

  private deliverBinary(payload: Buffer): void {
    const { raw, binaryIsText } = this.options;
    const message = { payload, binary: !binaryIsText };
    this.deliver(raw ? Object.assign(payload.subarray(), { message }) : messageChunk(payload, message.binary));
  }

  /** The peer would have to end the connection over a text message that is not UTF-8. */
  private opcodeFor(payload: Buffer, asText: boolean): number {
    return asText && isUtf8(payload) ? OPCODE.text : OPCODE.binary;
  }

  private pong(payload: Buffer): void {
    this.skippedPing = this.unsentPongs >= MAX_UNSENT_PONGS ? payload : undefined;
    if (this.closeSent || this.skippedPing) return;
    this.unsentPongs++;
    this.send(OPCODE.pong, payload, () => {
      this.unsentPongs--;
      if (this.skippedPing) this.pong(this.skippedPing);
    });
  }

  private peerClosed({ code, reason }: CloseFrame): void {
    if (code !== undefined && code > 1001) {
      const meaning = CLOSE_CODES[code] ? ` (${CLOSE_CODES[code]})` : "";
      this.failure = new Failure(`the peer closed the WebSocket with code ${code}${meaning}${reason && `: ${reason}`}`);
      this.rejection = this.failure;
    } else if (this.midMessage) this.failure = new Failure("the peer closed the WebSocket in the middle of a message");
    this.hangUp(code);
    this.closeFrame = { code, reason };
    if (!this.failure) this.deliverEnd();
  }

  private hangUp(code: number | undefined): void {
    this.onPeerClose();
    this.sendClose(code);
    this.inner.stream.end();
    const timer = setTimeout(() => this.closeOnceRead(), HANG_UP_MS);
    this.once("close", () => clearTimeout(timer));
  }

  private frameLines(bytes: Buffer): void {
    const { sendsText } = this.options;
    const allText = sendsText && isUtf8(bytes);
    for (let start = 0; start < bytes.length; ) {
      const newline = bytes.indexOf(LF, start);
      const ended = newline >= 0;
      const line = bytes.subarray(
        start,
        !ended ? undefined : newline > start && bytes[newline - 1] === CR ? newline - 1 : newline,
      );
      const opcode = allText ? OPCODE.text : this.opcodeFor(line, sendsText);
      this.frame(this.midLine ? OPCODE.continuation : opcode, line, ended);
      this.midLine = !ended;
      start = newline + 1 || bytes.length;
    }
  }

  private endMessage(): void {
    if (this.midLine && !this.closeSent) this.frame(OPCODE.continuation, NOTHING);
    this.midLine = false;
  }

  private sendClose(code: number | undefined): void {
    if (this.closeSent) return;
    this.closeSent = true;
    this.closeFrame = { code };
    this.send(OPCODE.close, code === undefined ? NOTHING : Buffer.of(code >> 8, code));
  }

  private send(opcode: number, payload: Buffer, flushed?: () => void): void {
    this.frame(opcode, payload);
    this.transmit(Buffer.from(this.frames.take()), flushed);
  }

  private frame(opcode: number, payload: Buffer, fin = true): void {
    const { client } = this.options;
    if (client && this.masks.length === 0) this.masks = crypto.getRandomValues(new Uint8Array(4096));
    writeFrame(this.frames, opcode, payload, client ? this.masks.subarray(0, 4) : undefined, fin);
    this.masks = this.masks.subarray(4);
  }
}
