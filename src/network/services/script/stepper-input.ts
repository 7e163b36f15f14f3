// Turns what a connection receives into the input of a stepper, the state machine that plays one side of a script.
//
// A connection delivers runs (the whole lines of one read, as bytes), text that has no line ending yet, and WebSocket
// messages. A stepper takes strings, one line or one message at a time. This file also remembers the last few lines,
// which are shown if the script fails.

import { describeBinary } from "../../../base/units.ts";
import { bytesAsText } from "../../../text/encoding.ts";
import { needleFinder } from "../../../text/needles.ts";
import { chomp, LF, linesOf } from "../../../text/run.ts";
import { MAX_MESSAGE_BYTES } from "../../../wire/framing.ts";
import { type Incoming, type Lines, MAX_PROMPT_BYTES, type PartialLine } from "../../../wire/incoming.ts";
import type { WholeMessage } from "../../../wire/script/received-lines.ts";
import type { Stepper } from "../../../wire/script/stepper.ts";

/** A step matches a line of up to this length whole, unless -M says otherwise. It is the largest WebSocket message. */
export const DEFAULT_MATCHED_LENGTH = MAX_MESSAGE_BYTES;
/**
 * A line that never ends must not fill the memory. So once a line is too long to match, and longer than
 * MAX_OVERLONG_LENGTH, the `!` steps check it as it stands, and only its two ends are kept. Larger values would let a forbidden
 * pattern match across more of such a line, and would hold more memory.
 */
const KEPT_END_LENGTH = 1 << 20;
const MAX_OVERLONG_LENGTH = 4 * KEPT_END_LENGTH;

/** The form in which a script needs its input. */
export interface StepperInputOptions {
  /** Returns false for a line that the script is to pass over. A `!` step, which forbids a text, still sees it. */
  visible?: (line: string) => boolean;
  /** Each line is a whole WebSocket message. */
  linesAreMessages: boolean;
  /** The lines come on a stream. A datagram needs no line ending. */
  linesHaveEndings: boolean;
  /** The script matches exact bytes. So it is given each line undecoded, with a character for each byte. */
  matchesBytes: boolean;
  /** A long line arrives cut into pieces, which are joined. If it is longer than this, steps see only its start. */
  maxMatchedLength: number;
}

/** A line that arrives in pieces, as far as it has come. */
interface CutLine {
  /** The pieces, with the line's ending if that has come. The middle may be missing once the line is overlong. */
  joined: string;
  /** Set once the line is overlong, which is to say too long to be matched whole: the part that steps still see. */
  start?: string;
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
        // Only a text message has lines.
        if (incoming.lines) this.giveTextMessage(incoming.payload.toString());
        else this.giveBinaryMessage(incoming.payload);
    }
  }

  /** Says that the peer has stopped sending. If it stopped just at a cut, the pieces so far are the whole line. */
  end(closeCode: number | undefined): void {
    this.endCutLine();
    this.stepper.closed(closeCode);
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
    const { linesAreMessages, matchesBytes } = this.options;
    for (const [index, line] of linesOf(run).entries()) {
      if (this.stepper.over) return;
      const followsCut = index === 0 ? startsMidLine : run.cuts?.has(index - 1);
      const endsAtCut = run.cuts?.has(index) === true;
      // A run keeps the original bytes only of those lines that decoding has changed.
      const withEnding = matchesBytes ? bytesAsText(run.originals?.get(index) ?? Buffer.from(line)) : line;

      if (linesAreMessages) this.giveTextMessage(line);
      else if (!endsAtCut && !followsCut) this.giveLine(withEnding, undefined, payloads?.has(index));
      // The rest of a line that began before the script did is no line of its own.
      else if (this.cutLine || !followsCut) this.joinPiece(withEnding, endsAtCut);
    }
    if (this.cutLine) this.giveUnterminated("");
  }

  /** Adds a piece to the cut line. `moreFollows` is false for the last piece, with which the stepper gets the line. */
  private joinPiece(piece: string, moreFollows: boolean): void {
    const { maxMatchedLength } = this.options;
    this.cutLine ??= { joined: "" };
    const line = this.cutLine;
    line.joined += piece;

    // The plain length is tested first, because `chomp` has to copy all the pieces into one string.
    const isOverlong = line.joined.length > maxMatchedLength && chomp(line.joined).length > maxMatchedLength;
    if (isOverlong) line.start ??= line.joined.slice(0, maxMatchedLength);
    if (line.start !== undefined && line.joined.length > MAX_OVERLONG_LENGTH) {
      // The `!` steps must see the middle before it is dropped.
      this.giveUnterminated("");
      line.joined = line.joined.slice(0, KEPT_END_LENGTH) + line.joined.slice(-KEPT_END_LENGTH);
    }
    if (!moreFollows) this.endCutLine();
  }

  private endCutLine(): void {
    if (this.cutLine) this.giveLine(this.cutLine.joined, this.cutLine.start);
    this.cutLine = undefined;
  }

  /**
   * `start` is given for an overlong line. `isPayload` marks a line inside a message, such as a NATS message that reads
   * PING. The protocol does not answer that, so it is not hidden from the script as a real PING is.
   */
  private giveLine(withEnding: string, start: string | undefined, isPayload = false): void {
    const text = chomp(withEnding);
    this.recent.add("recv", start ?? text);
    const visible = isPayload || (this.options.visible?.(start ?? text) ?? true);
    const unended = this.options.linesHaveEndings && text === withEnding;
    this.stepper.line(text, { visible, start, unended, endsInCrLf: withEnding.endsWith("\r\n") });
  }

  /** Text with no line ending yet may be the prompt that a step waits for. */
  private givePartialLine(partial: PartialLine): void {
    const { matchesBytes } = this.options;
    const text = matchesBytes ? bytesAsText(partial.bytes(MAX_PROMPT_BYTES)) : partial.text(MAX_PROMPT_BYTES);

    const beganBeforeScript = partial.startsMidLine && !this.cutLine;
    if (!beganBeforeScript) this.giveUnterminated(text);
  }

  /** Gives the line that has yet to end: any pieces that it has, and then `rest`. */
  private giveUnterminated(rest: string): void {
    const earlierPieces = this.cutLine?.joined ?? "";
    this.stepper.partial(earlierPieces + rest, this.cutLine?.start);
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
