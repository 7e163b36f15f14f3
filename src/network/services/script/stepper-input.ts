import { describeBinary } from "../../../base/units.ts";
import { bytesAsText } from "../../../text/encoding.ts";
import { finder } from "../../../text/needles.ts";
import { chomp, LF, linesOf } from "../../../text/run.ts";
import { type Incoming, type Lines, MAX_PROMPT_BYTES } from "../../../wire/incoming.ts";
import type { WholeMessage } from "../../../wire/script/received-lines.ts";
import type { Stepper } from "../../../wire/script/stepper.ts";

/** Of a line that --max-line-length cuts, ! sees this much of each end at a time. */
const MAX_JOINED_LENGTH = 1 << 20;

export interface Reading {
  /** A line that fails this is no business of the script's. */
  visible?: (line: string) => boolean;
  /** Each line is a whole message. */
  messages: boolean;
  /** The script matches bytes, so it is given those, and not their text. */
  bytes: boolean;
  /** The script has a ! step, which must see all of a line that is cut before any other step may pass on it. */
  joinsCuts: boolean;
}

/** Gives a stepper what arrives, in the form that its steps need. */
export class StepperInput {
  readonly recent = new RecentLines();
  private cut: { first: string; all: string } | undefined;

  constructor(
    private readonly stepper: Stepper,
    private readonly reading: Reading,
  ) {}

  give(incoming: Incoming): void {
    if (this.stepper.over) return;
    switch (incoming.kind) {
      case "lines":
        if (!this.skips(incoming)) this.lines(incoming);
        break;
      case "waiting": {
        const text = this.reading.bytes
          ? bytesAsText(incoming.bytes(MAX_PROMPT_BYTES))
          : incoming.text(MAX_PROMPT_BYTES);
        if (!incoming.startsMidLine || this.cut)
          this.stepper.partial((this.cut?.all ?? "") + text, incoming.startsMidLine);
        break;
      }
      case "message":
        if (incoming.lines) this.textMessage(incoming.payload.toString());
        else
          this.message({
            text: bytesAsText(incoming.payload),
            lines: [describeBinary(incoming.payload)],
            binary: true,
          });
    }
  }

  /** The peer has ended, perhaps just at a cut. */
  end(): void {
    if (this.cut) this.line(this.cut.first, this.cut.all);
    this.cut = undefined;
    this.stepper.closed();
  }

  private lines({ run, startsMidLine }: Lines): void {
    const { messages, bytes, joinsCuts } = this.reading;
    for (const [index, line] of linesOf(run).entries()) {
      if (this.stepper.over) return;
      const [isRest, isCut] = [index === 0 ? startsMidLine : run.cuts?.has(index - 1), run.cuts?.has(index)];
      const text = chomp(bytes ? bytesAsText(run.originals?.get(index) ?? Buffer.from(line)) : line);
      if (messages) this.textMessage(line);
      else if (joinsCuts && (isCut || isRest)) this.piece(text, isCut === true);
      else if (!isRest) this.line(text, text, line.endsWith("\r\n"));
    }
    if (this.cut) this.stepper.partial(this.cut.all, true);
  }

  private piece(text: string, goesOn: boolean): void {
    const cut = { first: this.cut?.first ?? text, all: (this.cut?.all ?? "") + text };
    if (cut.all.length > 4 * MAX_JOINED_LENGTH) {
      this.stepper.partial(cut.all, true);
      cut.all = cut.all.slice(0, MAX_JOINED_LENGTH) + cut.all.slice(-MAX_JOINED_LENGTH);
    }
    this.cut = goesOn ? cut : undefined;
    if (!goesOn) this.line(cut.first, cut.all);
  }

  private line(text: string, all: string, cr = false): void {
    this.recent.add("recv", text);
    this.stepper.line(text, this.reading.visible?.(text), all, cr);
  }

  private textMessage(text: string): void {
    this.message({ text, lines: text.split(/(?<=\n)/).map(chomp), binary: false });
  }

  private message(message: WholeMessage): void {
    this.recent.add("recv", message.binary ? message.lines.join("") : chomp(message.text));
    this.stepper.message(message, this.reading.visible);
  }

  /** Passes over a run in which no line can matter to the script. */
  private skips({ run: { parts, cuts }, startsMidLine }: Lines): boolean {
    const { needles } = this.stepper;
    const last = parts.at(-1);
    if (!needles || cuts || startsMidLine || last?.at(-1) !== LF) return false;
    if (parts.some((part) => finder(part, needles)(0) < part.length)) return false;
    this.recent.addTail(last);
    this.stepper.partial("");
    return true;
  }
}

/** A script's failure shows this many of the lines before it. */
const RECENT_LINES = 5;
const RECENT_BYTES = 2048;

type Remembered = [kind: "send" | "recv", text: string];

/** The lines that a script last saw or sent. */
export class RecentLines {
  private readonly latest: Remembered[] = [];

  add(...line: Remembered): void {
    if (this.latest.push(line) > 4 * RECENT_LINES) this.latest.splice(0, 2 * RECENT_LINES);
  }

  /** Takes the last few of many whole lines, without making strings of the others. */
  addTail(lines: Buffer): void {
    const tail = lines.toString("utf8", Math.max(0, lines.length - RECENT_BYTES)).split(/\r?\n/);
    for (const text of tail.slice(lines.length > RECENT_BYTES ? 1 : 0, -1)) this.add("recv", text);
  }

  /** It leaves out the line that the script failed on. */
  before(failedOn: string | undefined): Remembered[] {
    return (this.latest.at(-1)?.[1] === failedOn ? this.latest.slice(0, -1) : this.latest).slice(-RECENT_LINES);
  }
}
