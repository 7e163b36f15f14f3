import { describedBinary } from "../base/units.ts";
import type { Codec } from "../text/encoding.ts";
import { CrlfStream, PipedLines } from "../text/piped-lines.ts";
import { CR, countNewlines, LF } from "../text/run.ts";
import type { Chunk } from "./incoming.ts";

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

type Warn = (text: string) => void;

/** Whether a connection carries bytes, lines or messages. It is chosen once, and the rest use what they are given. */
export interface Framing {
  /** What the user sees and counts: lines on the screen, or bytes on stdout. */
  unit: "line" | "byte";
  /** Each read and each write stands alone, as a datagram does. */
  datagrams: boolean;
  lineEnding: string;
  /** False where each line becomes a WebSocket message, and leaves its ending behind. */
  sendsEndings: boolean;
  /** The last byte of each line in what a converter gives. */
  lineEnd: number;
  stdinConverter(warn: Warn): Converter;
  childConverter(warn: Warn): Converter;
  /** What is sent for a script's line. One that is `unterminated` gets no ending. */
  scriptLine(text: string, ending: string, unterminated: boolean): Chunk;
  /** What is sent for bytes that must arrive as they are. */
  exact(bytes: Uint8Array): Chunk;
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
  const stream = (): Converter => (lineEnding === "\r\n" ? new CrlfStream() : UNCHANGED);
  const bytes: Framing = {
    unit: "byte",
    datagrams,
    lineEnding,
    lineEnd,
    sendsEndings: true,
    stdinConverter: stream,
    childConverter: stream,
    scriptLine: (text, ending, unterminated) => codec.encode(unterminated ? text : text + ending),
    exact: (bytes) => Buffer.from(bytes),
    pieceLength: datagrams ? (bytes) => Math.min(piece(bytes), RAW_DATAGRAM_BYTES) : piece,
    count: everything,
  };
  if (raw) return bytes;

  const asIs =
    "stdin is not all UTF-8, and those bytes are sent as they are; name their encoding with -E, or use --raw";
  const lines: Framing = {
    ...bytes,
    unit: "line",
    stdinConverter: (warn) => new PipedLines(codec, lineEnding, MAX_PENDING_LINE_BYTES, () => warn(asIs)),
    pieceLength: piece,
    count: (bytes) => countNewlines(bytes, lineEnd),
  };
  if (!websocket) return lines;

  // Whether a message is text or binary must be known before any of it is sent, so its line is kept whole.
  const messagesOf = (source: string) => (warn: Warn) =>
    new PipedLines(codec, lineEnding, MAX_MESSAGE_BYTES, () =>
      warn(`${source} is not all UTF-8, and those lines are sent as binary messages`),
    );
  return {
    ...lines,
    sendsEndings: false,
    stdinConverter: messagesOf("stdin"),
    childConverter: messagesOf("a child's output"),
    scriptLine: (text, ending) => Object.assign(codec.encode(text + ending), { binary: describedBinary(text) }),
    exact: (bytes) => Object.assign(Buffer.from(bytes), { binary: Buffer.from(bytes) }),
  };
}
