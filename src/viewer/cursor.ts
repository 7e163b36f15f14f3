import { Failure, localFailure, reason } from "../base/failure.ts";
import { BlockParser, type OnFlaw, type ParseOptions } from "./block-parser.ts";
import type { RecordedEvent } from "./record.ts";

/** A file that begins with this many lines that are no records is no transcript. */
const MAX_STRANGE_LINES = 20;

export interface CursorOptions extends ParseOptions {
  warn(text: string): void;
  /** Reports a file that cannot be read to its end. The others are read all the same. */
  fail(failure: Failure): void;
}

/** A place in one transcript. It reports damaged lines, and refuses a file that is no transcript. */
export class TranscriptCursor {
  /** The next entry. Undefined when the block is used up. */
  head: RecordedEvent | undefined;
  ended = false;
  family: string | undefined;
  private readonly scanner: BlockParser;
  /** What is wrong with the first lines is kept back until the file is known to be a transcript. */
  private readonly doubts: string[] = [];
  private strangeText: string | undefined;
  private warnedOfEncoding = false;
  private blockStart: number;
  private blockLength = 0;

  constructor(
    private readonly name: string,
    private readonly blocks: AsyncGenerator<Buffer>,
    private readonly start: number,
    private readonly reading: CursorOptions,
  ) {
    this.blockStart = start;
    this.scanner = new BlockParser(reading, this.flawed);
  }

  advance(): void {
    this.head = this.scanner.next();
    if (this.doubts.length > 0 && this.scanner.records > 0) this.doubts.splice(0).forEach(this.reading.warn);
  }

  /** Takes over the lines that the file before has begun. */
  goOnFrom(earlier: TranscriptCursor): void {
    // If the start of this file is left out, their rests may be too.
    if (this.scanner.joiner.share(earlier.scanner.joiner) && this.start > 0) this.scanner.flush(true);
  }

  /** Reads the next block, which spoils the entries so far. Returns false if there is none for now. */
  async refill(hasSuccessor = false): Promise<boolean> {
    try {
      const { done, value } = await this.blocks.next();
      if (done || value.length === 0) {
        if (!hasSuccessor) this.scanner.flush(done === true);
        this.advance();
        if (done && !this.head) this.end();
        return this.head !== undefined;
      }
      this.blockStart += this.blockLength;
      this.blockLength = value.length;
      this.scanner.load(value);
      this.advance();
      return true;
    } catch (error) {
      if (error instanceof Failure) throw error;
      this.reading.fail(unreadable(this.name, error));
      this.scanner.flush(true);
      this.advance();
      this.ended = !this.head;
      return !this.ended;
    }
  }

  async close(): Promise<void> {
    await this.blocks.return(undefined);
  }

  private end(): void {
    this.ended = true;
    if (this.scanner.records === 0 && this.strangeText !== undefined) this.refuse();
    this.doubts.splice(0).forEach(this.reading.warn);
  }

  private readonly flawed: OnFlaw = (flaw, line, start, text) => {
    const place = `${this.name}: ${this.start === 0 ? `line ${line}` : `the line at byte ${this.blockStart + start}`}`;
    const damage = `${place} is damaged, and was skipped`;
    if (flaw === "not UTF-8") {
      if (!this.warnedOfEncoding)
        this.reading.warn(
          `${place} is not UTF-8, so such lines are read as Windows-1252; iconv converts other encodings`,
        );
      this.warnedOfEncoding = true;
    } else if (this.start > 0 || this.scanner.records > 0) this.reading.warn(damage);
    else {
      // A torn record is the start of a whole one.
      if (!'{"timestamp":"'.startsWith(text.trim().slice(0, 14)) || text.trimEnd().endsWith("}"))
        this.strangeText ??= text.slice(0, 40);
      if (this.doubts.push(damage) >= MAX_STRANGE_LINES) this.refuse();
    }
  };

  private refuse(): never {
    const why = /\{\0+"/.test(this.strangeText ?? "")
      ? "it looks like UTF-32, or UTF-16 without a BOM; save it as UTF-8"
      : "it does not hold the JSON Lines that -T writes";
    throw localFailure(`${this.name} is not a transcript: ${why}`);
  }
}

export function unreadable(name: string, error: unknown): Failure {
  return localFailure(`cannot read transcript ${name}: ${reason(error)}`);
}
