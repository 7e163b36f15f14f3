import type { Step } from "./parse.ts";
import type { Glob } from "./template.ts";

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
