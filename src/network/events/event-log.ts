import { type ConnectionEvent, type ConnectionSummary, now, type ScreenEvent } from "../../actor/events.ts";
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

/** The one source of order and time: it stamps each event, and gives it to the feeds that want it. */
export class EventLog {
  private readonly screen: Pick<Feed, "push">;
  /** Each of these is undefined when nobody wants that kind of event. */
  private readonly lineScreen: Pick<Feed, "push"> | undefined;
  private readonly transcript: Feed | undefined;
  private readonly dumps: Feed | undefined;

  constructor(
    private readonly settings: Settings,
    { screen, transcript }: { screen: Pick<Feed, "push">; transcript: Feed | undefined },
    showsLines: boolean,
    private readonly redactor: Redactor,
  ) {
    const { recording } = settings;
    this.screen = screen;
    if (showsLines) this.lineScreen = screen;
    if (recording.transcript !== undefined) this.transcript = transcript;
    if ((recording.dump ?? recording.hexDump) !== undefined) this.dumps = transcript;
  }

  /** Whether anyone wants the traffic as lines. */
  get wantsLines(): boolean {
    // A dump is masked by what its lines are.
    return (this.lineScreen ?? this.transcript ?? (this.settings.secrets.protocol && this.dumps)) !== undefined;
  }

  get wantsDumps(): boolean {
    return this.dumps !== undefined;
  }

  /** A log that records as this one does, and shows nothing until `show` is called. With `unnumbered`, as one client's. */
  withheld(): { events: EventLog; show(unnumbered: boolean): void } {
    const screen = new WithheldScreen();
    const feeds = { screen, transcript: this.transcript ?? this.dumps };
    const show = (unnumbered: boolean): void => {
      if (screen.dropped > 0) this.notice(`${plural(screen.dropped, "earlier line")} not shown`);
      for (const record of screen.take()) this.screen.push(unnumbered ? { ...record, conn: 0 } : record);
    };
    return { events: new EventLog(this.settings, feeds, this.lineScreen !== undefined, this.redactor), show };
  }

  connectionEvent(event: ConnectionEvent, conn = 0): void {
    const record = statusRecord(this.redactor.status(event, conn), { at: now(), conn });
    this.screen.push(record);
    this.transcript?.push(record);
  }

  /** Reports a failure. One on the network also says where it was. */
  failure(
    { message, details, exitCode, ncatText }: Failure,
    place?: Address,
    conn = 0,
    ending?: ConnectionSummary,
  ): void {
    const { personality, role } = this.settings;
    const where = place && exitCode === EXIT_NETWORK ? formatAddress(place) : "";
    // Scripts compare these with Ncat's own messages, which name no place.
    const asNcat = personality === "ncat" && !(role.kind === "scan" && role.ports) && ncatText !== undefined;
    const suffix = asNcat || message.includes(where) ? "" : ` (${where})`;
    this.connectionEvent(
      { kind: "error", details, message: message + suffix, ncatText: ncatText && ncatText + suffix, ...ending },
      conn,
    );
  }

  screenEvent(event: ScreenEvent, conn = 0): void {
    this.screen.push(statusRecord(this.redactor.status(event, conn), { at: now(), conn }));
  }

  notice(text: string, conn = 0, verbosity = 0): void {
    if (verbosity <= this.settings.verbosity) this.screenEvent({ kind: "notice", text, verbosity }, conn);
  }

  /** The transcript may have the start of the first line already. With `continued`, their message goes on after them. */
  lines(kind: "send" | "recv", lines: SafeLines, unrecorded: SafeLines, conn: number, continued: boolean): void {
    const stamp = { at: now(), conn };
    if (unrecorded.count > 0)
      this.transcript?.push(linesRecord(kind, unrecorded, stamp, continued ? "continued" : undefined));
    this.lineScreen?.push(linesRecord(kind, lines, stamp));
  }

  /** Text that is still waiting for its line ending. */
  partial(kind: "send" | "recv", text: SafeLines, conn: number): void {
    this.transcript?.push(linesRecord(kind, text, { at: now(), conn }, "partial"));
  }

  /** A binary WebSocket message. The screen gets the line that stands for it. */
  binary(event: "send" | "recv", message: SafeMessage, conn: number): void {
    const [shown, recorded] = messageRecords(event, message, { at: now(), conn });
    this.lineScreen?.push(shown);
    this.transcript?.push(recorded);
  }

  /** Bytes as they crossed the connection, for -o and -x. */
  traffic(bytes: Safe<Buffer>): void {
    this.dumps?.push(bytesRecord(bytes, 1));
  }
}

/** Of the traffic that may never be shown, the last this much is kept. */
const MAX_BYTES = 1 << 20;

/** Stands in for the screen's feed while it is not yet known whether an attempt's events are wanted. */
export class WithheldScreen {
  /** How many lines there were before those that are kept. */
  dropped = 0;
  private readonly records: FeedRecord[] = [];
  private bytes = 0;

  push(record: FeedRecord): void {
    if (record.count === 0) return;
    this.records.push({ ...record, parts: [Buffer.concat(record.parts)] });
    this.bytes += recordSize(record);
    while (this.bytes > MAX_BYTES && this.records.length > 2) {
      const oldest = this.records.shift() as FeedRecord;
      this.bytes -= recordSize(oldest);
      this.dropped += oldest.count;
    }
  }

  take(): FeedRecord[] {
    return this.records.splice(0);
  }
}
