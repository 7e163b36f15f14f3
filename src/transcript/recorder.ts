import { type FeedEvent, now } from "../actor/events.ts";
import type { FeedReader, LagCounter } from "../actor/feed.ts";
import type { FromTranscript } from "../actor/messages.ts";
import type { Recording } from "../actor/settings.ts";
import { datedPath } from "../base/dates.ts";
import { localFailure, reason } from "../base/failure.ts";
import { ByteSink } from "../text/byte-sink.ts";
import { countNewlines } from "../text/run.ts";
import { formatConnectionEvent, formatHexDump, formatLines } from "./format.ts";
import { LogFile } from "./log-file.ts";

/** Formatted text is written once there is this much, or no more to format. */
const WRITE_BYTES = 1 << 18;
const RETRY_MS = 1000;

/** Writes the inbox's events to the transcript and the dumps. After a write error it holds them, and retries. */
export class Recorder {
  private transcript: LogFile | undefined;
  private readonly dump: LogFile | undefined;
  private readonly hexDump: LogFile | undefined;
  private readonly formatted = new ByteSink();
  private readonly hex = new ByteSink();
  private lastTry = false;
  private wake: (() => void) | undefined;
  private retryNow: (() => void) | undefined;
  private failing = false;

  constructor(
    private readonly recording: Recording,
    private readonly inbox: FeedReader,
    private readonly lag: LagCounter,
    private readonly report: (message: FromTranscript) => void,
  ) {
    const { transcript, dump, hexDump } = recording;
    const openChecked = (role: string, path: string, isTranscript: boolean): LogFile => {
      const file = this.fileAt(path, isTranscript);
      try {
        file.check();
      } catch (error) {
        throw localFailure(`cannot open ${role} ${path}: ${reason(error)}`);
      }
      return file;
    };
    if (transcript !== undefined) this.transcript = openChecked("transcript", datedPath(transcript, now()), true);
    if (dump !== undefined) this.dump = openChecked("output file", dump, false);
    if (hexDump !== undefined) this.hexDump = openChecked("hex dump file", hexDump, false);
  }

  /** Resolves when the feed has ended and all is written, or when a write fails after `finish`. */
  async run(): Promise<void> {
    let healthy = true;
    while (healthy) {
      const event = this.inbox.peek();
      if (event) {
        healthy = await this.record(event);
        this.inbox.advance();
      } else if (this.formatted.length > 0) healthy = await this.flush();
      else if (this.inbox.exhausted) break;
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
    for (const file of [this.transcript, this.dump, this.hexDump]) file?.close();
  }

  received(): void {
    this.wake?.();
  }

  /** The conversation is over, so a write that fails again is given up. */
  finish(): void {
    this.lastTry = true;
    this.retryNow?.();
  }

  private async record(event: FeedEvent): Promise<boolean> {
    switch (event.kind) {
      case "bytes":
        return this.recordTraffic(event.bytes);
      case "recv":
      case "send":
        if (!(await this.turnTo(event.at))) return false;
        for (let at = 0; at < event.bytes.length; ) {
          at = formatLines(event, at, this.formatted, WRITE_BYTES);
          if (this.formatted.length >= WRITE_BYTES && !(await this.flush())) return false;
        }
        return true;
      case "notice":
      case "partial":
      case "result":
      case "login-line":
      case "certificates":
      case "output-end":
        return true;
      default:
        if (!(await this.turnTo(event.at))) return false;
        formatConnectionEvent(event, this.formatted);
        return this.formatted.length < WRITE_BYTES || this.flush();
    }
  }

  private async recordTraffic(bytes: Buffer): Promise<boolean> {
    if (this.dump && !(await this.write(this.dump, bytes))) return false;
    if (this.hexDump) {
      formatHexDump(bytes, this.hex);
      if (!(await this.write(this.hexDump, this.hex.take()))) return false;
    }
    this.lag.consume(1);
    return true;
  }

  /** An event goes to the file of its own date, however late it is written. */
  private async turnTo(at: number): Promise<boolean> {
    const path = datedPath(this.recording.transcript ?? "", at);
    if (path === this.transcript?.path) return true;
    if (!(await this.flush())) return false;
    this.transcript?.close();
    this.transcript = this.fileAt(path, true);
    return true;
  }

  private async flush(): Promise<boolean> {
    if (!this.transcript || this.formatted.length === 0) return true;
    return this.write(this.transcript, this.formatted.take(), (lines) => this.lag.consume(countNewlines(lines)));
  }

  private async write(file: LogFile, bytes: Buffer, wrote?: (bytes: Buffer) => void): Promise<boolean> {
    for (let rest = bytes; ; ) {
      const { written, error } = file.write(rest);
      wrote?.(rest.subarray(0, written));
      if (!error) break;
      if (!this.failing) this.warn(`cannot write ${file.path}: ${reason(error)}; holding its events and retrying`);
      this.failing = true;
      if (this.lastTry) return false;
      rest = rest.subarray(written);
      await Promise.race([Bun.sleep(RETRY_MS), new Promise<void>((resolve) => (this.retryNow = resolve))]);
    }
    if (this.failing) this.warn(`${file.path} is being written again`);
    this.failing = false;
    return true;
  }

  private fileAt(path: string, transcript: boolean): LogFile {
    return new LogFile(path, {
      transcript,
      truncate: !transcript && !this.recording.appendDumps,
      onSyncError: (error) => this.report({ type: "unsynced", path, why: reason(error) }),
    });
  }

  private warn(text: string): void {
    this.report({ type: "warning", text });
  }
}
