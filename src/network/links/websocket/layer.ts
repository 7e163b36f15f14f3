// A WebSocket (RFC 6455) after its opening handshake, as a stream around a link (a stream and its two addresses).
//
// To the rest of the program, each message looks like a line. This file does what the protocol asks beside that: it
// answers pings, exchanges close frames, and judges whether the connection ended well.

import { connectionLost, Failure } from "../../../base/failure.ts";
import type { AckMeter } from "../../../system/meter.ts";
import { type Chunk, messageChunk, payloadsOf, type TextMessages } from "../../../wire/incoming.ts";
import { CLOSE_CODES, GOING_AWAY, NORMAL_CLOSURE } from "../../../wire/websocket/close-codes.ts";
import { type CloseFrame, type FrameEvent, FrameReader, OPCODE } from "../../../wire/websocket/frames.ts";
import { Layer } from "../layer.ts";
import type { Link } from "../link.ts";
import { type MessageFormat, MessageWriter, NO_PAYLOAD } from "./message-writer.ts";

/**
 * Once we have hung up, the peer gets this long to read our close frame and end the connection. That is ample for a
 * round trip, and a peer that never closes does not hold up the run for long.
 */
const HANG_UP_MS = 1000;
/**
 * A peer that pings and does not read would make pongs pile up without end. Past this many, only its latest ping is
 * answered, which RFC 6455, section 5.5.3, allows. The limit is high, so that any peer that reads gets every pong.
 */
const MAX_UNSENT_PONGS = 4096;
/**
 * Each read leaves a buffer of messages behind, and in a flood the garbage collector lets more and more of them pile
 * up. So a collection is forced after this many bytes. A larger number would trade memory for time.
 */
const COLLECT_BYTES = 8 << 20;

/** How a WebSocket's messages are read and written. */
export interface MessageOptions extends MessageFormat {
  /** A larger message from the peer closes the connection. */
  maxMessageBytes: number;
  /** A script expects the peer to close with this code, which is therefore no error. */
  expectedCloseCode?: number;
}

/** A WebSocket around a link. It is read and written in `Chunk`s: bytes that may also say what messages they hold. */
export class WebSocketLayer extends Layer {
  /** The peer's close frame, or until that comes, the one that we have sent. */
  closeFrame: CloseFrame | undefined;
  /** Set if the peer's close frame had a code that stands for an error. */
  rejection: Failure | undefined;
  /** The code that we close with, if we close first. */
  ownCloseCode = NORMAL_CLOSURE;
  private readonly reader: FrameReader;
  private readonly writer: MessageWriter;
  /** Once our close frame has been sent, no other frame follows it. */
  private closeSent = false;
  /** What the stream will be destroyed with, once the close frames have been dealt with. */
  private failure: Failure | undefined;
  private unsentPongs = 0;
  /** The payload of the latest ping, if it went unanswered because too many pongs were waiting. */
  private skippedPing: Buffer | undefined;
  /** How many bytes have been read since the last forced garbage collection. */
  private uncollectedBytes = 0;
  /** Stops the meter's count where it stands, if there is a meter. */
  private freezeMeter: (() => void) | undefined;

  constructor(
    inner: Link,
    private readonly options: MessageOptions,
  ) {
    // A raw write is one message, so the peer can use none of it until it has all. Lines are of use one by one.
    super(inner, options.raw ? Infinity : 0, true);
    const peerIsClient = !options.client;
    this.reader = new FrameReader(peerIsClient, options.maxMessageBytes);
    this.writer = new MessageWriter(options);
    this.attach();
  }

  /**
   * When the peer closes first, its kernel goes on acknowledging our bytes, but its program no longer takes them. So
   * the count stops at the peer's close frame.
   */
  override meter(): AckMeter {
    const meter = super.meter();
    let frozenCount: number | undefined;
    let meterClosed = false;

    this.freezeMeter = (): void => {
      if (!meterClosed) frozenCount = meter.acknowledged(0);
    };
    const close = (): void => {
      if (!meterClosed) meter.close();
      meterClosed = true;
    };
    // A peer may keep its socket open after its close frame. The count can no longer rise, so once this stream has
    // closed, the connection is over whatever the kernel says.
    const alive = (): boolean => meter.alive() && !(frozenCount !== undefined && this.destroyed);
    return { ...meter, acknowledged: (flushed) => frozenCount ?? meter.acknowledged(flushed), alive, close };
  }

  /** Whether a part of a message has come, which cannot be handed on yet. */
  get midMessage(): boolean {
    return this.reader.midMessage;
  }

  /** Sends a ping frame, unless the WebSocket is closing. */
  ping(): void {
    if (!this.closeSent) this.sendControlFrame(OPCODE.ping, NO_PAYLOAD);
  }

  protected decode(bytes: Buffer): void {
    this.uncollectedBytes += bytes.length;
    if (this.uncollectedBytes > COLLECT_BYTES) {
      this.uncollectedBytes = 0;
      Bun.gc(true);
    }

    for (const received of this.reader.push(bytes)) this.handle(received);
    // A pong, or a part of a message, brings our reader no data, but shows that the peer is alive.
    this.emit("heard");
  }

  protected encode(chunk: Chunk, encoded: () => void): void {
    // No data may follow a close frame (RFC 6455, section 5.5.1). The write never finishes, and counts as lost.
    if (this.closeSent) return;

    this.writer.addChunk(chunk);
    this.transmit(this.writer.take());
    encoded();
  }

  protected innerEnded(): Error {
    return this.failure ?? connectionLost("the WebSocket ended with no close frame");
  }

  protected sendEnd(): void {
    if (this.closeSent) return;
    this.writer.endMessage();
    this.sendClose(this.ownCloseCode);
  }

  /** Our end is done once the close frame is written. The link below stays open, until the peer's close frame comes. */
  override _final(done: () => void): void {
    this.sendEnd();
    this.whenFlushed(done);
  }

  /** A WebSocket has ended well only if the peer's close frame came, so any other end is given an error. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const cause = this.failure ?? error ?? (this.peerEnded ? null : this.innerEnded());
    super._destroy(cause, done);
  }

  private handle(received: FrameEvent): void {
    switch (received.kind) {
      case "text":
        this.deliverText(received);
        break;
      case "binary":
        this.deliverBinary(received.payload);
        break;
      case "ping":
        this.answerPing(received.payload);
        break;
      case "close":
        this.handleCloseFrame(received);
        break;
      case "fault": {
        const { why, code } = received;
        this.failure = new Failure(`the peer sent ${why}, so the WebSocket was closed with code ${code}`);
        this.hangUp(code);
        break;
      }
    }
  }

  // In both of these, `subarray()` makes a new view of the same bytes, so that the chunk's field goes on the view.

  private deliverText(texts: TextMessages): void {
    const bytes = this.options.raw ? Buffer.concat(payloadsOf(texts)) : texts.lines.subarray();
    this.deliver(Object.assign(bytes, { texts }));
  }

  private deliverBinary(payload: Buffer): void {
    const binary = !this.options.binaryIsText;
    if (this.options.raw) this.deliver(Object.assign(payload.subarray(), { message: { payload, binary } }));
    else this.deliver(messageChunk(payload, binary));
  }

  private answerPing(payload: Buffer): void {
    if (this.unsentPongs >= MAX_UNSENT_PONGS) {
      this.skippedPing = payload;
      return;
    }
    this.skippedPing = undefined;
    if (this.closeSent) return;

    this.unsentPongs++;
    this.sendControlFrame(OPCODE.pong, payload, () => {
      this.unsentPongs--;
      if (this.skippedPing) this.answerPing(this.skippedPing);
    });
  }

  private handleCloseFrame({ code, reason }: CloseFrame): void {
    const repeatsOurs = this.closeSent && code === this.ownCloseCode;
    const isExpected = repeatsOurs || code === this.options.expectedCloseCode;
    if (code !== undefined && code > GOING_AWAY && !isExpected) {
      const meaning = CLOSE_CODES[code] ? ` (${CLOSE_CODES[code]})` : "";
      this.failure = new Failure(`the peer closed the WebSocket with code ${code}${meaning}${reason && `: ${reason}`}`);
      this.rejection = this.failure;
    } else if (this.midMessage) {
      this.failure = new Failure("the peer closed the WebSocket in the middle of a message");
    }

    // The answer to a close frame repeats its code (RFC 6455, section 5.5.1).
    this.hangUp(code);
    this.closeFrame = { code, reason };
    if (!this.failure) this.deliverEnd();
  }

  /** Ends the connection because of what the peer sent. Our close frame has this code, unless it has gone already. */
  private hangUp(code: number | undefined): void {
    if (!this.closeSent) {
      this.freezeMeter?.();
      this.sendClose(code);
    }
    this.inner.stream.end();

    const timer = setTimeout(() => this.closeOnceRead(), HANG_UP_MS);
    this.once("close", () => clearTimeout(timer));
  }

  private sendClose(code: number | undefined): void {
    this.closeSent = true;
    this.closeFrame = { code };
    // The code takes two bytes, with the high one first.
    const payload = code === undefined ? NO_PAYLOAD : Buffer.of(code >> 8, code & 0xff);
    this.sendControlFrame(OPCODE.close, payload);
  }

  private sendControlFrame(opcode: number, payload: Buffer, flushed?: () => void): void {
    this.writer.addFrame(opcode, payload);
    this.transmit(this.writer.take(), flushed);
  }
}
