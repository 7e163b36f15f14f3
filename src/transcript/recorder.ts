// The transcript worker's loop. It takes events from its feed, the queue that the network worker fills, and writes
// them to the transcript (-T), the dump (-o) and the hex dump (-x).
import { type FeedEvent, now } from "../actor/events.ts";
import type { FeedReader, LagCounter } from "../actor/feed.ts";
import type { FromTranscript } from "../actor/messages.ts";
import type { Recording } from "../actor/settings.ts";
import { datedPath } from "../base/dates.ts";
import { localFailure, reason } from "../base/failure.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { countNewlines } from "../text/run.ts";
import { accessOfEarlierRun } from "./file-access.ts";
import { formatConnectionEvent, formatHexDump, formatLines, type LinesToRecord } from "./format.ts";
import { LogFile, type LogOptions } from "./log-file.ts";
import { Senders } from "./senders.ts";

/** Records are written once there is this much of them, or no more to format. It trades memory for system calls. */
const WRITE_BYTES = 1 << 18;
/** The wait before a failed write is tried again: short enough to notice a freed disk soon, without spinning. */
const RETRY_MS = 1000;

/** The files that can be written, by the names that messages give them. */
type FileRole = "transcript" | "output file" | "hex dump file";

/**
 * Writes a feed's events to files. When a write fails, the recorder retries it, and later events wait in the feed.
 * It gives up only after `finish`. Each private method that resolves with a boolean gives false once it has given up.
 */
export class Recorder {
  private transcript: LogFile | undefined;
  private readonly dump: LogFile | undefined;
  private readonly hexDump: LogFile | undefined;
  /** Transcript records that are formatted, and not yet written. */
  private readonly records = new ByteSink();
  private readonly hexRows = new ByteSink();
  private readonly senders = new Senders();
  /** Our nick on each connection to IRC. A sent line does not say whom it is from, and the login may be in an older file. */
  private readonly ownNicks = new Map<number, string>();
  private finishing = false;
  /** The latest write failed, and the user has been warned. */
  private failing = false;
  private endWaitForEvents: (() => void) | undefined;
  private endWaitForRetry: (() => void) | undefined;

  /** Opens the files, and throws a `Failure` if one cannot be written. */
  constructor(
    private readonly recording: Recording,
    private readonly feed: FeedReader,
    /** Is told of each event that is written, so that the main thread can say how many still wait. */
    private readonly lag: LagCounter,
    /** Sends a message to the main thread. */
    private readonly report: (message: FromTranscript) => void,
  ) {
    const { transcript, dump, hexDump } = recording;
    if (transcript !== undefined) {
      const predecessor = () => accessOfEarlierRun(transcript, now());
      this.transcript = this.openChecked("transcript", datedPath(transcript, now()), predecessor);
    }
    if (dump !== undefined) this.dump = this.openChecked("output file", dump);
    if (hexDump !== undefined) this.hexDump = this.openChecked("hex dump file", hexDump);
  }

  /** Resolves when the feed has ended and all is written, or when a write fails after `finish`. */
  async run(): Promise<void> {
    let writing = true;
    while (writing) {
      const event = this.feed.peek();
      if (event) {
        writing = await this.record(event);
        this.feed.advance();
      } else if (this.records.length > 0) {
        writing = await this.flush();
      } else if (this.feed.exhausted) {
        break;
      } else {
        await new Promise<void>((resolve) => {
          this.endWaitForEvents = resolve;
        });
      }
    }

    for (const file of [this.transcript, this.dump, this.hexDump]) file?.close();
  }

  /** Tells `run` that the feed has something new. */
  wake(): void {
    this.endWaitForEvents?.();
  }

  /** The conversation is over. A failing write is tried once more, at once, and then given up. */
  finish(): void {
    this.finishing = true;
    this.endWaitForRetry?.();
  }

  private async record(event: FeedEvent): Promise<boolean> {
    switch (event.kind) {
      case "bytes":
        return this.recordInDumps(event.bytes);
      case "recv":
        return this.recordLines(event);
      case "send":
        return this.recordLines({ ...event, nick: this.ownNicks.get(event.conn) });
      case "nick":
        this.ownNicks.set(event.conn, event.text);
        return true;
      case "notice":
      case "journal":
      case "partial":
      case "result":
      case "login-line":
      case "certificates":
      case "output-end":
        // These are for the screen alone.
        return true;
      default: {
        if (event.kind === "disconnect" || event.kind === "error") this.ownNicks.delete(event.conn);
        const ready = await this.switchToFileFor(event.at);
        if (!ready) return false;
        this.senders.observe(event);
        formatConnectionEvent(event, this.records, this.senders.fieldsOf(event.conn));
        if (this.records.length < WRITE_BYTES) return true;
        return this.flush();
      }
    }
  }

  private async recordLines(event: LinesToRecord): Promise<boolean> {
    let writing = await this.switchToFileFor(event.at);
    const senderFields = this.senders.fieldsOf(event.conn);
    let formattedTo = 0;
    while (writing && formattedTo < event.bytes.length) {
      formattedTo = formatLines(event, formattedTo, this.records, WRITE_BYTES, senderFields);
      if (this.records.length >= WRITE_BYTES) writing = await this.flush();
    }
    return writing;
  }

  private async recordInDumps(bytes: Buffer): Promise<boolean> {
    if (this.dump) {
      const written = await this.writeWithRetries(this.dump, bytes);
      if (!written) return false;
    }
    if (this.hexDump) {
      formatHexDump(bytes, this.hexRows);
      const written = await this.writeWithRetries(this.hexDump, this.hexRows.take());
      if (!written) return false;
    }
    this.lag.consume(1);
    return true;
  }

  /**
   * The transcript's path may hold fields of a date, such as %d. An event goes to the file for the time `at` which it
   * happened, however late it is written.
   */
  private async switchToFileFor(at: number): Promise<boolean> {
    const path = datedPath(this.recording.transcript ?? "", at);
    if (path === this.transcript?.path) return true;

    const flushed = await this.flush();
    if (!flushed) return false;
    this.transcript?.close();
    const access = this.transcript?.accessToPassOn();
    this.transcript = this.logFile("transcript", path, () => access);
    return true;
  }

  private async flush(): Promise<boolean> {
    if (!this.transcript || this.records.length === 0) return true;
    const countAsWritten = (records: Buffer): void => this.lag.consume(countNewlines(records));
    return this.writeWithRetries(this.transcript, this.records.take(), countAsWritten);
  }

  /** `onWritten` gets each part of the bytes as it reaches the file. */
  private async writeWithRetries(file: LogFile, bytes: Buffer, onWritten?: (part: Buffer) => void): Promise<boolean> {
    let rest = bytes;
    while (true) {
      const { written, error } = file.write(rest);
      onWritten?.(rest.subarray(0, written));
      if (!error) break;

      if (!this.failing) this.warn(`cannot write ${file.path}: ${reason(error)}; holding its events and retrying`);
      this.failing = true;
      if (this.finishing) return false;
      rest = rest.subarray(written);
      await this.waitForRetry();
    }

    if (this.failing) this.warn(`${file.path} is being written again`);
    this.failing = false;
    return true;
  }

  private waitForRetry(): Promise<void> {
    const finishCalled = new Promise<void>((resolve) => {
      this.endWaitForRetry = resolve;
    });
    return Promise.race([Bun.sleep(RETRY_MS), finishCalled]);
  }

  private openChecked(role: FileRole, path: string, predecessor?: LogOptions["predecessor"]): LogFile {
    const file = this.logFile(role, path, predecessor);
    try {
      file.check();
    } catch (error) {
      throw localFailure(`cannot open ${role} ${path}: ${reason(error)}`);
    }
    return file;
  }

  private logFile(role: FileRole, path: string, predecessor: LogOptions["predecessor"]): LogFile {
    const transcript = role === "transcript";
    return new LogFile(path, {
      transcript,
      predecessor,
      truncate: !transcript && !this.recording.appendDumps,
      onSyncError: (error) => this.report({ type: "unsynced", path, why: reason(error) }),
    });
  }

  private warn(text: string): void {
    this.report({ type: "warning", text });
  }
}
