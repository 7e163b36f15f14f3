import { localFailure } from "../base/failure.ts";
import { describedBinary, formatSize, plural } from "../base/units.ts";
import { stdout } from "../output/stdio.ts";
import { lineAt } from "../text/run.ts";
import { type Said, scriptOf } from "../wire/script/write.ts";
import type { Outlet } from "./merge.ts";
import type { Printer } from "./printer.ts";
import type { Entry } from "./record.ts";

/** As much as a script may be. */
const MAX_BYTES = 16 << 20;

/** Gathers one connection, and prints it as a script. */
export class Scribe implements Outlet {
  private connections = 0;
  private taken = { conn: 0, listener: false, open: true, bytes: 0, cutBinary: false, said: [] as Said[] };

  constructor(
    /** Counted from 1. Undefined is the last. */
    private readonly wanted: number | undefined,
    private readonly printer: Printer,
  ) {}

  take({ fields, conn, mark, run, from, to }: Entry): void {
    if (fields?.event === "connection-complete") {
      const listener = fields.peer_port !== undefined;
      if (++this.connections === (this.wanted ?? this.connections))
        this.taken = { conn, listener, open: true, bytes: 0, cutBinary: false, said: [] };
      else if (conn === this.taken.conn) this.taken.open = false;
    }
    const { taken } = this;
    if (conn !== taken.conn || !taken.open || taken.bytes > MAX_BYTES) return;
    if (fields?.event === "tls-start") taken.said.push("tls");
    if (mark !== "<" && mark !== ">") return;
    taken.bytes += to - from + 2;
    taken.cutBinary ||= fields?.binary !== undefined && !describedBinary(lineAt(run, from, to));
    const byClient = (mark === ">") !== taken.listener;
    taken.said.push({ byClient, line: lineAt(run, from, to), masked: fields?.redacted === true });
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
    if (taken.cutBinary) throw localFailure("the connection has a binary message that is too long for a script");
    if (taken.bytes === 0)
      throw localFailure(`${has}, and the ${wanted ? "chosen" : "last"} has no lines to make a script of`);
    if (connections > 1 && !wanted) this.printer.warn(`${has}; this is the last, and --connection N takes another`);
    await this.printer.flush();
    await stdout.write(`${scriptOf(taken.said).join("\n")}\n`);
  }
}
