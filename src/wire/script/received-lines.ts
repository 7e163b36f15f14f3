import type { Glob } from "./glob.ts";
import type { Step } from "./parse.ts";

export interface WholeMessage {
  /** All of its text, or of its bytes as `bytesAsText` keeps them. */
  text: string;
  /** The lines that it is shown as. */
  lines: string[];
  binary: boolean;
}

/** A line that has come. One that is a part of a message knows its place there. */
export interface QueuedLine {
  text: string;
  number: number;
  /** It ended in CR LF. */
  cr?: boolean;
  message?: WholeMessage;
  first?: boolean;
}

/** The lines that have come, and that no step has taken yet. */
export class LineQueue {
  /** Their size, by which the player bounds the queue. */
  size = 0;
  private readonly lines: QueuedLine[] = [];
  private taken = 0;

  get next(): QueuedLine | undefined {
    return this.lines[this.taken];
  }

  get all(): QueuedLine[] {
    return this.lines.slice(this.taken);
  }

  push(line: QueuedLine): void {
    this.lines.push(line);
    this.size += line.text.length + 1;
  }

  shift(): void {
    this.size -= (this.next?.text.length ?? 0) + 1;
    if (++this.taken >= this.lines.length) [this.lines.length, this.taken] = [0, 0];
  }
}

interface Rule {
  step: Step;
  glob: Glob;
  /** Its place in the text: the number of a line, and how much of that line came before it. */
  line: number;
  column: number;
}

/** The ! steps so far. Each sees all text from its place on, whatever step is running. */
export class Forbidden {
  private readonly rules: Rule[] = [];

  get globs(): Glob[] {
    return this.rules.map(({ glob }) => glob);
  }

  add(rule: Rule): void {
    this.rules.push(rule);
  }

  /**
   * The step that forbids this text of line number `line`, if any. What follows a prompt that ended at `column` counts
   * as a line too. Text that may go on is forbidden only if it would stay so.
   */
  find(text: string, line: number, column: number, mayGoOn: boolean): Step | undefined {
    return this.rules.find((rule) => {
      const from = rule.line === line ? rule.column : 0;
      if (mayGoOn && !rule.glob.openEnded) return false;
      return [...new Set([from, Math.max(from, column)])].some((start) => {
        const rest = start > 0 ? text.slice(start).replace(/^ +/, "") : text;
        return (rest !== "" || (start === 0 && !mayGoOn)) && rule.glob.match(rest);
      });
    })?.step;
  }
}
