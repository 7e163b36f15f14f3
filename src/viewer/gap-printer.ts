// The end of the viewer's pipeline under --gaps. It takes every event, and at the end prints the gaps as a table or as JSON.

import { formatDuration, plural, twoDigits } from "../base/units.ts";
import { stdout } from "../output/stdio.ts";
import { escapeControls, visible } from "../text/escapes.ts";
import { type Gap, GapFinder, type GapReport } from "./gaps.ts";
import type { EventSink } from "./merge.ts";
import type { Printer } from "./printer.ts";
import { type RecordedEvent, type RecordTime, type TimeRange, wallClockOf } from "./record.ts";

/** The width of "23 h 59 min", so that the causes of most tables line up. */
const LENGTH_COLUMNS = 11;

export class GapPrinter implements EventSink {
  private readonly finder: GapFinder;

  constructor(
    /** --since and --until. A gap that began earlier must still be found, so they apply to the gaps and not to the events. */
    private readonly range: TimeRange,
    channels: string[] | undefined,
    private readonly format: "text" | "json",
    /** Prints the warnings. */
    private readonly printer: Printer,
  ) {
    this.finder = new GapFinder(channels);
  }

  write(event: RecordedEvent): void {
    this.finder.add(event);
  }

  flush(): Promise<boolean> {
    return this.printer.flush();
  }

  async finish(): Promise<void> {
    const report = this.finder.finish();
    this.warnOfBlindSpots(report);
    await this.printer.flush();

    const { gaps } = report;
    const inRange = gaps.flatMap((gap) => clipped(gap, this.range));
    const lines =
      this.format === "json"
        ? inRange.map(asJson)
        : [...inRange.map(asRow), totalOf(inRange)].map((line) => visible(line));
    await stdout.write(lines.map((line) => `${line}\n`).join(""));
  }

  /** Names the parts of the range of which the files cannot tell, so that "no gap" is not taken for more than it is. */
  private warnOfBlindSpots({ inherited, ending, unseenChannels }: GapReport): void {
    const { printer, range } = this;
    for (const channel of unseenChannels)
      printer.warn(`the log has nothing from ${channel}, so all of it may have been missed`);
    if (inherited && range.since < (inherited.end?.at ?? Infinity)) {
      printer.warn(
        `the log begins in mid-connection at ${dateAndTime(inherited.firstEvent)}, so time out of a channel may be missing; ` +
          "give the earlier files too, as the dated pattern of -T does, and choose the day with --since",
      );
    }
    if (ending && ending.time.at < range.until) {
      const time = dateAndTime(ending.time);
      printer.warn(
        ending.state === "closed"
          ? `the log ends with a disconnect at ${time}, and the time since is not counted`
          : `the log ends at ${time} with no disconnect; if confab was killed, the time since is a gap too`,
      );
    }
  }
}

/** The part of a gap that lies in the range, if any does. A gap that has no end yet reaches into any later range. */
function clipped(gap: Gap, { since, until }: TimeRange): Gap[] {
  const { start, end, open } = gap;
  if (start.at >= until || (end.at <= since && !open)) return [];
  const startAt = Math.min(Math.max(start.at, since), end.at);
  // A clock that was set back can put the end before the start.
  const endAt = Math.max(Math.min(end.at, until), startAt);
  return [
    { ...gap, start: { ...start, at: startAt }, end: { ...end, at: endAt }, open: end.at < until ? open : undefined },
  ];
}

function lengthMs({ start, end }: Gap): number {
  const microseconds = end.at - start.at;
  return microseconds / 1000;
}

function asRow(gap: Gap): string {
  const { start, end, cause, channel, open } = gap;
  const length = formatDuration(lengthMs(gap)).padStart(LENGTH_COLUMNS);
  const what = channel ? `out of ${channel}, ${cause}` : cause;
  return `${dateAndTime(start)}  ${dateAndTime(end)}  ${length}  ${what}${open ? " (the log ends here)" : ""}`;
}

function totalOf(gaps: Gap[]): string {
  const sumOf = (some: Gap[]): string => formatDuration(some.reduce((sum, gap) => sum + lengthMs(gap), 0));
  const outages = gaps.filter(({ channel }) => !channel);
  const parts = [
    outages.length > 0
      ? `${sumOf(outages)} with no connection, in ${plural(outages.length, "gap")}`
      : "no gap in the connection",
  ];
  for (const [channel, absences] of Map.groupBy(gaps, ({ channel }) => channel)) {
    if (channel) parts.push(`${sumOf(absences)} out of ${channel}`);
  }
  return `Total: ${parts.join("; ")}`;
}

function asJson(gap: Gap): string {
  const { start, end, cause, channel, open } = gap;
  const seconds = lengthMs(gap) / 1000;
  return escapeControls(JSON.stringify({ start: rfc3339(start), end: rfc3339(end), seconds, cause, channel, open }));
}

function dateAndTime(time: RecordTime): string {
  const { day, timeOfDay } = wallClockOf(time);
  return `${day} ${timeOfDay}`;
}

/** As the transcript has its times: with microseconds, and with the writer's offset from UTC. */
function rfc3339({ at, utcOffset }: RecordTime): string {
  const minutes = Math.abs(utcOffset);
  const offset = `${utcOffset < 0 ? "-" : "+"}${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
  const instant = Temporal.Instant.fromEpochNanoseconds(1000n * BigInt(Math.round(at)));
  return instant.toString({ timeZone: offset, smallestUnit: "microsecond" });
}
