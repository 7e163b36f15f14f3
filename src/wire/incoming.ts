// What arrives on a connection. The framing decides its kind once, and each consumer switches on that kind.
// All of it is valid only during the call that it is given to.

import type { Needle } from "../text/needles.ts";
import { eachTextWith } from "../text/needles.ts";
import type { LineRun } from "../text/run.ts";
import { CUT, chomp, countNewlines, LF, linesOf } from "../text/run.ts";

export type Incoming = Lines | PartialLine | Message;

/** The whole lines of one read. On a WebSocket, each of them is a message of its own. */
export interface Lines {
  kind: "lines";
  run: LineRun;
  /** The first is the rest of a line that was cut at --max-line-length. */
  startsMidLine: boolean;
}

/** A script and --on-prompt look at this much of the waiting text. */
export const MAX_PROMPT_BYTES = 1 << 16;

/** Text with no line ending yet, such as a prompt. It comes again, as a part of its line, when that ends. */
export interface PartialLine {
  kind: "waiting";
  text(maxBytes: number): string;
  bytes(maxBytes: number): Buffer;
  startsMidLine: boolean;
}

/** A WebSocket message that is not just one line: it is binary, has several lines, or is cut at --max-line-length. */
export interface Message {
  kind: "message";
  payload: Buffer;
  /** A binary one has none. */
  lines: Lines | undefined;
}

/** Text messages that came in one read. */
export interface TextMessages {
  /** Each message, with an LF after it unless it ends in one. */
  lines: Buffer;
  /** Where each of them ends. */
  ends: number[];
  /** The places of the LFs that were not in the message. */
  added: number[];
}

/** What a link gives and takes. A WebSocket's bytes are for a child or for stdout, and say beside them what the messages were. */
export type Chunk = Buffer & { texts?: TextMessages; message?: { payload: Buffer; binary: boolean } };

export function payloadsOf({ lines, ends, added }: TextMessages): Buffer[] {
  let next = 0;
  return ends.map((end, index) => {
    const wasAdded = added[next] === end - 1;
    next += Number(wasAdded);
    return lines.subarray(ends[index - 1] ?? 0, wasAdded ? end - 1 : end);
  });
}

/** One message, with the bytes that stand for it where there are only lines. */
export function messageChunk(payload: Buffer, binary: boolean): Chunk {
  return Object.assign(Buffer.concat([payload, Buffer.of(LF)]), { message: { payload, binary } });
}

/** The lines in what has arrived, if it has any. */
export function linesIn(incoming: Incoming): Lines | undefined {
  return incoming.kind === "lines" ? incoming : incoming.kind === "message" ? incoming.lines : undefined;
}

/**
 * Visits at least the lines that hold one of the needles, and makes no strings of the others. It leaves out the rest
 * of a line that was cut, which must not pass for a line that the peer began.
 */
export function eachLine(
  { run, startsMidLine }: Lines,
  needles: Needle[] | undefined,
  visit: (text: string, original?: Buffer) => void,
): void {
  if (needles && !startsMidLine && !run.cuts) {
    let index = 0;
    for (const part of run.parts) {
      let counted = 0;
      const indexAt = (place: number): number => {
        const passed = part.subarray(counted, place);
        counted = place;
        index += countNewlines(passed) + countNewlines(passed, CUT);
        return index;
      };
      eachTextWith(part, needles, (text, start) => visit(text, run.originals?.get(indexAt(start))));
      if (run.originals) indexAt(part.length);
    }
    return;
  }
  for (const [index, line] of linesOf(run).entries()) {
    const isRest = index === 0 ? startsMidLine : run.cuts?.has(index - 1);
    if (!isRest) visit(chomp(line), run.originals?.get(index));
  }
}
