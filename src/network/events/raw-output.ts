import type { Feed } from "../../actor/feed.ts";
import { bytesRecord } from "../../actor/records.ts";
import type { Gate } from "../../wire/secrets/gate.ts";

/** Takes a raw stream's bytes to stdout: from this thread if that is a file, and otherwise by way of the terminal. */
export class RawOutput {
  constructor(
    private readonly screen: Feed,
    private readonly gate: Gate,
    private direct: boolean,
  ) {}

  write(bytes: Buffer): void {
    let written = 0;
    try {
      // Raw mode keeps its reader's pace anyway, and a copy on one thread is the fastest.
      while (this.direct && written < bytes.length)
        written += process.getBuiltinModule("node:fs").writeSync(1, bytes, written);
    } catch {
      // The terminal will meet the same error, and report it.
      this.direct = false;
    }
    if (written < bytes.length) this.screen.push(bytesRecord(this.gate.rawOutput(bytes.subarray(written)), 0));
  }
}
