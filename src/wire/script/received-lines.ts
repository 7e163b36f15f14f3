// A peer's text does not arrive in step with a script. Lines come while the script sleeps, and a prompt comes without a
// line ending. This file keeps what has arrived until a step takes it, and holds the `!` steps, which watch all of it.

import type { Needle } from "../../text/needles.ts";
import type { Step } from "./parse.ts";

/** A message, such as a WebSocket's. A step can match all of it, or one of its lines. */
export interface WholeMessage {
  /** All of its text, or for a binary message its bytes in `bytesAsText`'s form. */
  text: string;
  /** The lines that it is shown as, without their endings. */
  lines: string[];
  /** It is bytes and not text, so `lines` only describes it. */
  binary: boolean;
}

/** A whole line that no step has taken yet. */
export interface QueuedLine {
  /** The line without its ending. */
  text: string;
  /** How many lines came before it. */
  number: number;
  /** Its ending was CR LF, which matters to a step that matches exact bytes. */
  endsInCrLf?: boolean;
  /** The connection closed before the line's ending came. */
  unended?: boolean;
  /** It was too long to be kept whole, so `text` is only its start. */
  overlong?: boolean;
  /** The message that the line is a part of. */
  message?: WholeMessage;
  /** It is the first line of that message. */
  startsMessage?: boolean;
}

/** What the peer has sent and no step has taken yet: a queue of whole lines, and then the start of one more line. */
export class ReceivedLines {
  /** How many whole lines have come, including those that were never queued. */
  count = 0;
  /** The length of the queued lines together, so that reading can be paused when too much is waiting. */
  queuedLength = 0;
  /** The text after the last line ending, which may be a prompt. */
  unterminated = "";
  /** If a `<-` step has matched the start of the current line as a prompt, this is where that prompt ends. */
  promptEnd: number | undefined;

  private readonly lines: QueuedLine[] = [];
  /** How many of `lines` have been taken. They are removed together, as removing each would move all of the others. */
  private taken = 0;

  /** The first line in the queue. */
  get next(): QueuedLine | undefined {
    return this.lines[this.taken];
  }

  /** All the lines in the queue. */
  get queued(): QueuedLine[] {
    return this.lines.slice(this.taken);
  }

  /** The number of the current line, which the next step will look at. With an empty queue, it has yet to end. */
  get currentLine(): number {
    return this.next?.number ?? this.count;
  }

  /** Where the next step begins to look in the current line. */
  get column(): number {
    return this.promptEnd ?? 0;
  }

  /** Whether a step has taken the start of the current line as a prompt. */
  get afterPrompt(): boolean {
    return this.promptEnd !== undefined;
  }

  push(line: QueuedLine): void {
    this.lines.push(line);
    // The 1 stands for the line ending, so that a flood of empty lines counts too.
    this.queuedLength += line.text.length + 1;
  }

  /** Drops the first line of the queue, and so moves on to the start of the next. */
  shift(): void {
    this.queuedLength -= (this.next?.text.length ?? 0) + 1;
    this.promptEnd = undefined;
    this.taken++;
    if (this.taken >= this.lines.length) {
      this.lines.length = 0;
      this.taken = 0;
    }
  }
}

/** What a `!` step forbids. */
export interface ForbiddenText {
  matches(text: string): boolean;
  /** Whether a text that matches still does when more is added to it. */
  openEnded: boolean;
  /** Texts of which every matching line contains one, if there are such texts. */
  needles: Needle[] | undefined;
}

/** A `!` step that the script has reached. */
interface ForbidRule {
  step: Step;
  forbidden: ForbiddenText;
  /** The number of the line from which the rule applies. */
  line: number;
  /** Where in that line the rule begins to apply, as earlier steps may have taken a prompt from it. */
  column: number;
}

/** The `!` steps that the script has reached. Each one applies to all later text, whichever step is being played. */
export class ForbidRules {
  private readonly rules: ForbidRule[] = [];

  get texts(): ForbiddenText[] {
    return this.rules.map(({ forbidden }) => forbidden);
  }

  add(rule: ForbidRule): void {
    this.rules.push(rule);
  }

  /** The `!json` step that forbids a whole message, if any does. A `!` step with text looks only at single lines. */
  findForMessage({ text }: WholeMessage): Step | undefined {
    return this.rules.find(({ step, forbidden }) => "template" in step && forbidden.matches(text))?.step;
  }

  /**
   * The step that forbids `text`, which is the line with the number `line`, if any step does. If a prompt ended at
   * `column`, the text after the prompt is also judged as a line of its own.
   *
   * `mayGoOn` says that the line has yet to end. It is then forbidden only if it would stay so whatever followed.
   */
  find(text: string, line: number, column: number, mayGoOn: boolean): Step | undefined {
    const broken = this.rules.find((rule) => {
      if (mayGoOn && !rule.forbidden.openEnded) return false;

      const start = rule.line === line ? rule.column : 0;
      if (matchesFrom(rule.forbidden, text, start, mayGoOn)) return true;
      return column > start && matchesFrom(rule.forbidden, text, column, mayGoOn);
    });
    return broken?.step;
  }
}

/** Whether the text from `start` on matches. Spaces at a later start than 0 belong to the prompt before them. */
function matchesFrom(forbidden: ForbiddenText, text: string, start: number, mayGoOn: boolean): boolean {
  const rest = start > 0 ? text.slice(start).replace(/^ +/, "") : text;
  // An empty line is a line. But nothing after a prompt, or nothing so far, is not one.
  if (rest === "" && (start > 0 || mayGoOn)) return false;
  return forbidden.matches(rest);
}
