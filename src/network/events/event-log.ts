import type { Milestone, PayloadKind, Remark } from "../../actor/events.ts";
import { now } from "../../actor/events.ts";
import type { Feed } from "../../actor/feed.ts";
import { statusRecord } from "../../actor/page.ts";
import type { Settings } from "../../actor/settings.ts";
import type { Address } from "../../base/address.ts";
import { formatAddress } from "../../base/address.ts";
import { EXIT_NETWORK, type Failure } from "../../base/failure.ts";
import type { Run } from "../../text/run.ts";
import { runOf } from "../../text/run.ts";
import type { Feeds } from "./feeds.ts";

/** The one source of order and time: it stamps each event, and gives it to the feeds that want it. */
export class EventLog {
  private readonly screen: Feed;
  /** Each of these is undefined when nobody wants that kind of event. */
  private readonly lineScreen: Feed | undefined;
  private readonly transcript: Feed | undefined;
  private readonly dumps: Feed | undefined;

  constructor(
    private readonly settings: Settings,
    { screen, transcript }: Feeds,
    showsLines: boolean,
  ) {
    const { recording } = settings;
    this.screen = screen;
    if (showsLines) this.lineScreen = screen;
    if (recording.transcript !== undefined) this.transcript = transcript;
    if ((recording.dump ?? recording.hexDump) !== undefined) this.dumps = transcript;
  }

  /** Whether anyone wants the traffic as lines. */
  get wantsLines(): boolean {
    return (this.lineScreen ?? this.transcript) !== undefined;
  }

  milestone(event: Milestone, conn = 0): void {
    const record = statusRecord(event, { at: now(), conn });
    this.screen.push(record);
    this.transcript?.push(record);
  }

  /** Reports a failure. One on the network also says where it was. */
  failure({ message, details, exitCode, ncatText }: Failure, place?: Address, conn = 0): void {
    const { personality, endpoint } = this.settings;
    const where = place && exitCode === EXIT_NETWORK ? formatAddress(place) : "";
    // Scripts compare these with Ncat's own messages, which name no place.
    const asNcat = personality === "ncat" && !endpoint.ports && ncatText !== undefined;
    const suffix = asNcat || message.includes(where) ? "" : ` (${where})`;
    this.milestone(
      { kind: "error", details, message: message + suffix, ncatText: ncatText && ncatText + suffix },
      conn,
    );
  }

  remark(event: Remark, conn = 0): void {
    this.screen.push(statusRecord(event, { at: now(), conn }));
  }

  notice(text: string, conn = 0, verbosity = 0): void {
    if (verbosity <= this.settings.verbosity) this.remark({ kind: "notice", text, verbosity }, conn);
  }

  lines(kind: PayloadKind, run: Run, conn: number, redacted = false): void {
    if (run.count === 0) return;
    const record = { kind, ...run, conn, redacted, at: now() };
    this.transcript?.push(record);
    this.lineScreen?.push(record);
  }

  /** A binary WebSocket message, and the line that stands for it. */
  binary(event: "send" | "recv", line: string, payload: Buffer, conn: number): void {
    const stamp = { at: now(), conn };
    this.lineScreen?.push({ kind: event, ...runOf([line]), ...stamp });
    this.transcript?.push(statusRecord({ kind: "binary", event, text: line, base64: payload.toBase64() }, stamp));
  }

  /** Bytes as they crossed the connection, for -o and -x. */
  traffic(bytes: Buffer): void {
    this.dumps?.push({ kind: "bytes", parts: [bytes], count: 1, at: 0, conn: 0 });
  }
}
