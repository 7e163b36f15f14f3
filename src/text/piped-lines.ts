// Converts piped input into the bytes that are sent to the peer. Input comes in chunks, which may end anywhere, even
// inside a character or between CR and LF. Each class here takes a chunk in `push`, and returns what can be sent so
// far. At the end of the input, `flush` returns the rest.

import { isAscii, isUtf8 } from "node:buffer";
import { ByteSink } from "./byte-sink.ts";
import { type Codec, UnicodeStream } from "./encoding.ts";
import { characterBoundary } from "./lines.ts";
import { CR, LF } from "./run.ts";

/** Each piece of a long line is copied several times on its way out, so small pieces keep the memory low. */
const LONG_LINE_PIECE_BYTES = 1 << 18;

/** Turns piped text into whole lines, in the connection's encoding and with the connection's line ending. */
export class PipedLines {
  private readonly unicode = new UnicodeStream();
  /** The start of a line whose end has not come yet. */
  private readonly pending = new ByteSink();
  /** Whether the output so far stops in the middle of a line. */
  private midLine = false;

  constructor(
    private readonly codec: Codec,
    private readonly lineEnding: string,
    /** A line is held back up to this length. A longer line goes out in pieces, with nothing put between them. */
    private readonly maxPendingBytes: number,
    /** Called for a line that is not UTF-8, when the codec has no other encoding. The line is passed on unchanged. */
    private readonly onUnreadable: () => void = () => {},
  ) {}

  push(chunk: Buffer): Buffer {
    const bytes = this.unicode.push(chunk);
    const lastNewline = bytes.lastIndexOf(LF);
    const heldBefore = this.pending.length;
    this.pending.append(bytes);

    if (lastNewline >= 0) return this.convert(heldBefore + lastNewline + 1);
    // Once the start of a line has gone, there is nothing to gain by holding much of its rest.
    const limit = this.midLine ? Math.min(this.maxPendingBytes, LONG_LINE_PIECE_BYTES) : this.maxPendingBytes;
    if (this.pending.length < limit) return Buffer.alloc(0);

    // The line is too long to hold. Only a CR that may begin CR LF, or an unfinished character, stays behind.
    const pending = this.pending.contents();
    const pieceLength = pending.at(-1) === CR ? pending.length - 1 : characterBoundary(pending);
    return this.convert(pieceLength);
  }

  /** A last line that has no ending is given one. */
  flush(): Buffer {
    this.pending.append(this.unicode.flush());
    if (this.pending.length > 0 || this.midLine) this.pending.text("\n");
    return this.convert(this.pending.length);
  }

  /** Removes the first `length` pending bytes, and returns them as they are to be sent. */
  private convert(length: number): Buffer {
    const pending = this.pending.take();
    // Latin-1 has one character for each byte, so string methods can work on the bytes without changing any.
    const ready = pending.toString("latin1", 0, length);
    const allAscii = isAscii(pending);
    this.pending.append(pending.subarray(length));
    this.midLine = !ready.endsWith("\n");

    const lines = ready.split(/\r?\n/);
    const encoded = allAscii ? lines : lines.map((line) => this.transcode(line));
    return Buffer.from(encoded.join(this.lineEnding), "latin1");
  }

  /** Puts one line into the connection's encoding. The line and the result are both bytes, held as Latin-1 strings. */
  private transcode(line: string): string {
    const { codec } = this;
    const bytes = Buffer.from(line, "latin1");
    if (isUtf8(bytes)) return codec.utf8 ? line : codec.encode(bytes.toString()).toString("latin1");

    if (!codec.legacy) {
      this.onUnreadable();
      return line;
    }
    // The line is taken to be in the legacy encoding. That is what the peer expects, unless the codec sends UTF-8.
    return codec.utf8 ? Buffer.from(codec.legacy(bytes)).toString("latin1") : line;
  }
}

/**
 * Holds back the start of a character until its rest comes, so that each piece of a UTF-8 stream is valid UTF-8 by
 * itself. A WebSocket text message has to be.
 */
export class WholeCharacters {
  private pending = Buffer.alloc(0);

  constructor(
    /** Called for a piece that is not UTF-8. The piece is still returned. */
    private readonly onUnreadable: () => void,
  ) {}

  push(chunk: Buffer): Buffer {
    const bytes = Buffer.concat([this.pending, chunk]);
    const whole = bytes.subarray(0, characterBoundary(bytes));
    this.pending = bytes.subarray(whole.length);

    if (!isUtf8(whole)) this.onUnreadable();
    return whole;
  }

  flush(): Buffer {
    const { pending } = this;
    this.pending = Buffer.alloc(0);

    if (pending.length > 0) this.onUnreadable();
    return pending;
  }
}

/** Turns each bare LF of a raw stream into CR LF, as Ncat's -C does. It holds nothing back. */
export class CrlfStream {
  /** Whether the last chunk ended in CR. An LF at the start of the next chunk is then not bare. */
  private afterCr = false;

  push(chunk: Buffer): Buffer {
    const text = chunk.toString("latin1");
    const converted = text.replace(/\r?\n/g, (ending, at) => (at === 0 && this.afterCr ? ending : "\r\n"));
    if (text) this.afterCr = text.endsWith("\r");
    return Buffer.from(converted, "latin1");
  }

  flush(): Buffer {
    return Buffer.alloc(0);
  }
}
