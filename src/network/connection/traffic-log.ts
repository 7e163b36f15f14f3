import { describeBinary } from "../../base/units.ts";
import { splitterFor } from "../../text/other-endings.ts";
import type { Run } from "../../text/run.ts";
import { CR, chomp, linesOf, runOf } from "../../text/run.ts";
import { Framer } from "../../wire/framer.ts";
import type { Chunk, Incoming, Lines } from "../../wire/incoming.ts";
import type { Context } from "../context.ts";
import type { Masker } from "./masker.ts";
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
  /** A script's secret may be split between two reads, so then the dumps get received lines, and not bytes. */
  private readonly dumpsLines: boolean;

  constructor(
    private readonly context: Context,
    private readonly id: number,
    private readonly masker: Masker,
    private readonly counts: ConnectionStatus["lines"],
  ) {
    const { settings, codec, events } = context;
    const { dump, hexDump } = settings.recording;
    this.dumpsLines = settings.script?.hasSecrets === true && (dump ?? hexDump) !== undefined;
    this.waiting = new WaitingText((text) => events.remark({ kind: "partial", text: masker.text(text) }, id));
    if (events.wantsLines)
      this.outgoing = new Framer(splitterFor(settings.lineEnding === "\r" ? "any" : "lf", MAX_SENT_LINE_BYTES, codec));
  }

  received(incoming: Incoming): void {
    const { events, framing } = this.context;
    switch (incoming.kind) {
      case "bytes":
        if (!this.dumpsLines) events.traffic(incoming.bytes);
        break;
      case "lines":
        this.receivedLines(incoming);
        break;
      case "waiting":
        if (framing.unit === "line") this.waiting.waits(incoming);
        break;
      case "message":
        this.counts.received++;
        events.binary("recv", incoming.line, incoming.payload, this.id);
    }
  }

  sent(chunk: Chunk, { whole, secret = false }: SentOptions, onLine: OnSentLine): void {
    const { events, codec, framing } = this.context;
    const endsLine = whole || framing.datagrams;
    const masked = this.sentText(this.outgoing?.push(chunk, endsLine), secret, onLine);
    if (endsLine) this.masker.endLine();
    events.traffic(masked === undefined ? chunk : codec.encode(masked));
  }

  /** Logs the last sent line, if it had no ending. */
  flush(): void {
    this.sentText(this.outgoing?.flush(), false, undefined);
  }

  private receivedLines(lines: Lines): void {
    const { events, alerts, codec, framing } = this.context;
    const { run } = lines;
    this.waiting.clear();
    this.counts.received += run.count;
    const exposed = this.masker.received(lines);
    const masked = exposed ? this.logMasked("recv", run, (line) => this.masker.text(chomp(line))) : undefined;
    if (!exposed) events.lines("recv", run, this.id);
    if (this.dumpsLines) events.traffic(codec.encode(masked ?? linesOf(run).join("")));
    if (run.originals && !codec.legacy && framing.unit === "line")
      alerts.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
  }

  /** Returns the masked text, if anything was masked. */
  private sentText([sent]: Incoming[] = [], secret: boolean, onLine: OnSentLine): string | undefined {
    const { events, framing } = this.context;
    if (sent?.kind === "message") {
      this.counts.sent++;
      events.binary("send", sent.line, sent.payload, this.id);
    }
    if (sent?.kind !== "lines") return undefined;
    this.counts.sent += sent.run.count;
    if (framing.sendsEndings && !this.masker.watchesSent && !secret && !onLine)
      return void events.lines("send", sent.run, this.id);
    return this.logMasked("send", sent.run, (line) => {
      const masked = this.masker.sent(line, secret);
      onLine?.(masked);
      return masked;
    });
  }

  /** `mask` takes a line, and gives the text to show for it. Returns all of the text, if any was masked. */
  private logMasked(kind: "send" | "recv", run: Run, mask: (line: string) => string): string | undefined {
    const { events, framing } = this.context;
    const keepsEndings = kind === "recv" || framing.sendsEndings;
    const groups: { lines: string[]; redacted: boolean; binary?: Buffer }[] = [];
    for (const [index, line] of linesOf(run).entries()) {
      const [text, masked] = [chomp(line), mask(line)];
      const redacted = masked !== text;
      // A WebSocket sends a line that is not UTF-8 as a binary message.
      const original = keepsEndings || redacted ? undefined : run.originals?.get(index);
      const binary = original?.subarray(0, original.at(-1) === CR ? -1 : undefined);
      const last = groups.at(-1);
      if (last?.redacted !== redacted || last.binary || binary) groups.push({ lines: [], redacted, binary });
      groups.at(-1)?.lines.push(keepsEndings ? masked + line.slice(text.length) : masked);
    }
    for (const { lines, redacted, binary } of groups) {
      if (binary) events.binary(kind, describeBinary(binary), binary, this.id);
      else events.lines(kind, runOf(lines), this.id, redacted);
    }
    return groups.some(({ redacted }) => redacted) ? groups.flatMap(({ lines }) => lines).join("") : undefined;
  }
}
