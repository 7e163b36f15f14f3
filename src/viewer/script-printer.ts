import { localFailure } from "../base/failure.ts";
import { formatSize, plural } from "../base/units.ts";
import { stdout } from "../output/stdio.ts";
import { lineAt } from "../text/run.ts";
import type { Recorded } from "../wire/script/write.ts";
import { type Said, scriptOf } from "../wire/script/write.ts";
import type { EventSink } from "./merge.ts";
import type { Printer } from "./printer.ts";
import type { RecordedEvent } from "./record.ts";

/** As much as a script may be. */
const MAX_BYTES = 16 << 20;

/** Gathers one connection, and prints it as a script. */
export class ScriptPrinter implements EventSink {
  private connections = 0;
  private taken = { conn: 0, listener: false, open: true, bytes: 0, said: [] as Said[], recording: {} as Recorded };
  private encoding: string | undefined;

  constructor(
    /** Counted from 1. Undefined is the last. */
    private readonly wanted: number | undefined,
    private readonly printer: Printer,
  ) {}

  take({ fields, conn, mark, run, from, to }: RecordedEvent): void {
    if (fields?.event === "connection-start") this.encoding = /^[\w.:-]+$/.exec(String(fields.encoding ?? ""))?.[0];
    if (fields?.event === "connection-complete") {
      const listener = fields.peer_port !== undefined;
      if (++this.connections === (this.wanted ?? this.connections))
        this.taken = { conn, listener, open: true, bytes: 0, said: [], recording: { encoding: this.encoding } };
      else if (conn === this.taken.conn) this.taken.open = false;
    }
    const { taken } = this;
    if (conn !== taken.conn || !taken.open || taken.bytes > MAX_BYTES) return;
    if (fields?.event === "tls-start") taken.said.push("tls");
    if (fields?.fallback === true) taken.recording.fallback = true;
    // Only a WebSocket's events have these.
    if ((fields?.binary ?? fields?.code ?? fields?.joined) !== undefined) taken.recording.messages = true;
    if (mark !== "<" && mark !== ">") return;
    taken.bytes += to - from + 2;
    const binary = typeof fields?.binary === "string" ? Buffer.from(fields.binary, "base64") : undefined;
    taken.bytes += 2 * (binary?.length ?? 0);
    const byClient = (mark === ">") !== taken.listener;
    taken.said.push({
      byClient,
      line: lineAt(run, from, to),
      masked: fields?.redacted === true,
      partial: fields?.partial === true,
      binary,
    });
  }

  flush(): Promise<boolean> {
    return this.printer.flush();
  }

  async finish(): Promise<void> {
    const { connections, wanted, taken } = this;
    const has = `the transcript has ${plural(connections, "connection")}`;
    if ((wanted ?? 0) > connections) throw localFailure(`--connection ${wanted}: ${has}`);
    if (taken.bytes > MAX_BYTES)
      throw localFailure(`the connection has over ${formatSize(MAX_BYTES)} of text, too much for a script`);
    if (taken.bytes === 0)
      throw localFailure(`${has}, and the ${wanted ? "chosen" : "last"} has no lines to make a script of`);
    if (connections > 1 && !wanted) this.printer.warn(`${has}; this is the last, and --connection N takes another`);
    await this.printer.flush();
    await stdout.write(`${scriptOf(taken.said, taken.recording).join("\n")}\n`);
  }
}
