// Turns what crosses one connection into events for the screen, the transcript and the dumps of -o and -x.
//
// Both directions go through the same stages: a framer cuts the bytes into lines, a redactor masks their secrets, and
// the event log stamps them. Sent lines are read back from the bytes that were written, and not taken from what was
// typed, so the echo and the transcript show what really went out.

import type { Unfinished } from "../../actor/events.ts";
import { type Settings, scriptOf } from "../../actor/settings.ts";
import type { Codec } from "../../text/encoding.ts";
import { CR, chomp, type LineRun, linesOf, splitAtCuts, splitOffLast } from "../../text/run.ts";
import { Framer } from "../../wire/framer.ts";
import { linesAreMessages, MAX_MESSAGE_BYTES } from "../../wire/framing.ts";
import { type Chunk, type Incoming, type Lines, linesIn, messageChunk } from "../../wire/incoming.ts";
import type { LineRedactor, SafeLines } from "../../wire/secrets/line-redactor.ts";
import type { Redactor } from "../../wire/secrets/redactor.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Alerts } from "../events/alerts.ts";
import type { EventLog } from "../events/event-log.ts";
import type { ConnectionSecrets } from "./connection-secrets.ts";
import { PartialLineLog } from "./partial-line.ts";

/** A longer sent line is shown and recorded in pieces. The longest typed line, 1 Mi characters, still fits. */
const MAX_SENT_LINE_BYTES = 4 << 20;

/** The parts of the worker's context that the log uses. */
interface LogContext {
  settings: Pick<Settings, "traffic" | "service" | "recording" | "display">;
  codec: Codec;
  redactor: Redactor;
  events: EventLog;
  alerts: Alerts;
}

/** What the sender knows about a write that the log cannot see in its bytes. */
export interface SentOptions {
  /** The whole line is a secret. */
  secret?: boolean;
  /** The bytes go out exactly as they are, and are a line of their own even without a newline. */
  whole?: boolean;
  /** The bytes answer the peer's unfinished line, so that is a prompt however short a time it has waited. */
  answersPrompt?: boolean;
}

/** The stages of one direction. */
interface Direction {
  event: "send" | "recv";
  redactor: LineRedactor;
  partialLine: PartialLineLog;
  dump: Dump | undefined;
}

export class TrafficLog {
  /** How many lines have been logged. */
  readonly lineCounts = { send: 0, recv: 0 };
  /** Set once a line was not UTF-8, and was read in the fallback encoding. */
  usedFallback: true | undefined;
  /** Undefined if nobody wants the traffic as lines. The connection frames received bytes itself. */
  private readonly sentFramer: Framer | undefined;
  private readonly inward: Direction;
  private readonly outward: Direction;

  constructor(
    private readonly context: LogContext,
    /** The connection's number. */
    private readonly id: number,
    private readonly secrets: ConnectionSecrets,
  ) {
    const { settings, codec, events } = context;
    const { traffic, service } = settings;
    const showsLines = traffic.unit === "line";
    // The known protocols have no prompts. We send one only for a child, which may be a server or a relay to one.
    this.inward = this.direction("recv", secrets.received, { shows: showsLines, records: !traffic.protocol });
    this.outward = this.direction("send", secrets.sent, {
      shows: false,
      records: showsLines && service.kind === "exec",
    });

    if (!events.wantsLines) return;
    const eol = traffic.lineEnding === "\r" ? "any" : "lf";
    // The largest message that a peer may send us, with its line ending, is logged whole when we send it too.
    const limit = linesAreMessages(traffic) ? MAX_MESSAGE_BYTES + 1 : MAX_SENT_LINE_BYTES;
    this.sentFramer = new Framer({ eol, limit, codec, readsBinary: !showsLines });
  }

  /** Logs one read: its bytes, and what the framer found in them. At the end of the stream there are no bytes. */
  received(chunk: Chunk | undefined, found: Incoming[]): void {
    const { alerts, codec, settings } = this.context;
    // A prompt of ours goes into the transcript before its answer.
    if (chunk) this.outward.partialLine.record();
    const logged = this.log(this.inward, chunk, found, false);

    if (settings.display.bare && logged.some(({ redacted }) => redacted))
      alerts.warnOnce("a secret was masked in the received lines; --raw gives the bytes as they came");
    // A run of lines keeps its `originals`, the bytes as they came, only if they were not UTF-8.
    const expectsUtf8 = !codec.legacy && settings.traffic.unit === "line";
    if (expectsUtf8 && found.some((incoming) => linesIn(incoming)?.run.originals))
      alerts.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
  }

  /** Logs one write, and returns its lines as they may be shown. */
  sent(chunk: Chunk, options: SentOptions): SafeLines[] {
    const { traffic } = this.context.settings;
    // The peer's prompt goes into the transcript before our answer.
    if (options.answersPrompt || this.inward.partialLine.isPrompt) this.inward.partialLine.record();

    const saysItsMessages = Boolean(chunk.message ?? chunk.texts);
    const becomesOneMessage = traffic.carrier === "messages" && traffic.unit === "byte" && !saysItsMessages;
    const framed = becomesOneMessage ? messageChunk(chunk, false) : chunk;
    const found = this.sentFramer?.push(framed, options.whole || traffic.carrier === "datagrams") ?? [];
    if (options.secret) this.outward.redactor.hidesLine = true;
    return this.log(this.outward, chunk, found, linesAreMessages(traffic) && !saysItsMessages);
  }

  /** Logs the last sent line, if it had no ending. */
  flushSent(): void {
    this.log(this.outward, undefined, this.sentFramer?.flush() ?? [], linesAreMessages(this.context.settings.traffic));
  }

  /** `prompts` says whether this direction's unfinished lines are shown, and whether they are recorded. */
  private direction(
    event: Direction["event"],
    redactor: LineRedactor,
    prompts: { shows: boolean; records: boolean },
  ): Direction {
    const { id, context } = this;
    const { settings, events } = context;
    const records = prompts.records && Boolean(settings.recording.transcript);
    const partialLine = new PartialLineLog(redactor, {
      show: prompts.shows ? (text) => events.screenEvent({ kind: "partial", text }, id) : undefined,
      record: records ? (lines) => events.partial(event, lines, id) : undefined,
    });
    const scriptHasSecrets = scriptOf(settings.service)?.hasSecrets === true;
    const dump = events.wantsDumps
      ? new Dump(events, context.redactor.byteStream(id), redactor, scriptHasSecrets)
      : undefined;
    return { event, redactor, partialLine, dump };
  }

  /** `dropsEndings` says that each line went out as a WebSocket message, without its line ending. */
  private log(direction: Direction, chunk: Chunk | undefined, found: Incoming[], dropsEndings: boolean): SafeLines[] {
    // Asked first, as masking these lines can change the answer.
    const masksByLine = direction.redactor.readsLines;
    const logged: SafeLines[] = [];
    for (const incoming of found) {
      const lines = linesIn(incoming);
      if (incoming.kind === "waiting") direction.partialLine.update(incoming);
      else if (lines)
        this.logLines(direction, lines, { dropsEndings, isOneMessage: incoming.kind === "message" }, logged);
      else if (incoming.kind === "message") this.logBinary(direction, incoming.payload);
    }
    direction.dump?.add(chunk, found, logged, masksByLine);
    return logged;
  }

  /** Adds what it has logged to `logged`. */
  private logLines(
    direction: Direction,
    lines: Lines,
    form: { dropsEndings: boolean; isOneMessage: boolean },
    logged: SafeLines[],
  ): void {
    const { codec } = this.context;
    if (lines.run.originals && codec.utf8 && codec.legacy) this.usedFallback = true;

    // The transcript marks each line of a message as continued, except the last. It also marks each piece that was cut
    // off a line. A mark holds for a whole run, so lines with different marks are logged apart.
    const runs = form.isOneMessage ? splitOffLast(lines.run) : [lines.run];
    for (const [index, run] of runs.entries()) {
      const continued = index < runs.length - 1;
      for (const stretch of splitAtCuts(run)) {
        const unfinished = markFor({ continued, isCut: stretch.isCut });
        for (const masked of this.logRun(direction, stretch.run, form.dropsEndings, unfinished)) logged.push(masked);
      }
    }

    // These lines may be a challenge or its answer, which changes what is secret in the other direction.
    if (direction === this.inward) this.secrets.receivedLines(lines);
    else this.secrets.sentLines(lines);
  }

  private logRun(direction: Direction, run: LineRun, dropsEndings: boolean, unfinished?: Unfinished): SafeLines[] {
    const masked = direction.redactor.maskRun(run, dropsEndings);
    for (const lines of masked) {
      // A line that is not UTF-8 cannot be a text message, so the WebSocket has sent it as a binary one.
      const binary = dropsEndings ? lines.originals?.get(0) : undefined;
      if (binary) {
        this.logBinary(direction, binary.at(-1) === CR ? binary.subarray(0, -1) : binary);
        continue;
      }
      this.lineCounts[direction.event] += lines.count;
      const unrecorded = direction.partialLine.finished(lines);
      this.context.events.lines(direction.event, lines, unrecorded, this.id, unfinished);
    }
    return masked;
  }

  private logBinary({ event }: Direction, payload: Buffer): void {
    const { events, redactor } = this.context;
    this.lineCounts[event]++;
    events.binary(event, redactor.binary(payload, this.id), this.id);
  }
}

function markFor({ continued, isCut }: { continued: boolean; isCut: boolean }): Unfinished | undefined {
  if (isCut) return continued ? "continued-cut" : "cut";
  return continued ? "continued" : undefined;
}

/** The text of each of these lines, without its ending. */
export function textsOf(logged: SafeLines[]): string[] {
  return logged.flatMap(linesOf).map(chomp);
}

/**
 * One direction of -o and -x. A dump has the bytes as they came, except where that would show a secret. Some secrets
 * are known only by their place in a line, so then the dump gets the masked lines instead, once they are whole.
 */
class Dump {
  /** The start of a line has been left out so far, and will come with the rest of that line. */
  private isBehind = false;

  constructor(
    private readonly events: EventLog,
    /** Masks the passwords that are already known, wherever they stand in the bytes. */
    private readonly maskBytes: (chunk: Buffer) => Safe<Buffer>,
    private readonly lineRedactor: LineRedactor,
    /** A script can learn a secret from the very line that holds it, so its lines must be whole before they are dumped. */
    private readonly scriptHasSecrets: boolean,
  ) {}

  /** `found` is what the framer found in the chunk, and `logged` is the lines among that, masked. */
  add(chunk: Chunk | undefined, found: Incoming[], logged: SafeLines[], masksByLine: boolean): void {
    const endsMidLine = found.at(-1)?.kind === "waiting";
    const mayHoldSecret = endsMidLine || logged.some(({ redacted }) => redacted);
    const usesLines = this.isBehind || ((masksByLine || this.scriptHasSecrets) && mayHoldSecret);
    if (usesLines) this.isBehind = endsMidLine;

    const bytes = usesLines ? this.lineRedactor.bytesOf(logged) : chunk && this.maskBytes(chunk);
    if (bytes?.length) this.events.traffic(bytes);
  }
}
