import type { Codec } from "../text/encoding.ts";
import { CrlfStream, PipedLines } from "../text/piped-lines.ts";
import { CR, countNewlines, LF } from "../text/run.ts";

/** Ncat's size, so that its listeners get every byte. */
const RAW_DATAGRAM_BYTES = 8192;
const MAX_PENDING_LINE_BYTES = 1 << 20;
/** The largest WebSocket message, unless --max-line-length is larger. */
export const MAX_MESSAGE_BYTES = 16 << 20;

/** Turns stdin, or a child's output, into what is sent. */
export interface Converter {
  push(chunk: Buffer): Buffer;
  flush(): Buffer;
}

/** Whether a connection carries bytes, lines or messages. It is chosen once, and the rest use what they are given. */
export interface Framing {
  /** What the user sees and counts: lines on the screen, or bytes on stdout. */
  unit: "line" | "byte";
  /** Each read and each write stands alone, as a datagram does. */
  messages: boolean;
  lineEnding: string;
  /** False where each line becomes a WebSocket message, and leaves its ending behind. */
  sendsEndings: boolean;
  /** The last byte of each line in what the converter gives. */
  lineEnd: number;
  converter(onUnreadable: () => void): Converter;
  /** How much of `bytes` goes out in one write. */
  pieceLength(bytes: Buffer): number;
  count(bytes: Buffer): number;
}

interface Choices {
  raw: boolean;
  lineEnding: string;
  datagrams: boolean;
  websocket?: object;
  /** --delay sends a line at a time. */
  paced: boolean;
}

export const UNCHANGED: Converter = { push: (chunk) => chunk, flush: () => Buffer.alloc(0) };

const everything = (bytes: Buffer): number => bytes.length;

export function chooseFraming({ raw, lineEnding, datagrams, websocket, paced }: Choices, codec: Codec): Framing {
  const lineEnd = lineEnding === "\r" ? CR : LF;
  const firstLine = (bytes: Buffer): number => bytes.indexOf(lineEnd) + 1 || bytes.length;
  const piece = paced || (datagrams && !raw) ? firstLine : everything;
  if (raw) {
    return {
      unit: "byte",
      messages: datagrams,
      lineEnding,
      lineEnd,
      sendsEndings: true,
      converter: () => (lineEnding === "\r\n" ? new CrlfStream() : UNCHANGED),
      pieceLength: datagrams ? (bytes) => Math.min(piece(bytes), RAW_DATAGRAM_BYTES) : piece,
      count: everything,
    };
  }
  // Whether a message is text or binary must be known before any of it is sent.
  const maxPendingBytes = websocket ? MAX_MESSAGE_BYTES : MAX_PENDING_LINE_BYTES;
  return {
    unit: "line",
    messages: datagrams,
    lineEnding,
    lineEnd,
    sendsEndings: !websocket,
    converter: (onUnreadable) => new PipedLines(codec, lineEnding, maxPendingBytes, onUnreadable),
    pieceLength: piece,
    count: (bytes) => countNewlines(bytes, lineEnd),
  };
}
