// Notes two things about a server's lines: which was the greeting, and which only look like commands. In NATS, for
// example, a line "PING" inside a message's payload is data, and must get no PONG.
//
// A connection may pass from a login to a script or a conversation. These notes must outlast that, so they are made
// here, before any of those gets the lines.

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

  /** Takes the lines of each read. Sets `lines.payloads` to the indexes of those that only look like commands. */
  mark(lines: Lines): void {
    const { protocol, payloadJudge } = this;
    if (!protocol) return;
    this.firstLine ??= chomp(linesOf(lines.run)[0] ?? "");
    if (!payloadJudge) return;
    const hasAutomaticReply = (line: string): boolean => protocol.replies.some(({ pattern }) => pattern.test(line));
    lines.payloads = lookalikesIn(lines.run, payloadJudge, hasAutomaticReply);
  }
}
