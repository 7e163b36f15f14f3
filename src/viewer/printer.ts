import type { Diagnostics } from "../output/diagnostics.ts";
import type { Presenter } from "../output/presenter.ts";
import { stdout } from "../output/stdio.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { escapeControls } from "../text/escapes.ts";
import type { EventSink } from "./merge.ts";
import type { RecordedEvent } from "./record.ts";
import { recordText } from "./record.ts";

const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
const BUDGET_BYTES = 1 << 20;

/** Writes entries to stdout, and warnings to stderr in their place among them. */
export class Printer implements EventSink {
  /** Times are on this machine's clock, and not each writer's. */
  localTime = false;
  marksFirstDay = false;
  private readonly output = new ByteSink();
  private readonly warnings: { at: number; text: string; level: "warn" | "error" }[] = [];
  private begun = false;
  /** Neighbours with the same lead are rendered as one run, which ends at `to`. */
  private first: RecordedEvent | undefined;
  private to = 0;
  private day: string | undefined;

  constructor(
    private readonly presenter: Presenter,
    private readonly json: boolean,
    private readonly diagnostics: Diagnostics,
  ) {}

  take(entry: RecordedEvent): void {
    if (this.json) {
      const records = recordText(entry.block, entry.start, entry.end);
      this.output.text(`${escapeControls(records.slice(entry.printed?.length).trim())}\n`);
      if (entry.printed) entry.printed.length = records.length;
      return;
    }
    if (entry.afterGap || !this.continues(entry)) {
      this.render();
      if (entry.afterGap && this.begun) this.output.text("--\n");
      this.begun = true;
      this.first = entry;
    }
    this.to = entry.to;
  }

  warn(text: string, level: "warn" | "error" = "warn"): void {
    this.render();
    this.warnings.push({ at: this.output.length, text, level });
  }

  async flush(): Promise<boolean> {
    this.render();
    const bytes = this.output.take();
    let from = 0;
    for (const { at, text, level } of this.warnings.splice(0)) {
      await stdout.write(bytes.subarray(from, at));
      from = at;
      this.diagnostics.say(level, text);
      await this.diagnostics.flushed();
    }
    if (from < bytes.length) await stdout.write(bytes.subarray(from));
    return !stdout.error;
  }

  private continues({ run, from, mark, conn, at, offset }: RecordedEvent): boolean {
    const { first } = this;
    if (first?.run !== run || from !== this.to || first.mark !== mark || first.conn !== conn) return false;
    return (
      !this.presenter.displayOptions.showTimes ||
      (offset === first.offset && Math.floor(at / 1e6) === Math.floor(first.at / 1e6))
    );
  }

  private render(): void {
    const { first, presenter, output } = this;
    this.first = undefined;
    if (!first || first.from === this.to) return;
    const lead = presenter.lead(() => this.clock(first), first.conn);
    const run = first.run.subarray(first.from, this.to);
    for (let at = 0; at < run.length; )
      at = presenter.run(lead, first.mark, run, at, output, output.length + BUDGET_BYTES);
  }

  /** Gives the time of day. If that is on a new day, it first prints the date. */
  private clock({ at, offset }: RecordedEvent): string {
    const ms = Math.floor(at / 1000);
    const date = new Date(ms + 60_000 * (this.localTime ? -new Date(ms).getTimezoneOffset() : offset));
    const [day = "", time = ""] = date.toISOString().split("T");
    if (day !== this.day && (this.day || this.marksFirstDay) && !this.presenter.displayOptions.bare)
      this.output.text(this.presenter.renderer.line("", "*", `--- ${WEEKDAYS[date.getUTCDay()]} ${day} ---`));
    this.day = day;
    return time.slice(0, 8);
  }
}
