// Reads and writes WebSocket frames (RFC 6455, section 5). A frame is a header and a payload:
//
//   byte 0   FIN (1 bit), reserved (3 bits), opcode (4 bits)
//   byte 1   MASK (1 bit), length (7 bits)
//   then     the real length in 2 or 8 bytes, if those 7 bits are 126 or 127
//   then     a masking key of 4 bytes, if a client sent the frame
//
// The ws package is not used. Bun replaces it with a stand-in that has no parser, and the real parser makes a buffer
// for every message. The reader here puts all the text messages of one read into one buffer of lines.
import { isUtf8 } from "node:buffer";
import { formatSize } from "../../base/units.ts";
import { ByteSink } from "../../text/byte-sink.ts";
import { LF } from "../../text/run.ts";
import type { TextMessages } from "../incoming.ts";
import { isCloseCode } from "./close-codes.ts";

/** The kinds of frame (section 5.2). Those from `close` on are control frames, and the others carry messages. */
export const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 };

// The bits of a header's first byte. FIN marks the last frame of a message.
const FIN = 0x80;
const RESERVED_BITS = 0x70;
const OPCODE_BITS = 0x0f;

// The bits of its second byte, and the two lengths which say that the real length follows.
const MASKED = 0x80;
const LENGTH_BITS = 0x7f;
const LENGTH_IN_2_BYTES = 126;
const LENGTH_IN_8_BYTES = 127;

const MASK_BYTES = 4;
const MAX_HEADER_BYTES = 2 + 8 + MASK_BYTES;
/** The limit on a control frame's payload (section 5.5). */
const MAX_CONTROL_BYTES = 125;

// The close codes that tell a peer what it did wrong (section 7.4.1).
const PROTOCOL_ERROR = 1002;
const INVALID_DATA = 1007;
const MESSAGE_TOO_BIG = 1009;

/** Why a side closed the WebSocket. A close frame may be empty, and then has neither field. */
export interface CloseFrame {
  code?: number;
  reason?: string;
}

/** What a `FrameReader` finds in the bytes. Pongs are dropped. */
export type FrameEvent =
  | ({ kind: "text" } & TextMessages)
  | { kind: "binary"; payload: Buffer }
  | { kind: "ping"; payload: Buffer }
  | ({ kind: "close" } & CloseFrame)
  /** The peer broke the protocol, and is to be told so in a close frame with this code. */
  | { kind: "fault"; code: number; why: string };

const BETWEEN_FRAMES = -1;
const NO_MESSAGE = 0;

/**
 * Turns bytes into messages, however the bytes are divided into reads. Between reads it holds at most one header and
 * one unfinished message. It ignores all that follows a close frame or a fault.
 */
export class FrameReader {
  private readonly header = Buffer.alloc(MAX_HEADER_BYTES);
  private headerLength = 0;
  /** How much of the frame's payload is still to come. */
  private payloadLeft = BETWEEN_FRAMES;
  /** How much of the frame's payload is unmasked, which says where in the masking key the next byte falls. */
  private unmaskedBytes = 0;

  /** A control frame may come between two fragments of a message, so its payload is kept apart. */
  private readonly control = new ByteSink();
  /** Whole text messages that are not yet handed on, and from `messageStart` on the message that is arriving. */
  private readonly data = new ByteSink();
  private messageStart = 0;
  /** Whether the message that is arriving is text or binary, which only its first frame says. */
  private messageOpcode = NO_MESSAGE;
  /** Where in `data` each whole text message ends. */
  private textEnds: number[] = [];
  /** Where in `data` an LF was added, to make a line of a message that had none at its end. */
  private addedNewlines: number[] = [];

  private readonly received: FrameEvent[] = [];
  private ended = false;

  constructor(
    /** Whether the peer is the client. A client must mask every frame, and a server must mask none (section 5.1). */
    private readonly fromClient: boolean,
    private readonly maxMessageBytes: number,
  ) {}

  /** Some of a message has come, and the rest is awaited. */
  get midMessage(): boolean {
    return this.messageOpcode !== NO_MESSAGE;
  }

  /** Reads the next bytes of the stream, and returns all that they complete, in order. */
  push(chunk: Buffer): FrameEvent[] {
    let at = 0;
    while (at < chunk.length && !this.ended) {
      if (this.payloadLeft === BETWEEN_FRAMES) {
        this.takeHeaderByte(chunk[at] as number);
        at++;
        if (this.payloadLeft === BETWEEN_FRAMES) continue;
      }

      const length = Math.min(this.payloadLeft, chunk.length - at);
      this.takePayload(chunk, at, length);
      at += length;
      if (this.payloadLeft === 0) this.endFrame();
    }

    this.emitWholeTexts();
    return this.received.splice(0);
  }

  private get opcode(): number {
    return (this.header[0] as number) & OPCODE_BITS;
  }

  private get isControlFrame(): boolean {
    return this.opcode >= OPCODE.close;
  }

  private get isFinalFrame(): boolean {
    return ((this.header[0] as number) & FIN) !== 0;
  }

  private get lengthBits(): number {
    return (this.header[1] as number) & LENGTH_BITS;
  }

  private takeHeaderByte(byte: number): void {
    this.header[this.headerLength] = byte;
    this.headerLength++;
    if (this.headerLength < 2) return;

    const violation = this.headerLength === 2 ? this.violationInHeader() : undefined;
    if (violation) {
      this.fault(PROTOCOL_ERROR, violation);
      return;
    }

    const wholeLength = 2 + extendedLengthBytes(this.lengthBits) + (this.fromClient ? MASK_BYTES : 0);
    if (this.headerLength >= wholeLength) this.startPayload();
  }

  /** Names the rule that the header's first two bytes break, if they break one. */
  private violationInHeader(): string | undefined {
    const { opcode } = this;
    // Only an extension can give these bits a meaning, and confab agrees to none.
    if ((this.header[0] as number) & RESERVED_BITS) return "a frame with a reserved bit set";

    const isDefined = this.isControlFrame ? opcode <= OPCODE.pong : opcode <= OPCODE.binary;
    if (!isDefined) return `a frame with the reserved opcode ${opcode}`;

    const masked = ((this.header[1] as number) & MASKED) !== 0;
    if (masked !== this.fromClient) return masked ? "a masked frame" : "an unmasked frame";

    if (this.isControlFrame) {
      const isShortAndWhole = this.isFinalFrame && this.lengthBits <= MAX_CONTROL_BYTES;
      return isShortAndWhole ? undefined : "a long or fragmented control frame";
    }
    if (opcode === OPCODE.continuation) return this.midMessage ? undefined : "a fragment that continues no message";
    return this.midMessage ? "a new message in the middle of another" : undefined;
  }

  /** The header is whole. A message that would grow too large is refused now, before its payload takes any memory. */
  private startPayload(): void {
    const length = this.payloadLength();
    if (!this.isControlFrame) {
      if (!this.midMessage) this.messageOpcode = this.opcode;
      const messageBytes = this.data.length - this.messageStart + length;
      if (messageBytes > this.maxMessageBytes) {
        this.fault(MESSAGE_TOO_BIG, `a message of over ${formatSize(this.maxMessageBytes)}`);
        return;
      }
    }
    this.payloadLeft = length;
    this.unmaskedBytes = 0;
  }

  private payloadLength(): number {
    const { lengthBits } = this;
    if (lengthBits === LENGTH_IN_2_BYTES) return this.header.readUInt16BE(2);
    if (lengthBits === LENGTH_IN_8_BYTES) return Number(this.header.readBigUInt64BE(2));
    return lengthBits;
  }

  private takePayload(chunk: Buffer, at: number, length: number): void {
    const sink = this.isControlFrame ? this.control : this.data;
    // The extra byte is for the LF that `endTextMessage` may add.
    sink.reserve(length + 1);
    chunk.copy(sink.bytes, sink.length, at, at + length);
    if (this.fromClient) this.unmask(sink.bytes, sink.length, length);
    sink.length += length;
    this.payloadLeft -= length;
  }

  /** A client XORs its payload with the header's last four bytes, over and over (section 5.3). */
  private unmask(bytes: Buffer, start: number, length: number): void {
    const { header, unmaskedBytes } = this;
    const keyStart = this.headerLength - MASK_BYTES;
    for (let index = 0; index < length; index++) {
      const keyByte = header[keyStart + ((unmaskedBytes + index) & 3)] as number;
      bytes[start + index] = (bytes[start + index] as number) ^ keyByte;
    }
    this.unmaskedBytes += length;
  }

  private endFrame(): void {
    this.payloadLeft = BETWEEN_FRAMES;
    this.headerLength = 0;
    if (this.isControlFrame) this.endControlFrame(this.control.take());
    else if (this.isFinalFrame) this.endMessage();
  }

  private endControlFrame(payload: Buffer): void {
    if (this.opcode === OPCODE.ping) {
      this.emit({ kind: "ping", payload: Buffer.from(payload) });
    } else if (this.opcode === OPCODE.close) {
      this.emit(parseClose(payload));
      this.ended = true;
    }
  }

  private endMessage(): void {
    if (this.messageOpcode === OPCODE.binary) {
      // Once the text messages before it are handed on, `data` holds this message alone.
      this.emitWholeTexts();
      this.emit({ kind: "binary", payload: Buffer.from(this.data.take()) });
    } else {
      this.endTextMessage();
    }
    this.messageOpcode = NO_MESSAGE;
  }

  /** The message stays in `data` as a line, to be handed on together with the others of this read. */
  private endTextMessage(): void {
    const { data } = this;
    const endsInNewline = data.length > this.messageStart && data.bytes[data.length - 1] === LF;
    if (!endsInNewline) {
      this.addedNewlines.push(data.length);
      data.bytes[data.length] = LF;
      data.length++;
    }
    this.textEnds.push(data.length);
    this.messageStart = data.length;
  }

  /** Hands on the whole text messages in `data`. The first that is not UTF-8 is a fault (section 8.1). */
  private emitWholeTexts(): void {
    const { data, messageStart } = this;
    if (messageStart === 0) return;
    const texts = validTexts(data.bytes.subarray(0, messageStart), this.textEnds, this.addedNewlines);

    data.bytes.copyWithin(0, messageStart, data.length);
    data.length -= messageStart;
    this.messageStart = 0;
    this.textEnds = [];
    this.addedNewlines = [];

    if (texts.lines.length > 0) this.emit({ kind: "text", ...texts });
    if (texts.lines.length < messageStart) this.fault(INVALID_DATA, "a text message that is invalid UTF-8");
  }

  private fault(code: number, why: string): void {
    this.emit({ kind: "fault", code, why });
    this.ended = true;
  }

  /** The text messages that came earlier go first. If one of those is a fault, `received` is dropped. */
  private emit(received: FrameEvent): void {
    this.emitWholeTexts();
    if (!this.ended) this.received.push(received);
  }
}

/** A copy of the messages that come before the first that is not UTF-8. */
function validTexts(lines: Buffer, ends: number[], added: number[]): TextMessages {
  // Each message ends in an LF, so no character can span two of them, and one check does for all.
  if (isUtf8(lines)) return { lines: Buffer.from(lines), ends, added };

  const firstInvalid = ends.findIndex((end, index) => !isUtf8(lines.subarray(ends[index - 1] ?? 0, end)));
  const validLength = ends[firstInvalid - 1] ?? 0;
  return {
    lines: Buffer.from(lines.subarray(0, validLength)),
    ends: ends.slice(0, firstInvalid),
    added: added.filter((at) => at < validLength),
  };
}

/** A close frame is empty, or holds a code of two bytes and then a reason in UTF-8 (section 5.5.1). */
function parseClose(payload: Buffer): FrameEvent {
  if (payload.length === 0) return { kind: "close", code: undefined, reason: undefined };

  // A single byte is too small to be a valid code, and is reported like any other invalid one.
  const code = payload.length === 1 ? payload.readUInt8(0) : payload.readUInt16BE(0);
  if (!isCloseCode(code)) {
    return { kind: "fault", code: PROTOCOL_ERROR, why: `a close frame with the invalid code ${code}` };
  }

  const reason = payload.subarray(2);
  if (!isUtf8(reason)) return { kind: "fault", code: INVALID_DATA, why: "a close frame whose reason is invalid UTF-8" };
  return { kind: "close", code, reason: reason.toString() };
}

/** How many bytes of length follow a header's second byte, given the seven bits of length in that byte. */
function extendedLengthBytes(lengthBits: number): number {
  if (lengthBits === LENGTH_IN_2_BYTES) return 2;
  return lengthBits === LENGTH_IN_8_BYTES ? 8 : 0;
}

/** A length must be written in as few bytes as will hold it (section 5.2). */
function lengthBitsFor(length: number): number {
  if (length < LENGTH_IN_2_BYTES) return length;
  return length <= 0xffff ? LENGTH_IN_2_BYTES : LENGTH_IN_8_BYTES;
}

/**
 * Appends a frame to the sink. A client gives a `mask` of four random bytes. `fin` is false for a fragment that more
 * of its message will follow.
 */
export function writeFrame(sink: ByteSink, opcode: number, payload: Uint8Array, mask?: Uint8Array, fin = true): void {
  const { length } = payload;
  sink.reserve(MAX_HEADER_BYTES + length);
  const { bytes, view } = sink;
  let at = sink.length;

  const lengthBits = lengthBitsFor(length);
  bytes[at] = (fin ? FIN : 0) | opcode;
  bytes[at + 1] = (mask ? MASKED : 0) | lengthBits;
  at += 2;
  if (lengthBits === LENGTH_IN_2_BYTES) view.setUint16(at, length);
  if (lengthBits === LENGTH_IN_8_BYTES) view.setBigUint64(at, BigInt(length));
  at += extendedLengthBytes(lengthBits);

  if (mask) {
    bytes.set(mask, at);
    at += MASK_BYTES;
    for (let index = 0; index < length; index++) {
      bytes[at + index] = (payload[index] as number) ^ (mask[index & 3] as number);
    }
  } else {
    bytes.set(payload, at);
  }
  sink.length = at + length;
}
