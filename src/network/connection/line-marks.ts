// What a client has to know about a server's lines before any consumer gets them, and so across a change of consumers:
// which line was the greeting, and which lines only look like commands.

import { isListener, type Settings } from "../../actor/settings.ts";
import { chomp, linesOf } from "../../text/run.ts";
import { type Lines, lookalikesIn } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { PayloadJudge, Protocol } from "../../wire/protocols/protocol.ts";

export class LineMarks {
  /** The server's first line. It is kept only under a protocol. */
  firstLine: string | undefined;
  private readonly protocol: Protocol | undefined;
  private readonly payloadJudge: PayloadJudge | undefined;

  constructor({ role, traffic }: Pick<Settings, "role" | "traffic">) {
    if (isListener(role)) return;
    this.protocol = protocolNamed(traffic.protocol);
    if (traffic.carrier === "stream") this.payloadJudge = this.protocol?.payloads?.();
  }

  /** Takes the lines of each read, and sets their `payloads`. */
  mark(lines: Lines): void {
    const { protocol, payloadJudge } = this;
    if (!protocol) return;
    this.firstLine ??= chomp(linesOf(lines.run)[0] ?? "");
    if (!payloadJudge) return;
    const isCommand = (line: string): boolean => protocol.replies.some(({ pattern }) => pattern.test(line));
    lines.payloads = lookalikesIn(lines.run, payloadJudge, isCommand);
  }
}
