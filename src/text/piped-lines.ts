import { isAscii, isUtf8 } from "node:buffer";
import { ByteSink } from "./byte-sink.ts";
import type { Codec } from "./encoding.ts";
import { UnicodeStream } from "./encoding.ts";
import { characterBoundary } from "./lines.ts";
import { CR, LF } from "./run.ts";

/** Turns piped text into what is sent: whole lines, in the connection's encoding and with its line ending. */
export class PipedLines {
  private readonly unicode = new UnicodeStream();
  private readonly pending = new ByteSink();
  private midLine = false;

  constructor(
    private readonly codec: Codec,
    private readonly lineEnding: string,
    /** A longer line goes out in pieces, with nothing put between them. */
    private readonly maxPendingBytes: number,
    /** Called when bytes are not text in any encoding at hand, and are passed on as they are. */
    private readonly onUnreadable: () => void = () => {},
  ) {}

  push(chunk: Buffer): Buffer {
    const bytes = this.unicode.push(chunk);
    const newline = bytes.lastIndexOf(LF);
    const before = this.pending.length;
    this.pending.append(bytes);
    if (newline >= 0) return this.release(before + newline + 1);
    if (this.pending.length < this.maxPendingBytes) return Buffer.alloc(0);
    const pending = this.pending.contents();
    return this.release(pending.at(-1) === CR ? pending.length - 1 : characterBoundary(pending));
  }

  flush(): Buffer {
    this.pending.append(this.unicode.flush());
    if (this.pending.length > 0 || this.midLine) this.pending.text("\n");
    return this.release(this.pending.length);
  }

  private release(length: number): Buffer {
    const pending = this.pending.take();
    const ready = pending.toString("latin1", 0, length);
    const ascii = isAscii(pending);
    this.pending.append(pending.subarray(length));
    this.midLine = !ready.endsWith("\n");
    const lines = ready.split(/\r?\n/);
    return Buffer.from((ascii ? lines : lines.map((line) => this.transcode(line))).join(this.lineEnding), "latin1");
  }

  /** Bytes in and out, kept as Latin-1 strings. */
  private transcode(line: string): string {
    const bytes = Buffer.from(line, "latin1");
    if (isUtf8(bytes)) return this.codec.utf8 ? line : this.codec.encode(bytes.toString()).toString("latin1");
    if (!this.codec.legacy) this.onUnreadable();
    return this.codec.utf8 && this.codec.legacy ? Buffer.from(this.codec.legacy(bytes)).toString("latin1") : line;
  }
}

/** Keeps back the start of a character whose rest is yet to come, so that each piece of a UTF-8 stream is UTF-8. */
export class WholeCharacters {
  private pending = Buffer.alloc(0);

  constructor(private readonly onUnreadable: () => void) {}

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

/** Ncat's -C for raw streams: a bare LF becomes CR LF, also across chunks. */
export class CrlfStream {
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
