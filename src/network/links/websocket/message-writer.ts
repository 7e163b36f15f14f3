// Turns what is written to a WebSocket into frames (RFC 6455). Most writers know only of bytes and lines, so this file
// decides where each message ends, and whether it is text or binary.

import { isUtf8 } from "node:buffer";
import { ByteSink } from "../../../text/byte-sink.ts";
import { CR, LF } from "../../../text/run.ts";
import { type Chunk, payloadsOf } from "../../../wire/incoming.ts";
import { OPCODE, writeFrame } from "../../../wire/websocket/frames.ts";

/** A client masks each frame with this many fresh random bytes (RFC 6455, section 5.3). */
const MASK_BYTES = 4;
/** Random bytes are fetched for 1,024 frames at a time, so that a frame does not cost a call for them. */
const MASK_POOL_BYTES = 1024 * MASK_BYTES;

/** The payload of a frame that has none. */
export const NO_PAYLOAD = Buffer.alloc(0);

/** How bytes map to messages. */
export interface MessageFormat {
  /** Whether we are the client, which is the side that masks its frames. */
  client: boolean;
  /** Whether the stream holds just the messages' own bytes, with one message for each write. If not, it holds lines. */
  raw: boolean;
  /** Whether a write that is valid UTF-8 goes as a text message. If not, every message is binary. */
  sendsText: boolean;
  /** Whether binary messages hold text, as they do in IRC's binary subprotocol. */
  binaryIsText: boolean;
}

/** Collects frames, until `take` is called for them. */
export class MessageWriter {
  private readonly frames = new ByteSink();
  /** The random bytes that have not yet been used as masks. */
  private maskPool = new Uint8Array(0);
  /** Whether the last write ended inside a line, so that its message goes on in the next write. */
  private midLine = false;

  constructor(private readonly format: MessageFormat) {}

  /**
   * Adds the frames for one write. A chunk may say which messages it stands for, as one does that is passed on from
   * another WebSocket. Otherwise each line is a message, or in raw mode the whole chunk is.
   */
  addChunk(chunk: Chunk): void {
    const { message, texts } = chunk;
    const { raw, sendsText, binaryIsText } = this.format;
    if (!texts && !message && !raw) {
      this.addLines(chunk);
      return;
    }

    this.endMessage();
    if (texts) {
      for (const payload of payloadsOf(texts)) this.addFrame(OPCODE.text, payload);
    } else if (message) {
      const prefersText = !message.binary && !binaryIsText;
      this.addFrame(opcodeFor(message.payload, prefersText), message.payload);
    } else {
      this.addFrame(opcodeFor(chunk, sendsText), chunk);
    }
  }

  /** Finishes the message of a line that has had no line ending, if there is such a line. */
  endMessage(): void {
    if (this.midLine) this.addFrame(OPCODE.continuation, NO_PAYLOAD);
    this.midLine = false;
  }

  /** Adds one frame. `fin` says that it is the last frame of its message. */
  addFrame(opcode: number, payload: Buffer, fin = true): void {
    const mask = this.format.client ? this.nextMask() : undefined;
    writeFrame(this.frames, opcode, payload, mask, fin);
  }

  /** Removes the frames so far, and returns a copy of them that stays valid while it waits to be written. */
  take(): Buffer {
    return Buffer.from(this.frames.take());
  }

  /** Makes a message of each line, without its LF or CRLF. A last line that has no ending leaves its message open. */
  private addLines(bytes: Buffer): void {
    const { sendsText } = this.format;
    // One check of the whole write usually spares a check of each line.
    const allText = sendsText && isUtf8(bytes);

    let start = 0;
    while (start < bytes.length) {
      const newline = bytes.indexOf(LF, start);
      const hasEnding = newline >= 0;
      let end = hasEnding ? newline : bytes.length;
      if (hasEnding && end > start && bytes[end - 1] === CR) end--;

      const line = bytes.subarray(start, end);
      const opcode = allText ? OPCODE.text : opcodeFor(line, sendsText);
      this.addFrame(this.midLine ? OPCODE.continuation : opcode, line, hasEnding);
      this.midLine = !hasEnding;
      start = hasEnding ? newline + 1 : bytes.length;
    }
  }

  private nextMask(): Uint8Array {
    if (this.maskPool.length === 0) this.maskPool = crypto.getRandomValues(new Uint8Array(MASK_POOL_BYTES));
    const mask = this.maskPool.subarray(0, MASK_BYTES);
    this.maskPool = this.maskPool.subarray(MASK_BYTES);
    return mask;
  }
}

/**
 * A peer must end the connection over a text message that is not UTF-8 (RFC 6455, section 8.1). So such a payload goes
 * as binary, even where `prefersText` asks for a text message.
 */
function opcodeFor(payload: Buffer, prefersText: boolean): number {
  return prefersText && isUtf8(payload) ? OPCODE.text : OPCODE.binary;
}
