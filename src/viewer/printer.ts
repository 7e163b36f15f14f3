// The last stage of the viewer. It prints events to stdout, as the conversation looked or as JSON, and prints each
// warning to stderr at its place among them, so that a terminal shows both in the right order.
import { guardChatRows } from "../output/chat-rows.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import type { Presenter } from "../output/presenter.ts";
import { stdout } from "../output/stdio.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { escapeControls } from "../text/escapes.ts";
import type { EventSink } from "./merge.ts";
import { type RecordedEvent, recordText, wallClockOf } from "./record.ts";

const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
/** About how much the presenter may render in one call. Nothing waits for its turn here, so the amount is large. */
const RENDER_BUDGET_BYTES = 1 << 20;

/** A message for stderr that waits for the output before it to be written. */
interface QueuedWarning {
  /** How many bytes of the pending output come before the message. */
  position: number;
  text: string;
  level: "warn" | "error";
}

/** Collects output and warnings, and writes nothing until `flush`. */
export class Printer implements EventSink {
  /** Whether times are shown in this machine's time zone. Otherwise each time is shown as its writer recorded it. */
  usesLocalTime = false;
  /** Whether the first day gets a line with its date, as each later day does when times are shown. */
  announcesFirstDay = false;

  private readonly output = new ByteSink();
  private readonly warnings: QueuedWarning[] = [];
  /** The output before this byte is ready to be written. */
  private finishedLength = 0;
  private hasPrintedText = false;
  /**
   * Events whose texts lie side by side in one buffer, and whose lines get the same prefix, are rendered together as a
   * batch, which is much faster. This is the first event of the batch that has yet to be rendered.
   */
  private batchFirst: RecordedEvent | undefined;
  /** Where the text of the batch ends, in the buffer of its first event. */
  private batchEnd = 0;
  /** The date of the last time that was shown, as YYYY-MM-DD. */
  private lastDay: string | undefined;

  constructor(
    private readonly presenter: Presenter,
    private readonly format: "text" | "json",
    private readonly diagnostics: Diagnostics,
  ) {}

  write(event: RecordedEvent): void {
    if (this.format === "json") this.writeJson(event);
    else this.writeText(event);
  }

  /** Queues a message for stderr, to come after the events that have been written so far. */
  warn(text: string, level: QueuedWarning["level"] = "warn"): void {
    this.finishOutput();
    this.warnings.push({ position: this.output.length, text, level });
  }

  async flush(): Promise<boolean> {
    this.finishOutput();
    const bytes = this.output.take();
    this.finishedLength = 0;

    let written = 0;
    for (const { position, text, level } of this.warnings.splice(0)) {
      await stdout.write(bytes.subarray(written, position));
      written = position;
      this.diagnostics.say(level, text);
      await this.diagnostics.flushed();
    }
    if (written < bytes.length) await stdout.write(bytes.subarray(written));
    return !stdout.error;
  }

  private finishOutput(): void {
    this.renderBatch();
    if (this.presenter.displayOptions.pretty) guardChatRows(this.output, this.finishedLength);
    this.finishedLength = this.output.length;
  }

  private writeJson({ block, recordStart, recordEnd, printed }: RecordedEvent): void {
    const records = recordText(block, recordStart, recordEnd);
    // Under --follow a line comes again each time that it grows, and its earlier records must not be printed twice.
    const newRecords = records.slice(printed?.length).trim();
    this.output.text(`${escapeControls(newRecords)}\n`);
    if (printed) printed.length = records.length;
  }

  private writeText(event: RecordedEvent): void {
    if (event.afterGap || !this.extendsBatch(event)) {
      this.renderBatch();
      // As in grep, two dashes stand between matches whose contexts do not touch.
      if (event.afterGap && this.hasPrintedText) this.output.text("--\n");
      this.hasPrintedText = true;
      this.batchFirst = event;
    }
    this.batchEnd = event.textEnd;
  }

  private extendsBatch({ run, textStart, mark, conn, at, utcOffset }: RecordedEvent): boolean {
    const first = this.batchFirst;
    if (!first) return false;

    const isAdjacent = run === first.run && textStart === this.batchEnd;
    if (!isAdjacent || mark !== first.mark || conn !== first.conn) return false;
    if (!this.presenter.displayOptions.showTimes) return true;

    const isSameSecond = Math.floor(at / 1e6) === Math.floor(first.at / 1e6);
    return isSameSecond && utcOffset === first.utcOffset;
  }

  private renderBatch(): void {
    const { batchFirst: first, presenter, output } = this;
    this.batchFirst = undefined;
    if (!first || first.textStart === this.batchEnd) return;

    // The presenter asks for the time only if times are shown, so otherwise no day is announced either.
    const prefix = presenter.lead(() => this.showTime(first), first.conn);
    const lines = first.run.subarray(first.textStart, this.batchEnd);
    let rendered = 0;
    while (rendered < lines.length)
      rendered = presenter.renderRun(prefix, first.mark, lines, rendered, output, output.length + RENDER_BUDGET_BYTES);
  }

  /** Returns the event's time as it is shown. If that has no date, and a new day has begun, it first prints the date. */
  private showTime({ at, utcOffset }: RecordedEvent): string {
    const { showDates, bare } = this.presenter.displayOptions;
    const shownOffset = this.usesLocalTime ? -new Date(at / 1000).getTimezoneOffset() : utcOffset;
    const { day, timeOfDay, weekday } = wallClockOf({ at, utcOffset: shownOffset });
    if (showDates) return `${day} ${timeOfDay}`;

    const announcesDay = this.lastDay === undefined ? this.announcesFirstDay : day !== this.lastDay;
    if (announcesDay && !bare)
      this.output.text(this.presenter.renderer.line("", "*", `--- ${WEEKDAYS[weekday]} ${day} ---`));
    this.lastDay = day;
    return timeOfDay;
  }
}
