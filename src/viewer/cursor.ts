// Steps through the events of one transcript, so that several transcripts can be merged. It also decides what to tell
// the user about bad lines: a damaged line gets a warning, but a file that is no transcript at all is refused.
import { Failure, localFailure, reason } from "../base/failure.ts";
import { type BadLine, BlockParser, type ParseOptions } from "./block-parser.ts";
import type { Chunks } from "./compression.ts";
import { hasNulRun } from "./nul-runs.ts";
import type { RecordedEvent } from "./record.ts";

/**
 * A file that begins with this many damaged lines is no transcript. The number allows for a few stray lines at the top,
 * and yet a large file of another kind is refused without being read to its end.
 */
const MAX_LEADING_DAMAGED_LINES = 20;
/** How every record that confab writes begins. */
const RECORD_START = '{"timestamp":"';
/** This many characters of a line that is no record are kept, which is enough to recognise a wrong encoding. */
const FOREIGN_SAMPLE_LENGTH = 40;

/** What a cursor may skip, and where it reports problems. */
export interface CursorOptions extends ParseOptions {
  /** Reports a bad line. */
  warn(text: string): void;
  /** Reports a file that cannot be read to its end. The other files are still read. */
  fail(failure: Failure): void;
}

/**
 * A position in one transcript, which is read a block of lines at a time. Take `current` and call `advance` until
 * `current` is undefined, and then call `refill`.
 */
export class TranscriptCursor {
  /** The event at the cursor. It is undefined before the first `refill`, and when the block has been used up. */
  current: RecordedEvent | undefined;
  /** Whether the transcript will never have another event. */
  ended = false;
  /** The same for the cursors of all the days and rotations of one transcript. The merge sets it. */
  family: string | undefined;

  private readonly parser: BlockParser;
  /** Warnings about the first lines, which are held back until a valid record shows that the file is a transcript. */
  private readonly heldWarnings: string[] = [];
  /** The start of the first of those lines that does not even look like a torn record. */
  private foreignSample: string | undefined;
  private warnedOfEncoding = false;
  /** Where the current block begins in the file. */
  private blockStart: number;
  private blockLength = 0;

  constructor(
    /** What messages call the file. */
    private readonly name: string,
    private readonly blocks: Chunks,
    /** The byte of the file at which the blocks begin. */
    private readonly startOffset: number,
    private readonly options: CursorOptions,
  ) {
    this.blockStart = startOffset;
    this.parser = new BlockParser(options, (line) => this.reportBadLine(line));
  }

  /** Moves to the next event of the block. */
  advance(): void {
    this.current = this.parser.next();
    if (this.heldWarnings.length > 0 && this.parser.recordCount > 0) this.releaseWarnings();
  }

  /** Takes over the unfinished lines of the previous file of the same transcript. */
  continueFrom(previous: TranscriptCursor): void {
    const { joiner } = this.parser;
    const tookOver = joiner.shareUnfinished(previous.parser.joiner);
    // If the start of this file is skipped, the rest of those lines may be skipped with it, so they stay as they are.
    if (tookOver && this.startOffset > 0) joiner.flush();
  }

  /**
   * Reads the next block, which overwrites the bytes of all earlier events. Returns false if there is nothing more for
   * now, and `ended` then says whether that is final.
   *
   * `hasSuccessor` says that a later file continues this transcript, so that unfinished lines are left for that file.
   */
  async refill(hasSuccessor = false): Promise<boolean> {
    const { joiner } = this.parser;
    try {
      const { done, value: block } = await this.blocks.next();
      if (!done && block.length > 0) {
        this.load(block);
        return true;
      }

      // The file has ended, or else an empty block has said that a file under --follow has no more for now.
      if (!hasSuccessor) {
        if (done) joiner.flush();
        else joiner.pause();
      }
      this.advance();
      if (done && !this.current) this.end();
      return this.current !== undefined;
    } catch (error) {
      // A Failure is the refusal of a file that is no transcript, and ends the run.
      if (error instanceof Failure) throw error;

      this.options.fail(unreadable(this.name, error));
      joiner.flush();
      this.advance();
      this.ended = !this.current;
      return !this.ended;
    }
  }

  /** Closes the file of a cursor that is not read to its end. */
  async close(): Promise<void> {
    await this.blocks.return(undefined);
  }

  private load(block: Buffer): void {
    this.blockStart += this.blockLength;
    this.blockLength = block.length;
    this.parser.load(block);
    this.advance();
  }

  private end(): void {
    this.ended = true;
    if (this.parser.recordCount === 0 && this.foreignSample !== undefined) this.refuseFile();
    this.releaseWarnings();
  }

  private releaseWarnings(): void {
    for (const warning of this.heldWarnings.splice(0)) this.options.warn(warning);
  }

  private reportBadLine({ problem, lineNumber, start, text }: BadLine): void {
    // Line numbers are known only if the file is read from its start.
    const line = this.startOffset === 0 ? `line ${lineNumber}` : `the line at byte ${this.blockStart + start}`;
    const place = `${this.name}: ${line}`;
    if (problem === "not UTF-8") this.warnOfEncoding(place);
    else if (problem === "NUL bytes")
      this.options.warn(`${place} has NUL bytes, as after a power cut; its whole events were read`);
    else this.warnOfDamage(place, text);
  }

  private warnOfEncoding(place: string): void {
    if (this.warnedOfEncoding) return;
    this.warnedOfEncoding = true;
    this.options.warn(`${place} is not UTF-8, so such lines are read as Windows-1252; iconv converts other encodings`);
  }

  private warnOfDamage(place: string, text: string): void {
    const warning = `${place} is damaged, and was skipped`;
    const isKnownTranscript = this.startOffset > 0 || this.parser.recordCount > 0;
    if (isKnownTranscript) {
      this.options.warn(warning);
      return;
    }

    if (!isTornRecord(text)) this.foreignSample ??= text.slice(0, FOREIGN_SAMPLE_LENGTH);
    this.heldWarnings.push(warning);
    if (this.heldWarnings.length >= MAX_LEADING_DAMAGED_LINES) this.refuseFile();
  }

  private refuseFile(): never {
    // UTF-16 and UTF-32 put zero bytes between the brace and the quote with which a record begins.
    const hasWideCharacters = /\{\0+"/.test(this.foreignSample ?? "");
    const why = hasWideCharacters
      ? "it looks like UTF-32, or UTF-16 without a BOM; save it as UTF-8"
      : "it does not hold the JSON Lines that -T writes";
    throw localFailure(`${this.name} is not a transcript: ${why}`);
  }
}

/**
 * Whether a line is the start of a record and no more, as a crash in the middle of a write leaves it. A power cut can
 * put NULs in the place of any part of a record, so only what comes before them counts.
 */
function isTornRecord(text: string): boolean {
  const line = (hasNulRun(text) ? text.slice(0, text.indexOf("\0")) : text).trim();
  return RECORD_START.startsWith(line.slice(0, RECORD_START.length)) && !line.endsWith("}");
}

/** The failure for a transcript that cannot be opened, read or decompressed. */
export function unreadable(name: string, error: unknown): Failure {
  return localFailure(`cannot read transcript ${name}: ${reason(error)}`);
}
