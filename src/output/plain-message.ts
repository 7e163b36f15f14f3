// The fast path of --pretty, --from and --channel.
//
// Nearly every line of an IRC log is a plain message to one channel: ":nick!user@host PRIVMSG #channel :text". This finds
// the parts of such a line in its bytes, and makes no string of it. Any other line is declined, and goes to the parser. A
// property test sees that the two agree.

import type { ByteSink } from "../text/byte-sink.ts";
import { LF } from "../text/run.ts";

const CTCP_MARK = 0x01;
const SPACE = 0x20;
const EXCLAMATION_MARK = 0x21;
const COLON = 0x3a;
const LESS_THAN = 0x3c;
const GREATER_THAN = 0x3e;
const AFTER_SOURCE = Buffer.from(" PRIVMSG #");

/**
 * A table with a 1 for each byte that may stand in a word: all but controls, spaces, `others`, 0xfe and 0xff. The last
 * two are markers in a run, the buffer of many lines that is read here (see text/run.ts).
 */
function wordBytes(others: string): Uint8Array {
  const isAllowed = (byte: number): boolean => byte > SPACE && byte !== 0x7f && byte < 0xfe;
  return Uint8Array.from({ length: 256 }, (_, byte) =>
    Number(isAllowed(byte) && !others.includes(String.fromCharCode(byte))),
  );
}

const NICK_BYTES = wordBytes("!@<>");
const HOST_BYTES = wordBytes("");
const CHANNEL_BYTES = wordBytes(",");

function endOfWord(run: Buffer, from: number, allowed: Uint8Array): number {
  let at = from;
  while (allowed[run[at] ?? 0] === 1) at++;
  return at;
}

/** Holds the places of one line's parts, from a `read` that succeeded until the next `read`. */
export class PlainMessage {
  private run: Buffer = Buffer.alloc(0);
  private nickStart = 0;
  private nickEnd = 0;
  private channelStart = 0;
  private channelEnd = 0;
  private lineEnd = 0;

  /** Returns whether the line from `start` to `end` of a run, with its ending, is a plain message. */
  read(run: Buffer, start: number, end: number): boolean {
    if (run[start] !== COLON || run[end - 1] !== LF) return false;
    const nickEnd = endOfWord(run, start + 1, NICK_BYTES);
    if (nickEnd === start + 1 || run[nickEnd] !== EXCLAMATION_MARK) return false;

    const sourceEnd = endOfWord(run, nickEnd, HOST_BYTES);
    for (let index = 0; index < AFTER_SOURCE.length; index++) {
      if (run[sourceEnd + index] !== AFTER_SOURCE[index]) return false;
    }
    const channelStart = sourceEnd + AFTER_SOURCE.length - 1;
    const channelEnd = endOfWord(run, channelStart, CHANNEL_BYTES);
    if (run[channelEnd] !== SPACE || run[channelEnd + 1] !== COLON || run[channelEnd + 2] === CTCP_MARK) return false;

    this.run = run;
    this.nickStart = start + 1;
    this.nickEnd = nickEnd;
    this.channelStart = channelStart;
    this.channelEnd = channelEnd;
    this.lineEnd = end;
    return true;
  }

  get nick(): string {
    return this.run.toString("utf8", this.nickStart, this.nickEnd);
  }

  get channel(): string {
    return this.run.toString("utf8", this.channelStart, this.channelEnd);
  }

  /** Appends "#channel <nick> text", with the line's own ending. That is always shorter than the line. */
  writePretty(sink: ByteSink): void {
    const { run } = this;
    sink.reserve(this.lineEnd - this.nickStart);
    const { bytes } = sink;
    // For so few bytes, a loop is faster than a call of `copy`.
    let to = sink.length;
    for (let at = this.channelStart; at <= this.channelEnd; at++) bytes[to++] = run[at] as number;
    bytes[to++] = LESS_THAN;
    for (let at = this.nickStart; at < this.nickEnd; at++) bytes[to++] = run[at] as number;
    bytes[to++] = GREATER_THAN;
    bytes[to++] = SPACE;
    sink.length = to + run.copy(bytes, to, this.channelEnd + 2, this.lineEnd);
  }
}
