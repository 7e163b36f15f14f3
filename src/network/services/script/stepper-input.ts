// Turns what a connection receives into the input of a stepper, the state machine that plays one side of a script.
//
// A connection delivers runs (the whole lines of one read, as bytes), text that has no line ending yet, and WebSocket
// messages. A stepper takes strings, one line or one message at a time. This file also remembers the last few lines,
// which are shown if the script fails.

import { describeBinary } from "../../../base/units.ts";
import { bytesAsText } from "../../../text/encoding.ts";
import { needleFinder } from "../../../text/needles.ts";
import { chomp, LF, linesOf } from "../../../text/run.ts";
import { type Incoming, type Lines, MAX_PROMPT_BYTES, type PartialLine } from "../../../wire/incoming.ts";
import type { WholeMessage } from "../../../wire/script/received-lines.ts";
import type { Stepper } from "../../../wire/script/stepper.ts";

/**
 * A line that never ends must not fill the memory. So once the joined pieces of a cut line are longer than the
 * maximum, they are checked as they stand, and only their two ends are kept. Larger values would let a forbidden
 * pattern match across more of such a line, and would hold more memory.
 */
const KEPT_END_LENGTH = 1 << 20;
const MAX_JOINED_LENGTH = 4 * KEPT_END_LENGTH;

/** The form in which a script needs its input. */
export interface StepperInputOptions {
  /** Returns false for a line that the script is to pass over. A `!` step, which forbids a text, still sees it. */
  visible?: (line: string) => boolean;
  /** Each line is a whole WebSocket message. */
  linesAreMessages: boolean;
  /** The script matches exact bytes. So it is given each line undecoded, with a character for each byte. */
  matchesBytes: boolean;
  /**
   * A line over --max-line-length arrives cut into pieces, and steps are matched against the first piece only. The
   * text that a `!` step forbids may be in any piece, though. With this set, the pieces are joined and checked before
   * any other step may pass on the line.
   */
  joinsCutLines: boolean;
}

/** A line that was cut at --max-line-length, as far as it has come. */
interface CutLine {
  firstPiece: string;
  joined: string;
}

/** Gives one stepper all that arrives while its script runs. */
export class StepperInput {
  /** The received lines are added here. Whoever sends the script's lines adds those. */
  readonly recent = new RecentLines();
  /** Set while the last piece of a cut line has yet to come. */
  private cutLine: CutLine | undefined;

  constructor(
    private readonly stepper: Stepper,
    private readonly options: StepperInputOptions,
  ) {}

  give(incoming: Incoming): void {
    if (this.stepper.over) return;
    switch (incoming.kind) {
      case "lines":
        this.giveRun(incoming);
        break;
      case "waiting":
        this.givePartialLine(incoming);
        break;
      case "message":
        if (incoming.lines) this.giveTextMessage(incoming.payload.toString());
        else this.giveBinaryMessage(incoming.payload);
    }
  }

  /** Says that the peer has stopped sending. If it stopped just at a cut, the pieces so far are the whole line. */
  end(): void {
    if (this.cutLine) this.giveLine(this.cutLine.firstPiece, this.cutLine.joined);
    this.cutLine = undefined;
    this.stepper.closed();
  }

  private giveRun(lines: Lines): void {
    const lastPart = lines.run.parts.at(-1);
    if (lastPart && this.canSkip(lines, lastPart)) {
      this.recent.addTail(lastPart);
      // Any partial line that the stepper holds has ended within this run.
      this.stepper.partial("");
    } else {
      this.giveEachLine(lines);
    }
  }

  /**
   * The fast path for a script that skips through a flood at a `...` step. The stepper then names its needles: bytes
   * that any line must hold in order to matter. A run of whole lines with no needle in it need not become strings.
   */
  private canSkip({ run, startsMidLine }: Lines, lastPart: Buffer): boolean {
    const { needles } = this.stepper;
    if (!needles) return false;

    const hasOnlyWholeLines = !run.cuts && !startsMidLine && lastPart.at(-1) === LF;
    if (!hasOnlyWholeLines) return false;

    const hasNeedle = (part: Buffer): boolean => needleFinder(part, needles)(0) < part.length;
    return !run.parts.some(hasNeedle);
  }

  private giveEachLine({ run, startsMidLine, payloads }: Lines): void {
    const { linesAreMessages, matchesBytes, joinsCutLines } = this.options;
    for (const [index, line] of linesOf(run).entries()) {
      if (this.stepper.over) return;
      const followsCut = index === 0 ? startsMidLine : run.cuts?.has(index - 1);
      const endsAtCut = run.cuts?.has(index) === true;
      // A run keeps the original bytes only of those lines that decoding has changed.
      const withEnding = matchesBytes ? bytesAsText(run.originals?.get(index) ?? Buffer.from(line)) : line;
      const text = chomp(withEnding);

      if (linesAreMessages) this.giveTextMessage(line);
      else if (joinsCutLines && (endsAtCut || followsCut)) this.joinPiece(text, endsAtCut);
      else if (!followsCut) this.giveLine(text, text, line.endsWith("\r\n"), payloads?.has(index));
    }
    if (this.cutLine) this.stepper.partial(this.cutLine.joined, true);
  }

  /** Adds a piece to the cut line. `moreFollows` is false for the last piece, with which the stepper gets the line. */
  private joinPiece(piece: string, moreFollows: boolean): void {
    const firstPiece = this.cutLine?.firstPiece ?? piece;
    let joined = (this.cutLine?.joined ?? "") + piece;
    if (joined.length > MAX_JOINED_LENGTH) {
      this.stepper.partial(joined, true);
      joined = joined.slice(0, KEPT_END_LENGTH) + joined.slice(-KEPT_END_LENGTH);
    }

    this.cutLine = moreFollows ? { firstPiece, joined } : undefined;
    if (!moreFollows) this.giveLine(firstPiece, joined);
  }

  /** `text` is what steps are matched against, and `wholeLine` is what `!` checks. They differ only for a cut line. */
  private giveLine(text: string, wholeLine: string, endedInCrlf = false, isPayload = false): void {
    this.recent.add("recv", text);
    this.stepper.line(text, isPayload || this.options.visible?.(text), wholeLine, endedInCrlf);
  }

  /** Text with no line ending yet may be the prompt that a step waits for. */
  private givePartialLine(partial: PartialLine): void {
    const { matchesBytes } = this.options;
    const text = matchesBytes ? bytesAsText(partial.bytes(MAX_PROMPT_BYTES)) : partial.text(MAX_PROMPT_BYTES);

    // The rest of a cut line is of use only where the pieces are being joined.
    if (partial.startsMidLine && !this.cutLine) return;
    const earlierPieces = this.cutLine?.joined ?? "";
    this.stepper.partial(earlierPieces + text, partial.startsMidLine);
  }

  private giveTextMessage(text: string): void {
    const lines = text.split(/(?<=\n)/).map(chomp);
    this.giveMessage({ text, lines, binary: false });
  }

  /** A step can match the bytes of a binary message, or the one line that describes the message on the screen. */
  private giveBinaryMessage(payload: Buffer): void {
    this.giveMessage({ text: bytesAsText(payload), lines: [describeBinary(payload)], binary: true });
  }

  private giveMessage(message: WholeMessage): void {
    this.recent.add("recv", message.binary ? message.lines.join("") : chomp(message.text));
    this.stepper.message(message, this.options.visible);
  }
}

/** The report of a failed script shows this many earlier lines: enough to place the failure, and still short. */
const REPORTED_LINES = 5;
/** Only this much of the end of a skipped run is decoded. That holds the reported lines, unless they are long. */
const DECODED_TAIL_BYTES = 2048;

interface RecentLine {
  direction: "send" | "recv";
  text: string;
}

/** The lines that a script last saw or sent. */
export class RecentLines {
  private readonly lines: RecentLine[] = [];

  add(direction: RecentLine["direction"], text: string): void {
    this.lines.push({ direction, text });
    // Old lines are dropped in batches, so that the array is not shifted for every line.
    if (this.lines.length > 4 * REPORTED_LINES) this.lines.splice(0, 2 * REPORTED_LINES);
  }

  /** Adds the last few of many whole received lines, without making strings of the others. */
  addTail(wholeLines: Buffer): void {
    const start = Math.max(0, wholeLines.length - DECODED_TAIL_BYTES);
    const texts = wholeLines.toString("utf8", start).split(/\r?\n/);
    // A tail may begin in the middle of a line. The last item is the empty text after the last newline.
    const firstWholeLine = start > 0 ? 1 : 0;
    for (const text of texts.slice(firstWholeLine, -1)) this.add("recv", text);
  }

  /** The lines for a report. They leave out the line that the script failed on, which the report shows by itself. */
  before(failedOn: string | undefined): RecentLine[] {
    const endsWithFailedLine = this.lines.at(-1)?.text === failedOn;
    const earlier = endsWithFailedLine ? this.lines.slice(0, -1) : this.lines;
    return earlier.slice(-REPORTED_LINES);
  }
}
