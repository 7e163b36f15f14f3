// What arrives on a connection: whole lines, text that has no line ending yet, or a WebSocket message. The framer decides
// which it is, and each consumer switches on that kind. All of it is valid only during the call that it is given to.

import { eachTextWith, type Needle } from "../text/needles.ts";
import { CUT, chomp, countNewlines, LF, type LineRun, linesOf } from "../text/run.ts";

export type Incoming = Lines | PartialLine | Message;

/** The whole lines of one read. On a WebSocket, each of them is a message of its own. */
export interface Lines {
  kind: "lines";
  run: LineRun;
  /** The first is the rest of a line that was cut at --max-line-length. */
  startsMidLine: boolean;
  /**
   * The indexes of the lines that look like a command of the server's, but are data. In NATS, for example, the payload
   * of a MSG can hold the line PING, which must not be answered.
   */
  payloads?: Set<number>;
}

/** A script and --on-prompt look at this much of a partial line. That is far more than any prompt needs. */
export const MAX_PROMPT_BYTES = 1 << 16;

/** Text that is waiting for its line ending, such as a prompt. It comes again, as a part of its line, when that ends. */
export interface PartialLine {
  kind: "waiting";
  /** The start of the text, decoded or as it came. */
  text(maxBytes: number): string;
  bytes(maxBytes: number): Buffer;
  /** It is the rest of a line that was cut at --max-line-length. */
  startsMidLine: boolean;
}

/** A WebSocket message that is not just one line: it is binary, has several lines, or is cut at --max-line-length. */
export interface Message {
  kind: "message";
  payload: Buffer;
  /** A binary one has none. */
  lines: Lines | undefined;
}

/** The text messages that came in one read of a WebSocket. They share a buffer, so that a flood makes no object for each. */
export interface TextMessages {
  /** Each message, with an LF after it unless it ends in one. */
  lines: Buffer;
  /** For each message, the offset in `lines` just after its last LF. */
  ends: number[];
  /** The offsets in `lines` of the LFs that were not in the message. */
  added: number[];
}

/**
 * What a link gives and takes: bytes, which a child or stdout can use as they are. A chunk of a WebSocket also says where
 * its messages begin and end. It has one of the two fields, and never both. Text messages that were read come as `texts`,
 * even if there is only one. A binary message, or a message that is made to be sent whole, has `message`.
 */
export type Chunk = Buffer & { texts?: TextMessages; message?: { payload: Buffer; binary: boolean } };

/** Each message, exactly as it was sent. */
export function payloadsOf({ lines, ends, added }: TextMessages): Buffer[] {
  const addedPlaces = new Set(added);
  return ends.map((end, index) => {
    const start = ends[index - 1] ?? 0;
    return lines.subarray(start, addedPlaces.has(end - 1) ? end - 1 : end);
  });
}

/** One message as a chunk. Its bytes are the payload and an LF, for whoever reads only lines. */
export function messageChunk(payload: Buffer, binary: boolean): Chunk {
  return Object.assign(Buffer.concat([payload, Buffer.of(LF)]), { message: { payload, binary } });
}

/** The lines in what has arrived, if it has any. */
export function linesIn(incoming: Incoming): Lines | undefined {
  if (incoming.kind === "lines") return incoming;
  return incoming.kind === "message" ? incoming.lines : undefined;
}

/**
 * Takes a line without its ending. `original` is the bytes that came, and is given only if decoding has changed them,
 * as it does for a line that is not UTF-8.
 */
export type LineVisitor = (text: string, original?: Buffer, isPayload?: boolean) => void;

/**
 * Visits each line, but for the rest of one that was cut, which must not pass for a line that the peer began.
 *
 * `needles` are only for speed. If they are given, a line that holds none of these texts may be passed over.
 */
export function eachLine(lines: Lines, needles: Needle[] | undefined, visit: LineVisitor): void {
  const { run, startsMidLine, payloads } = lines;
  if (needles && !startsMidLine && !run.cuts && !payloads) {
    visitLinesWith(run, needles, visit);
    return;
  }
  for (const [index, line] of linesOf(run).entries()) {
    // `cuts` has the indexes of the lines that were cut at --max-line-length, so the line after one is its rest.
    const isRest = index === 0 ? startsMidLine : run.cuts?.has(index - 1);
    if (!isRest) visit(chomp(line), run.originals?.get(index), payloads?.has(index));
  }
}

function visitLinesWith({ parts, originals }: LineRun, needles: Needle[], visit: LineVisitor): void {
  // The originals are kept by the number of their line, so only where there are some do the lines have to be counted.
  let lineNumber = 0;
  for (const part of parts) {
    let countedTo = 0;
    eachTextWith(part, needles, (text, start) => {
      if (originals) lineNumber += countLines(part.subarray(countedTo, start));
      countedTo = start;
      visit(text, originals?.get(lineNumber));
    });
    if (originals) lineNumber += countLines(part.subarray(countedTo));
  }
}

/** In a run, a line that had no ending, such as a datagram, is closed by the byte CUT in the place of an LF. */
function countLines(bytes: Buffer): number {
  return countNewlines(bytes) + countNewlines(bytes, CUT);
}

/**
 * Finds the indexes for `Lines.payloads`: the lines that look like commands, but lie in a payload. A protocol announces
 * a payload's length in bytes, so `liesInPayload` must be given every line in order, with its size on the wire.
 */
export function lookalikesIn(
  run: LineRun,
  liesInPayload: (line: string, bytes: number) => boolean,
  isCommand: (line: string) => boolean,
): Set<number> | undefined {
  let lookalikes: Set<number> | undefined;
  for (const [index, line] of linesOf(run).entries()) {
    const original = run.originals?.get(index);
    // If decoding changed the line, its size is that of the bytes that came, which are kept without their LF.
    const size = original ? original.length + Number(line.endsWith("\n")) : Buffer.byteLength(line);
    const text = chomp(line);
    if (!liesInPayload(text, size) || !isCommand(text)) continue;
    lookalikes ??= new Set();
    lookalikes.add(index);
  }
  return lookalikes;
}
