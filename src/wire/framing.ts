// How what the user gives is cut into writes. That depends on the kind of traffic, which the command line decides once.

import { type Codec, encodeWithBytes } from "../text/encoding.ts";
import { CrlfStream, PipedLines, WholeCharacters } from "../text/piped-lines.ts";
import { CR, countNewlines, LF } from "../text/run.ts";
import { type Chunk, messageChunk } from "./incoming.ts";

/** Ncat reads a datagram into a buffer of this size, so its listeners would cut a larger one. */
const RAW_DATAGRAM_BYTES = 8192;
/** A piped line is held until its ending comes, so that it can be converted whole. A longer one goes out in pieces. */
const MAX_PENDING_LINE_BYTES = 1 << 20;
/** The largest WebSocket message, unless --max-line-length is larger. A message is held in memory whole. */
export const MAX_MESSAGE_BYTES = 16 << 20;

/** The kind of traffic on a connection. */
export interface Traffic {
  /** What the link carries: a stream of bytes, datagrams that each stand alone, or WebSocket messages. */
  carrier: "stream" | "datagrams" | "messages";
  /** What the user sees and counts: lines on the screen or, in raw mode, bytes on stdout. */
  unit: "line" | "byte";
}

/** Whether each line is one WebSocket message. Such a line is sent without its ending. */
export function linesAreMessages({ carrier, unit }: Traffic): boolean {
  return carrier === "messages" && unit === "line";
}

/** Turns stdin, or a child's output, into the bytes that are sent: it changes the encoding and the line endings. */
export interface Converter {
  push(chunk: Buffer): Buffer;
  /** Gives what was held back, at the end of the source. */
  flush(): Buffer;
}

export const UNCHANGED: Converter = { push: (chunk) => chunk, flush: () => Buffer.alloc(0) };

type Warn = (text: string) => void;

/** The ways of sending that go with one kind of traffic. */
export interface Framing extends Traffic {
  /** What ends a sent line. The `crlf` command changes it during a run. */
  lineEnding: string;
  /** The last byte of each line that a converter gives. */
  lineEnd: number;
  stdinConverter(warn: Warn): Converter;
  childConverter(warn: Warn): Converter;
  /** What is sent for a typed line, or for a script's. A WebSocket message gets no ending. */
  line(text: string, ending: string): Chunk;
  /** What is sent for bytes that must arrive exactly as they are. */
  exact(bytes: Uint8Array): Chunk;
  /** How many of these converted bytes go out in the next write. */
  pieceLength(bytes: Buffer): number;
  /** How many units, lines or bytes, these bytes hold. */
  count(bytes: Buffer): number;
}

interface FramingOptions extends Traffic {
  lineEnding: string;
  /** Under --delay, each write is one line. */
  paced: boolean;
  /** --text: raw bytes are sent as text messages, and not as binary ones. */
  textMessages: boolean;
}

export function chooseFraming(options: FramingOptions, codec: Codec): Framing {
  const bytes = byteFraming(options, codec);
  if (options.unit === "byte") return bytes;
  const lines = lineFraming(bytes, codec);
  return options.carrier === "messages" ? messageFraming(lines, codec) : lines;
}

/** Raw mode. Nothing is converted, except that --crlf changes the line endings. */
function byteFraming({ carrier, unit, lineEnding, paced, textMessages }: FramingOptions, codec: Codec): Framing {
  const lineEnd = lineEnding === "\r" ? CR : LF;
  const lineByLine = paced || (carrier === "datagrams" && unit === "line");
  const largestPiece = carrier === "datagrams" && unit === "byte" ? RAW_DATAGRAM_BYTES : Infinity;

  const converter = (warn: Warn): Converter => {
    // A text message must be valid UTF-8 (RFC 6455, section 5.6), so a read may not end inside a character.
    if (textMessages && unit === "byte")
      return new WholeCharacters(() => warn("the input is not all UTF-8, and those parts are sent as binary messages"));
    return lineEnding === "\r\n" ? new CrlfStream() : UNCHANGED;
  };
  const pieceLength = (bytes: Buffer): number => {
    const firstLineLength = lineByLine ? bytes.indexOf(lineEnd) + 1 : 0;
    return Math.min(firstLineLength || bytes.length, largestPiece);
  };

  return {
    carrier,
    unit,
    lineEnding,
    lineEnd,
    stdinConverter: converter,
    childConverter: converter,
    line: (text, ending) => encodeWithBytes(text + ending, codec),
    exact: (bytes) => Buffer.from(bytes),
    pieceLength,
    count: (bytes) => bytes.length,
  };
}

/** Line mode. stdin is text, and is converted to the peer's encoding and line ending. A child's output is not. */
function lineFraming(bytes: Framing, codec: Codec): Framing {
  const { lineEnding, lineEnd } = bytes;
  const notUtf8 =
    "stdin is not all UTF-8, and those bytes are sent as they are; name their encoding with -E, or use --raw";
  return {
    ...bytes,
    stdinConverter: (warn) => new PipedLines(codec, lineEnding, MAX_PENDING_LINE_BYTES, () => warn(notUtf8)),
    count: (piece) => countNewlines(piece, lineEnd),
  };
}

/** Line mode on a WebSocket, where each line becomes one message. */
function messageFraming(lines: Framing, codec: Codec): Framing {
  const { lineEnding } = lines;
  // The first frame says whether a message is text or binary, so a line is held whole before any of it is sent.
  const converter = (source: string, warn: Warn): Converter =>
    new PipedLines(codec, lineEnding, MAX_MESSAGE_BYTES, () =>
      warn(`${source} is not all UTF-8, and those lines are sent as binary messages`),
    );
  return {
    ...lines,
    stdinConverter: (warn) => converter("stdin", warn),
    childConverter: (warn) => converter("a child's output", warn),
    line: (text) => messageChunk(encodeWithBytes(text, codec), !text.isWellFormed()),
    exact: (bytes) => messageChunk(Buffer.from(bytes), true),
  };
}
