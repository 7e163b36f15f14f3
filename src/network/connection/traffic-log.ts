import { splitterFor } from "../../text/other-endings.ts";
import { CR, chomp, linesOf } from "../../text/run.ts";
import { Framer } from "../../wire/framer.ts";
import type { Chunk, Incoming } from "../../wire/incoming.ts";
import type { SafeLines } from "../../wire/secrets/line-gate.ts";
import type { Context } from "../context.ts";
import type { ConnectionSecrets } from "./connection-secrets.ts";
import { Dump } from "./dump.ts";
import type { ConnectionStatus } from "./status.ts";
import { WaitingText } from "./waiting-text.ts";

/** A longer sent line is shown and recorded in pieces. The prompt takes none this long. */
const MAX_SENT_LINE_BYTES = 4 << 20;

export interface SentOptions {
  secret?: boolean;
  /** The bytes go out exactly as they are, and are a line of their own even without a newline. */
  whole?: boolean;
}

type OnSentLine = ((masked: string) => void) | undefined;

/**
 * Makes events of what crosses one connection, for the screen, the transcript and the dumps. Sent lines are read back
 * from their bytes, so the echo and the transcript show what really went out.
 */
export class TrafficLog {
  /** Undefined if nobody wants the traffic as lines. */
  private readonly outgoing: Framer | undefined;
  private readonly waiting: WaitingText;
  private readonly dumps: Record<"send" | "recv", Dump> | undefined;

  constructor(
    private readonly context: Context,
    private readonly id: number,
    private readonly secrets: ConnectionSecrets,
    private readonly counts: ConnectionStatus["lines"],
  ) {
    const { settings, codec, events } = context;
    this.waiting = new WaitingText((text) =>
      events.remark({ kind: "partial", text: secrets.received.peek(text, true) }, id),
    );
    if (events.wantsDumps)
      this.dumps = { send: new Dump(context, id, secrets.sent), recv: new Dump(context, id, secrets.received) };
    if (events.wantsLines)
      this.outgoing = new Framer(splitterFor(settings.lineEnding === "\r" ? "any" : "lf", MAX_SENT_LINE_BYTES, codec));
  }

  /** Takes one read, and what the framer found in it. At the end of the stream there is no chunk. */
  received(chunk: Chunk | undefined, read: Incoming[]): void {
    const { alerts, codec, framing, settings } = this.context;
    let passed: SafeLines[] = [];
    const byLines = this.secrets.received.readsLines;
    for (const incoming of read) {
      if (incoming.kind === "message") this.logMessage("recv", incoming.payload);
      if (incoming.kind === "waiting" && framing.unit === "line") this.waiting.waits(incoming);
      if (incoming.kind !== "lines") continue;
      this.waiting.clear();
      this.secrets.receivedLines(incoming);
      passed = this.secrets.received.pass(incoming.run);
      this.logLines("recv", passed);
      if (settings.displayOptions.bare && passed.some(({ redacted }) => redacted))
        alerts.warnOnce("a secret was masked in the received lines; --raw gives the bytes as they came");
      if (incoming.run.originals && !codec.legacy && framing.unit === "line")
        alerts.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
    }
    this.dumps?.recv.add(chunk, read, passed, byLines);
  }

  /** With no chunk, it logs the last line if that had no ending. */
  sent(chunk: Chunk | undefined, { whole, secret = false }: SentOptions = {}, onLine?: OnSentLine): void {
    const { outgoing, secrets } = this;
    const read = (chunk ? outgoing?.push(chunk, whole || this.context.framing.datagrams) : outgoing?.flush()) ?? [];
    const [first] = read;
    secrets.sent.hidesLine ||= secret;
    const byLines = secrets.sent.readsLines;
    const passed = first?.kind === "lines" ? secrets.sent.pass(first.run) : [];
    if (first?.kind === "message") this.logMessage("send", first.payload);
    if (first?.kind === "lines") secrets.sentLines(first);
    this.logLines("send", passed);
    if (onLine) for (const line of passed.flatMap(linesOf)) onLine(chomp(line));
    this.dumps?.send.add(chunk, read, passed, byLines);
  }

  private logLines(kind: "send" | "recv", passed: SafeLines[]): void {
    for (const lines of passed) {
      // A WebSocket sends a line that is not UTF-8 as a binary message.
      const binary = kind === "send" && !this.context.framing.sendsEndings ? lines.originals?.get(0) : undefined;
      if (binary) this.logMessage(kind, binary.subarray(0, binary.at(-1) === CR ? -1 : undefined));
      else {
        this.counts[kind === "send" ? "sent" : "received"] += lines.count;
        this.context.events.lines(kind, lines, this.id);
      }
    }
  }

  private logMessage(kind: "send" | "recv", payload: Buffer): void {
    this.counts[kind === "send" ? "sent" : "received"]++;
    this.context.events.binary(kind, this.context.gate.binary(payload, this.id), this.id);
  }
}
