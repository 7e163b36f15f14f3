// --as-script: collects what was said on one connection of a transcript, and prints it as a script that confab can play
// again. The viewer loads this file only for that option.
import { localFailure } from "../base/failure.ts";
import { formatSize, plural } from "../base/units.ts";
import { stdout } from "../output/stdio.ts";
import { lineAt } from "../text/run.ts";
import { type Recorded, type Said, scriptFromRecording } from "../wire/script/write.ts";
import type { EventSink } from "./merge.ts";
import type { Printer } from "./printer.ts";
import type { RecordedEvent, RecordFields } from "./record.ts";

/** confab refuses to load a larger script, so there is no use in writing one. */
const MAX_SCRIPT_BYTES = 16 << 20;
/** Each line of a script begins with "< " or "> ". */
const STEP_PREFIX_BYTES = 2;
/** The name of an encoding is copied from the transcript into the script, so it must be one harmless word. */
const ENCODING_NAME = /^[\w.:-]+$/;

/** What has been collected of one connection. */
interface CollectedConnection {
  /** The `conn` of its events: the client's number where a listener had several clients, and otherwise 0. */
  conn: number;
  /** Whether confab was the listener, so that the lines which it sent are the server's. */
  wasListener: boolean;
  /** Whether a later connection has the same `conn`, so that further events with that number are not wanted. */
  superseded: boolean;
  /** Roughly how large the script will be. */
  scriptBytes: number;
  said: Said[];
  recording: Recorded;
}

/** Takes all the events of the transcripts, and prints the script when `finish` is called. */
export class ScriptPrinter implements EventSink {
  private connectionCount = 0;
  /** A transcript whose start is missing has lines before any connection, so collecting begins at once. */
  private collected = emptyConnection({ conn: 0, wasListener: false, recording: {} });
  /** The encoding that the latest "connection-start" named. */
  private encoding: string | undefined;

  constructor(
    /** --connection: which connection to take, counted from 1. Undefined takes the last. */
    private readonly wantedConnection: number | undefined,
    /** Prints the warnings. */
    private readonly printer: Printer,
  ) {}

  write(event: RecordedEvent): void {
    const { fields, conn, mark } = event;
    if (fields?.event === "connection-start") this.encoding = ENCODING_NAME.exec(String(fields.encoding ?? ""))?.[0];
    if (fields?.event === "connection-complete") this.startConnection(conn, fields);

    const { collected } = this;
    if (conn !== collected.conn || collected.superseded || collected.scriptBytes > MAX_SCRIPT_BYTES) return;
    if (fields) this.collectProperties(fields);
    if (mark === "<" || mark === ">") this.collectLine(event);
  }

  flush(): Promise<boolean> {
    return this.printer.flush();
  }

  /** Prints the script, or throws a failure that says why there is none. */
  async finish(): Promise<void> {
    const { connectionCount, wantedConnection, collected } = this;
    const summary = `the transcript has ${plural(connectionCount, "connection")}`;

    if ((wantedConnection ?? 0) > connectionCount) throw localFailure(`--connection ${wantedConnection}: ${summary}`);
    if (collected.scriptBytes > MAX_SCRIPT_BYTES)
      throw localFailure(`the connection has over ${formatSize(MAX_SCRIPT_BYTES)} of text, too much for a script`);
    if (collected.scriptBytes === 0)
      throw localFailure(
        `${summary}, and the ${wantedConnection ? "chosen" : "last"} has no lines to make a script of`,
      );

    if (connectionCount > 1 && !wantedConnection)
      this.printer.warn(`${summary}; this is the last, and --connection N takes another`);
    await this.printer.flush();

    const script = scriptFromRecording(collected.said, collected.recording);
    await stdout.write(`${script.join("\n")}\n`);
  }

  private startConnection(conn: number, fields: RecordFields): void {
    this.connectionCount++;
    // Any connection may turn out to be the last, so without --connection each replaces the connection before it.
    const isWanted = this.wantedConnection === undefined || this.wantedConnection === this.connectionCount;
    if (isWanted) {
      const wasListener = fields.peer_port !== undefined;
      this.collected = emptyConnection({ conn, wasListener, recording: { encoding: this.encoding } });
    } else if (conn === this.collected.conn) {
      this.collected.superseded = true;
    }
  }

  /** Notes what a record reveals about the connection, which decides how the script must be played. */
  private collectProperties(fields: RecordFields): void {
    const { said, recording } = this.collected;
    if (fields.event === "tls-start") said.push("tls");
    if (fields.fallback === true) recording.fallback = true;

    // Only a WebSocket has binary messages, a close code, or messages that were joined from several lines.
    const isWebSocket = (fields.binary ?? fields.code ?? fields.joined) !== undefined;
    if (isWebSocket) recording.messages = true;
  }

  private collectLine({ fields, mark, run, textStart, textEnd }: RecordedEvent): void {
    const { collected } = this;
    const binary = typeof fields?.binary === "string" ? Buffer.from(fields.binary, "base64") : undefined;
    // A script spells a binary message in hex, with two digits for each byte.
    const hexBytes = 2 * (binary?.length ?? 0);
    collected.scriptBytes += STEP_PREFIX_BYTES + (textEnd - textStart) + hexBytes;

    const clientMark = collected.wasListener ? "<" : ">";
    collected.said.push({
      byClient: mark === clientMark,
      line: lineAt(run, textStart, textEnd),
      masked: fields?.redacted === true,
      partial: fields?.partial === true,
      binary,
    });
  }
}

function emptyConnection(known: Pick<CollectedConnection, "conn" | "wasListener" | "recording">): CollectedConnection {
  return { ...known, superseded: false, scriptBytes: 0, said: [] };
}
