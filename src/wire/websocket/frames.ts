// RFC 6455's frames. The ws package exports its parser only through a name that Bun replaces, and makes a buffer for
// every message. This one puts all the text messages of a read into one buffer of lines.
import { isUtf8 } from "node:buffer";
import { formatSize } from "../../base/units.ts";
import { ByteSink } from "../../text/byte-sink.ts";
import { LF } from "../../text/run.ts";
import type { TextMessages } from "../incoming.ts";

export const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 };
const FIN = 0x80;
const MASKED = 0x80;
const MAX_CONTROL_BYTES = 125;

export interface CloseFrame {
  code?: number;
  reason?: string;
}

export type Received =
  | ({ kind: "text" } & TextMessages)
  | { kind: "binary"; payload: Buffer }
  | { kind: "ping"; payload: Buffer }
  | ({ kind: "close" } & CloseFrame)
  /** The peer broke the protocol, and is to be told so with this code. */
  | { kind: "fault"; code: number; why: string };

/** Turns bytes into messages. It holds one frame's header and one message at most, and takes nothing after the end. */
export class FrameReader {
  private readonly header = Buffer.alloc(14);
  private headerLength = 0;
  /** How much of the frame's payload is still to come, or -1 between frames. */
  private left = -1;
  private maskAt = 0;
  /** Whole text messages, and then from `start` on the message that is under way. */
  private readonly data = new ByteSink();
  private readonly control = new ByteSink();
  private start = 0;
  private ends: number[] = [];
  private added: number[] = [];
  private messageOpcode = 0;
  private received: Received[] = [];
  private over = false;

  constructor(
    private readonly fromClient: boolean,
    private readonly maxMessageBytes: number,
  ) {}

  /** Some of a message has come, and the rest is awaited. */
  get midMessage(): boolean {
    return this.messageOpcode !== 0;
  }

  push(chunk: Buffer): Received[] {
    for (let at = 0; at < chunk.length && !this.over; ) {
      while (this.left < 0 && at < chunk.length && !this.over) this.takeHeader(chunk[at++] as number);
      if (this.left < 0) break;
      const length = Math.min(this.left, chunk.length - at);
      this.takePayload(chunk, at, length);
      at += length;
      if (this.left === 0) this.endFrame();
    }
    this.releaseText();
    return this.received.splice(0);
  }

  private takeHeader(byte: number): void {
    const { header } = this;
    header[this.headerLength++] = byte;
    if (this.headerLength < 2) return;
    const [first, second] = [header[0] as number, header[1] as number];
    const short = second & 0x7f;
    const why = this.headerLength === 2 && this.faultIn(first, second);
    if (why) this.fault(1002, why);
    if (why || this.headerLength < (short < 126 ? 2 : short === 126 ? 4 : 10) + (this.fromClient ? 4 : 0)) return;
    const length = short < 126 ? short : short === 126 ? header.readUInt16BE(2) : Number(header.readBigUInt64BE(2));
    const isData = (first & 0x0f) < OPCODE.close;
    if (isData && this.data.length - this.start + length > this.maxMessageBytes)
      this.fault(1009, `a message of over ${formatSize(this.maxMessageBytes)}`);
    else this.left = length;
    if (isData) this.messageOpcode ||= first & 0x0f;
    this.maskAt = 0;
  }

  private faultIn(first: number, second: number): string | undefined {
    const opcode = first & 0x0f;
    if (first & 0x70) return "a frame with a reserved bit set";
    if ((opcode & 7) > 2) return `a frame with the reserved opcode ${opcode}`;
    if (Boolean(second & MASKED) !== this.fromClient) return this.fromClient ? "an unmasked frame" : "a masked frame";
    if (opcode >= OPCODE.close)
      return first & FIN && (second & 0x7f) <= MAX_CONTROL_BYTES ? undefined : "a long or fragmented control frame";
    if (opcode === OPCODE.continuation) return this.messageOpcode ? undefined : "a fragment that continues no message";
    return this.messageOpcode ? "a new message in the middle of another" : undefined;
  }

  private takePayload(chunk: Buffer, at: number, length: number): void {
    const { header } = this;
    const sink = (header[0] as number) & OPCODE.close ? this.control : this.data;
    sink.reserve(length + 1);
    const { bytes } = sink;
    chunk.copy(bytes, sink.length, at, at + length);
    const key = this.headerLength - 4;
    for (let index = sink.length; this.fromClient && index < sink.length + length; index++)
      bytes[index] = (bytes[index] as number) ^ (header[key + (this.maskAt++ & 3)] as number);
    sink.length += length;
    this.left -= length;
  }

  private endFrame(): void {
    const { data } = this;
    const first = this.header[0] as number;
    const opcode = first & 0x0f;
    this.left = -1;
    this.headerLength = 0;
    if (opcode === OPCODE.pong) this.control.take();
    else if (opcode === OPCODE.ping) this.emit({ kind: "ping", payload: Buffer.from(this.control.take()) });
    else if (opcode === OPCODE.close) this.close(this.control.take());
    if (opcode >= OPCODE.close || !(first & FIN)) return;
    if (this.messageOpcode === OPCODE.binary) {
      this.releaseText();
      this.emit({ kind: "binary", payload: Buffer.from(data.take()) });
    } else {
      if (data.length === this.start || data.bytes[data.length - 1] !== LF) {
        this.added.push(data.length);
        data.bytes[data.length++] = LF;
      }
      this.start = data.length;
      this.ends.push(this.start);
    }
    this.messageOpcode = 0;
  }

  private close(payload: Buffer): void {
    const code = payload.length >= 2 ? payload.readUInt16BE(0) : undefined;
    if (payload.length === 1 || (code !== undefined && !isCloseCode(code)))
      this.fault(1002, `a close frame with the invalid code ${code ?? payload[0]}`);
    else if (!isUtf8(payload.subarray(2))) this.fault(1007, "a close frame whose reason is invalid UTF-8");
    else this.emit({ kind: "close", code, reason: code === undefined ? undefined : payload.toString("utf8", 2) });
    this.over = true;
  }

  /** The messages are checked together. Each ends in LF, so no character can span two. */
  private releaseText(): void {
    const { data, start, ends, added } = this;
    if (start === 0) return;
    const valid = (from: number, to: number): boolean => isUtf8(data.bytes.subarray(from, to));
    const bad = valid(0, start) ? -1 : ends.findIndex((end, index) => !valid(ends[index - 1] ?? 0, end));
    const length = bad < 0 ? start : (ends[bad - 1] ?? 0);
    const lines = Buffer.from(data.bytes.subarray(0, length));
    data.bytes.copyWithin(0, start, data.length);
    data.length -= start;
    [this.start, this.ends, this.added] = [0, [], []];
    const good = bad < 0 ? { ends, added } : { ends: ends.slice(0, bad), added: added.filter((at) => at < length) };
    if (length > 0) this.emit({ kind: "text", lines, ...good });
    if (bad >= 0) this.fault(1007, "a text message that is invalid UTF-8");
  }

  private fault(code: number, why: string): void {
    this.emit({ kind: "fault", code, why });
    this.over = true;
  }

  private emit(received: Received): void {
    this.releaseText();
    if (!this.over) this.received.push(received);
  }
}

function isCloseCode(code: number): boolean {
  return (code >= 1000 && code <= 1014 && (code < 1004 || code > 1006)) || (code >= 3000 && code <= 4999);
}

/** Adds a frame to the sink. A client gives a `mask` of four random bytes. */
export function writeFrame(sink: ByteSink, opcode: number, payload: Uint8Array, mask?: Uint8Array, fin = true): void {
  const { length } = payload;
  sink.reserve(14 + length);
  const { bytes, view } = sink;
  let at = sink.length;
  bytes[at++] = (fin ? FIN : 0) | opcode;
  bytes[at++] = (mask ? MASKED : 0) | (length < 126 ? length : length < 1 << 16 ? 126 : 127);
  if (length >= 1 << 16) view.setBigUint64(at, BigInt(length));
  else if (length >= 126) view.setUint16(at, length);
  at += length < 126 ? 0 : length < 1 << 16 ? 2 : 8;
  if (mask) {
    bytes.set(mask, at);
    at += 4;
    for (let index = 0; index < length; index++)
      bytes[at + index] = (payload[index] as number) ^ (mask[index & 3] as number);
  } else bytes.set(payload, at);
  sink.length = at + length;
}
