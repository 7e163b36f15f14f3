// What arrives on a connection. The framing decides its kind once, and each consumer switches on that kind.
// All of it is valid only during the call that it is given to.

import type { Needle } from "../text/needles.ts";
import { eachLineWith } from "../text/needles.ts";
import type { Run } from "../text/run.ts";
import { chomp, linesOf, textAt } from "../text/run.ts";

export type Incoming = Lines | Waiting | Message | Bytes;

/** The whole lines of one read. */
export interface Lines {
  kind: "lines";
  run: Run;
  /** The first is the rest of a line that was cut at --max-line-length. */
  startsMidLine: boolean;
}

/** Text with no line ending yet, such as a prompt. It comes again, as a part of its line, when that ends. */
export interface Waiting {
  kind: "waiting";
  text(maxBytes: number): string;
  startsMidLine: boolean;
}

/** A binary WebSocket message, and the line that stands for it. */
export interface Message {
  kind: "message";
  payload: Buffer;
  line: string;
}

/** A read as it came, for a raw stream, a child process or a relay. */
export interface Bytes {
  kind: "bytes";
  bytes: Chunk;
}

/** What a link gives and takes. A WebSocket's are lines, and say beside them what the messages were. */
export type Chunk = Buffer & {
  /** The places of the LFs that only mark the end of a message. */
  added?: number[];
  /** The chunk stands for this one binary message. */
  binary?: Buffer;
};

/**
 * Visits at least the lines that hold one of the needles, and makes no strings of the others. It leaves out the rest
 * of a line that was cut, which must not pass for a line that the peer began.
 */
export function eachLine(
  { run, startsMidLine }: Lines,
  needles: Needle[] | undefined,
  visit: (text: string, original?: Buffer) => void,
): void {
  if (needles && !startsMidLine && !run.originals && !run.cuts) {
    for (const part of run.parts) eachLineWith(part, needles, (start, end) => visit(textAt(part, start, end)));
    return;
  }
  for (const [index, line] of linesOf(run).entries()) {
    const isRest = index === 0 ? startsMidLine : run.cuts?.has(index - 1);
    if (!isRest) visit(chomp(line), run.originals?.get(index));
  }
}
