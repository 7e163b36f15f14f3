// Puts all that happens on the network in one order, with one clock.
//
// Each event is stamped with the time here, and pushed to the feeds that want it. A feed is a stream of events to
// another thread: one goes to the screen, and one to the worker that writes the transcript and the dumps. Traffic
// arrives here with its secrets already masked. Other text passes through the redactor, which masks them, on its way.
//
// Throughout, `conn` is the number of the connection that an event belongs to, or 0 where connections have no numbers.

import {
  type ConnectionEvent,
  type ConnectionSummary,
  now,
  type ScreenEvent,
  type Unfinished,
} from "../../actor/events.ts";
import type { Feed } from "../../actor/feed.ts";
import { recordSize } from "../../actor/page.ts";
import { bytesRecord, type FeedRecord, linesRecord, messageRecords, statusRecord } from "../../actor/records.ts";
import type { Settings } from "../../actor/settings.ts";
import { type Address, formatAddress } from "../../base/address.ts";
import { EXIT_NETWORK, type Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import type { SafeLines } from "../../wire/secrets/line-redactor.ts";
import type { Redactor, SafeMessage } from "../../wire/secrets/redactor.ts";
import type { Safe } from "../../wire/secrets/safe.ts";

/** How much of a withheld log is kept. It is room for what led up to a failure, and a flood cannot fill the memory. */
const MAX_WITHHELD_BYTES = 1 << 20;
/** The last records are kept whatever their size, so that a failure is shown with what came just before it. */
const MIN_WITHHELD_RECORDS = 2;

/** The settings that decide who wants which events, and how a failure is worded. */
type EventLogSettings = Pick<Settings, "recording" | "secrets" | "verbosity" | "personality" | "role">;

/** A feed, or something that stands in for one. */
type RecordSink = Pick<Feed, "push">;

/** A log whose events are recorded as usual, but are kept from the screen until it is known that they are wanted. */
export interface WithheldLog {
  events: EventLog;
  /** Shows what has been kept so far. With `numbered: false`, the events lose their connection numbers. */
  show(options: { numbered: boolean }): void;
}

/** The one source of order and time: it stamps each event, and gives it to the feeds that want it. */
export class EventLog {
  private readonly screen: RecordSink;
  /** The screen again, if it shows the traffic as lines. */
  private readonly lineScreen: RecordSink | undefined;
  /** The transcript worker's feed, if there is a transcript (-T). */
  private readonly transcript: RecordSink | undefined;
  /** The same feed, if there is a dump (-o or -x). */
  private readonly dumps: RecordSink | undefined;

  constructor(
    private readonly settings: EventLogSettings,
    feeds: { screen: RecordSink; transcript: RecordSink | undefined },
    /** Whether the screen shows the traffic as lines. If not, stdout gets the raw bytes by another way. */
    showsLines: boolean,
    private readonly redactor: Redactor,
  ) {
    const { transcript, dump, hexDump } = settings.recording;
    this.screen = feeds.screen;
    if (showsLines) this.lineScreen = feeds.screen;
    if (transcript !== undefined) this.transcript = feeds.transcript;
    if (dump !== undefined || hexDump !== undefined) this.dumps = feeds.transcript;
  }

  /** Whether the traffic has to be cut into lines for anyone. */
  get wantsLines(): boolean {
    if (this.lineScreen !== undefined || this.transcript !== undefined) return true;
    // A dump holds bytes, but a protocol's rules can only find the secrets in them line by line.
    return this.dumps !== undefined && this.settings.secrets.protocol !== undefined;
  }

  /** Whether anyone wants the traffic as bytes, through `traffic`. */
  get wantsDumps(): boolean {
    return this.dumps !== undefined;
  }

  /** Makes a log that records as this one does, and shows nothing until it is asked to. */
  withheld(): WithheldLog {
    const screen = new WithheldScreen();
    const feeds = { screen, transcript: this.transcript ?? this.dumps };
    const showsLines = this.lineScreen !== undefined;

    return {
      events: new EventLog(this.settings, feeds, showsLines, this.redactor),
      show: ({ numbered }) => {
        if (screen.droppedLines > 0) this.notice(`${plural(screen.droppedLines, "earlier line")} not shown`);
        for (const record of screen.take()) this.screen.push(numbered ? record : { ...record, conn: 0 });
      },
    };
  }

  /** Shows and records a step in the life of a connection, such as its start or its end. */
  connectionEvent(event: ConnectionEvent, conn = 0): void {
    const record = statusRecord(this.redactor.status(event, conn), { at: now(), conn });
    this.screen.push(record);
    this.transcript?.push(record);
  }

  /**
   * Shows and records a failure. The message of a failure on the network also names `place`, the address at which it
   * happened. `more` has the connection's summary, if the failure is what ended it. A `quiet` one is kept from stderr.
   */
  failure(failure: Failure, place?: Address, conn = 0, more?: ConnectionSummary & { quiet?: boolean }): void {
    const suffix = this.placeSuffix(failure, place);
    const message = failure.message + suffix;
    const ncatText = failure.ncatText && failure.ncatText + suffix;
    this.connectionEvent({ kind: "error", details: failure.details, message, ncatText, ...more }, conn);
  }

  /** Tells the screen and the transcript which nick the lines that we send from now on are from. */
  ownNick(nick: string, conn = 0): void {
    const record = statusRecord(this.redactor.status({ kind: "nick" as const, text: nick }, conn), { at: now(), conn });
    this.screen.push(record);
    this.transcript?.push(record);
  }

  /** Shows an event that does not belong in the transcript. */
  screenEvent(event: ScreenEvent, conn = 0): void {
    this.screen.push(statusRecord(this.redactor.status(event, conn), { at: now(), conn }));
  }

  /** Records an event of which the user is told in another way. */
  transcriptEvent(event: ConnectionEvent): void {
    this.transcript?.push(statusRecord(this.redactor.status(event, 0), { at: now(), conn: 0 }));
  }

  /** Shows a remark in its place among the traffic, if -v was given at least `verbosity` times. */
  notice(text: string, conn = 0, verbosity = 0): void {
    if (verbosity <= this.settings.verbosity) this.screenEvent({ kind: "notice", text, verbosity }, conn);
  }

  /**
   * Shows and records whole lines. The transcript may have had the start of the first line already, through `partial`,
   * so it gets `unrecorded`: the same lines without that start. `unfinished` says that each of the lines goes on
   * in the next, as a part of a WebSocket message or as a piece that was cut off.
   */
  lines(kind: "send" | "recv", lines: SafeLines, unrecorded: SafeLines, conn: number, unfinished?: Unfinished): void {
    const stamp = { at: now(), conn };
    if (unrecorded.count > 0) {
      this.transcript?.push(linesRecord(kind, unrecorded, stamp, unfinished));
    }
    this.lineScreen?.push(linesRecord(kind, lines, stamp));
  }

  /** Records text that is still waiting for its line ending, such as a server's prompt. */
  partial(kind: "send" | "recv", text: SafeLines, conn: number): void {
    this.transcript?.push(linesRecord(kind, text, { at: now(), conn }, "partial"));
  }

  /** Records a binary WebSocket message. The screen gets a line that stands for it. */
  binary(kind: "send" | "recv", message: SafeMessage, conn: number): void {
    const [shown, recorded] = messageRecords(kind, message, { at: now(), conn });
    this.lineScreen?.push(shown);
    this.transcript?.push(recorded);
  }

  /** Records bytes as they crossed the connection, for the dumps of -o and -x. */
  traffic(bytes: Safe<Buffer>): void {
    this.dumps?.push(bytesRecord(bytes, 1));
  }

  /** The " (host:port)" that follows a failure's message, or "" if the place is not to be named. */
  private placeSuffix({ message, exitCode, ncatText }: Failure, place: Address | undefined): string {
    if (!place || exitCode !== EXIT_NETWORK) return "";

    // Scripts compare confab-ncat's messages with Ncat's own, which name no place. A scan of several ports is the
    // exception, as its messages would not say which port they are about.
    const { personality, role } = this.settings;
    const scansPorts = role.kind === "scan" && role.ports !== undefined;
    if (personality === "ncat" && ncatText !== undefined && !scansPorts) return "";

    const where = formatAddress(place);
    return message.includes(where) ? "" : ` (${where})`;
  }
}

/** Stands in for the screen's feed in a withheld log, and keeps the latest of the records that it is given. */
class WithheldScreen {
  /** How many lines came before those that are kept. */
  droppedLines = 0;
  private readonly records: FeedRecord[] = [];
  private keptBytes = 0;

  push(record: FeedRecord): void {
    // A record that counts as no line, such as a server's prompt, is of use only at the time that it comes.
    if (record.count === 0) return;

    // The record's bytes are valid only during this call, so they are copied.
    this.records.push({ ...record, parts: [Buffer.concat(record.parts)] });
    this.keptBytes += recordSize(record);

    while (this.keptBytes > MAX_WITHHELD_BYTES && this.records.length > MIN_WITHHELD_RECORDS) {
      const oldest = this.records.shift() as FeedRecord;
      this.keptBytes -= recordSize(oldest);
      this.droppedLines += oldest.count;
    }
  }

  /** Removes and returns the records that have been kept, oldest first. */
  take(): FeedRecord[] {
    return this.records.splice(0);
  }
}
