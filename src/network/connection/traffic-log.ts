import { scriptOf } from "../../actor/settings.ts";
import { CR, chomp, type LineRun, linesOf, splitOffLast } from "../../text/run.ts";
import { Framer } from "../../wire/framer.ts";
import { linesAreMessages } from "../../wire/framing.ts";
import { type Chunk, type Incoming, type Lines, linesIn, messageChunk } from "../../wire/incoming.ts";
import type { LineRedactor, SafeLines } from "../../wire/secrets/line-redactor.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Context } from "../context.ts";
import type { ConnectionSecrets } from "./connection-secrets.ts";
import type { ConnectionStatus } from "./status.ts";
import { WaitingText } from "./waiting-text.ts";

/** A longer sent line is shown and recorded in pieces. The prompt takes none this long. */
const MAX_SENT_LINE_BYTES = 4 << 20;

export interface SentOptions {
  secret?: boolean;
  /** The bytes go out exactly as they are, and are a line of their own even without a newline. */
  whole?: boolean;
  /** They answer the text that is waiting, however short a time it has waited. */
  answersPrompt?: boolean;
}

/** The stages of one direction. */
interface Direction {
  event: "send" | "recv";
  count: keyof ConnectionStatus["lines"];
  redactor: LineRedactor;
  waiting: WaitingText;
  dump: Dump | undefined;
  /** Tells the other direction of these lines, which may be its challenge or its answer. */
  passed(lines: Lines): void;
}

/**
 * Makes events of what crosses one connection, for the screen, the transcript and the dumps. Sent lines are read back
 * from their bytes, so the echo and the transcript show what really went out.
 */
export class TrafficLog {
  /** Undefined if nobody wants the traffic as lines. */
  private readonly outgoing: Framer | undefined;
  private readonly inward: Direction;
  private readonly outward: Direction;

  constructor(
    private readonly context: Context,
    private readonly id: number,
    secrets: ConnectionSecrets,
    private readonly status: Pick<ConnectionStatus, "lines" | "usedFallback">,
  ) {
    const { settings, codec, events, framing } = context;
    const stages = (event: Direction["event"], redactor: LineRedactor, shows: boolean, records: boolean) => ({
      event,
      redactor,
      dump: events.wantsDumps ? new Dump(context, id, redactor) : undefined,
      waiting: new WaitingText(redactor, {
        show: shows ? (text) => events.screenEvent({ kind: "partial", text }, id) : undefined,
        record: records && settings.recording.transcript ? (lines) => events.partial(event, lines, id) : undefined,
      }),
    });
    const showsLines = framing.unit === "line";
    this.inward = {
      ...stages("recv", secrets.received, showsLines, !settings.traffic.protocol),
      count: "received",
      passed: (lines) => secrets.receivedLines(lines),
    };
    // A child may be a server that prompts, or a relay to one.
    this.outward = {
      ...stages("send", secrets.sent, false, showsLines && settings.service.kind === "exec"),
      count: "sent",
      passed: (lines) => secrets.sentLines(lines),
    };
    const eol = settings.traffic.lineEnding === "\r" ? "any" : "lf";
    const limit = !linesAreMessages(framing) ? MAX_SENT_LINE_BYTES : Infinity;
    if (events.wantsLines) this.outgoing = new Framer({ eol, limit, codec, readsBinary: !showsLines });
  }

  /** Takes one read, and what the framer found in it. At the end of the stream there is no chunk. */
  received(chunk: Chunk | undefined, read: Incoming[]): void {
    const { alerts, codec, framing, settings } = this.context;
    if (chunk) this.outward.waiting.record();
    const passed = this.log(this.inward, chunk, read, false);
    if (settings.display.bare && passed.some(({ redacted }) => redacted))
      alerts.warnOnce("a secret was masked in the received lines; --raw gives the bytes as they came");
    if (!codec.legacy && framing.unit === "line" && read.some((incoming) => linesIn(incoming)?.run.originals))
      alerts.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
  }

  /** With no chunk, it logs the last line if that had no ending. */
  sent(chunk: Chunk | undefined, options: SentOptions = {}, onLine?: (masked: string) => void): void {
    const { outgoing, outward, inward } = this;
    const { framing } = this.context;
    if (chunk && (options.answersPrompt || inward.waiting.hasWaited)) inward.waiting.record();
    const isMessage = Boolean(chunk?.message ?? chunk?.texts);
    const framed =
      chunk && framing.carrier === "messages" && framing.unit === "byte" && !isMessage
        ? messageChunk(chunk, false)
        : chunk;
    const read =
      (framed ? outgoing?.push(framed, options.whole || framing.carrier === "datagrams") : outgoing?.flush()) ?? [];
    outward.redactor.hidesLine ||= options.secret === true;
    const passed = this.log(outward, chunk, read, linesAreMessages(framing) && !isMessage);
    if (onLine) for (const line of passed.flatMap(linesOf)) onLine(chomp(line));
  }

  private log(direction: Direction, chunk: Chunk | undefined, read: Incoming[], dropsEndings: boolean): SafeLines[] {
    const { codec } = this.context;
    const byLines = direction.redactor.readsLines;
    const passed = read.flatMap((incoming) => {
      const lines = linesIn(incoming);
      if (incoming.kind === "waiting") direction.waiting.waits(incoming);
      if (incoming.kind === "message" && !lines) this.logBinary(direction, incoming.payload);
      if (!lines) return [];
      if (lines.run.originals && codec.utf8 && codec.legacy) this.status.usedFallback = true;
      const runs = incoming.kind === "message" ? splitOffLast(lines.run) : [lines.run];
      const logged = runs.flatMap((run, index) => this.logLines(direction, run, dropsEndings, index < runs.length - 1));
      direction.passed(lines);
      return logged;
    });
    direction.dump?.add(chunk, read, passed, byLines);
    return passed;
  }

  private logLines(direction: Direction, run: LineRun, dropsEndings: boolean, continued: boolean): SafeLines[] {
    const passed = direction.redactor.pass(run, dropsEndings);
    for (const lines of passed) {
      // A WebSocket sends a line that is not UTF-8 as a binary message.
      const binary = dropsEndings ? lines.originals?.get(0) : undefined;
      if (binary) this.logBinary(direction, binary.subarray(0, binary.at(-1) === CR ? -1 : undefined));
      else {
        this.status.lines[direction.count] += lines.count;
        const unrecorded = direction.waiting.ended(lines);
        this.context.events.lines(direction.event, lines, unrecorded, this.id, continued);
      }
    }
    return passed;
  }

  private logBinary({ event, count }: Direction, payload: Buffer): void {
    this.status.lines[count]++;
    this.context.events.binary(event, this.context.redactor.binary(payload, this.id), this.id);
  }
}

/** One direction of -o and -x. It keeps the bytes as they came, except where that would show a secret. */
export class Dump {
  private readonly passBytes: (chunk: Buffer) => Safe<Buffer>;
  /** The start of a line has been kept back, as only the whole line says whether it is secret. */
  private behind = false;

  constructor(
    private readonly context: Context,
    id: number,
    private readonly lineRedactor: LineRedactor,
  ) {
    this.passBytes = context.redactor.byteStream(id);
  }

  /** `read` is what the framer found in the chunk, and `passed` is its lines. `byLines` says that their place matters. */
  add(chunk: Chunk | undefined, read: Incoming[], passed: SafeLines[], byLines: boolean): void {
    const { events, settings } = this.context;
    // A script may learn a secret from the very line that holds it.
    const judgesLines =
      (byLines || scriptOf(settings.service)?.hasSecrets === true) &&
      passed.length + read.filter(({ kind }) => kind === "waiting").length > 0;
    const midLine = read.at(-1)?.kind === "waiting";
    const asItCame = !this.behind && !(judgesLines && (midLine || passed.some(({ redacted }) => redacted)));
    if (!asItCame) this.behind = midLine;
    const bytes = asItCame ? chunk && this.passBytes(chunk) : this.lineRedactor.bytesOf(passed);
    if (bytes?.length) events.traffic(bytes);
  }
}
