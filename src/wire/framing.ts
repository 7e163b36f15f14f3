import type { Codec } from "../text/encoding.ts";
import { encodeWithBytes } from "../text/encoding.ts";
import { CrlfStream, PipedLines, WholeCharacters } from "../text/piped-lines.ts";
import { CR, countNewlines, LF } from "../text/run.ts";
import type { Chunk } from "./incoming.ts";
import { messageChunk } from "./incoming.ts";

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
  /** Each write is one WebSocket message. */
  writesMessages?: boolean;
  /** The last byte of each line in what a converter gives. */
  lineEnd: number;
  stdinConverter(warn: Warn): Converter;
  childConverter(warn: Warn): Converter;
  /** What is sent for a typed line, or for a script's. A message gets no ending. */
  line(text: string, ending: string): Chunk;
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
  websocket?: { text: boolean };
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
    line: (text, ending) => encodeWithBytes(text + ending, codec),
    exact: (bytes) => Buffer.from(bytes),
    pieceLength: datagrams ? (bytes) => Math.min(piece(bytes), RAW_DATAGRAM_BYTES) : piece,
    count: everything,
  };
  if (raw && !websocket) return bytes;
  if (raw) {
    const wholeCharacters = (warn: Warn): Converter =>
      new WholeCharacters(() => warn("the input is not all UTF-8, and those parts are sent as binary messages"));
    const converter = websocket?.text ? wholeCharacters : stream;
    return { ...bytes, writesMessages: true, stdinConverter: converter, childConverter: converter };
  }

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
    line: (text) => messageChunk(encodeWithBytes(text, codec), !text.isWellFormed()),
    exact: (bytes) => messageChunk(Buffer.from(bytes), true),
  };
}
