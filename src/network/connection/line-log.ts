import { describeBinary } from "../../base/units.ts";
import { eachLineWith, finder, type Needle } from "../../text/needles.ts";
import { type Splitter, splitterFor } from "../../text/other-endings.ts";
import { CR, CUT, chomp, LF, linesOf, type Run, runOf, textAt } from "../../text/run.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { Redactor } from "../../wire/protocols/redactor.ts";
import { MASK, maskTexts } from "../../wire/protocols/secrets.ts";
import type { Context } from "../context.ts";
import type { Chunk } from "../links/link.ts";

const PARTIAL_AFTER_MS = 200;
const MAX_PARTIAL_BYTES = 4096;
/** A longer sent line is shown and recorded in pieces. The prompt takes none this long. */
const MAX_SENT_LINE_BYTES = 4 << 20;
/** A script's failure shows this many of the lines before it. */
const RECENT_LINES = 5;
const RECENT_BYTES = 2048;

type Remembered = [kind: "send" | "recv", text: string];
type OnLine = (text: string, original?: Buffer) => void;

/** A script gets each line before it is logged, as it may find a secret in it. Its secrets outlast it. */
export interface Follower {
  secrets: Set<string>;
  /** Returns whether the line was the script's last. */
  line?: (text: string) => boolean;
  /** For now, it has no use for a line without one of these. */
  needles?: () => Needle[] | undefined;
}

/**
 * Turns the bytes that cross one connection into line events. Sent lines are read back from their
 * bytes, so the echo and the transcript show what really went out.
 */
export class LineLog {
  readonly counts = { received: 0, sent: 0 };
  /** A script's secret may be split between two reads, so the dumps get received lines from here, and not bytes. */
  readonly dumpsLines: boolean;
  private readonly incoming: Splitter;
  private readonly outgoing: Splitter;
  private readonly redactor: Redactor | undefined;
  private watcher: { needles: Needle[] | undefined; onLine: OnLine } | undefined;
  private follower: Follower | undefined;
  private readonly latest: Remembered[] = [];
  private partialTimer: Timer | undefined;
  private partialShown = false;
  private inSecretLine = false;
  private afterCut = false;

  constructor(
    private readonly context: Context,
    private readonly conn: number,
  ) {
    const { settings, codec, alerts } = context;
    const { dump, hexDump } = settings.recording;
    this.dumpsLines = settings.script?.hasSecrets === true && (dump ?? hexDump) !== undefined;
    this.incoming = splitterFor(settings.eol, settings.maxLineLength, codec);
    this.outgoing = splitterFor(settings.lineEnding === "\r" ? "any" : "lf", MAX_SENT_LINE_BYTES, codec);
    if (settings.protocol || settings.redact.length > 0)
      this.redactor = new Redactor(protocolNamed(settings.protocol), settings.redact, codec, (text) =>
        alerts.warnRarely(text),
      );
  }

  get midLine(): boolean {
    return this.incoming.pendingBytes > 0;
  }

  /** The start of the line that has yet to end. */
  get unterminated(): string {
    return this.afterCut ? "" : this.incoming.peek(1 << 16);
  }

  /** `onLine` gets at least the received lines that hold one of the needles. No strings are made of the others. */
  watch(needles: Needle[] | undefined, onLine: OnLine): void {
    this.watcher = { needles, onLine };
  }

  follow(follower: Follower): void {
    this.follower = follower;
  }

  /** The lines that a script last saw or sent, masked, without the one that it failed on. */
  recent(failedOn: string | undefined): Remembered[] {
    const lines = this.latest.at(-1)?.[1] === failedOn ? this.latest.slice(0, -1) : this.latest;
    return lines.slice(-RECENT_LINES).map(([kind, text]) => [kind, this.withoutSecrets(text)]);
  }

  /** `whole` says that the bytes end a line even without a newline, as a datagram does. */
  received(chunk: Chunk, whole: boolean): void {
    if (chunk.binary) {
      this.binary("recv", chunk.binary);
      return;
    }
    const bytes = chunk.added ? Buffer.from(chunk) : chunk;
    const run = this.incoming.push(bytes);
    // Whole lines of UTF-8 are not copied, so this marks in the run which lines had no newline of their own.
    for (const at of chunk.added ?? []) bytes[at] = CUT;
    this.emitReceived(whole ? this.incoming.flush(run) : run);
    if (whole) this.afterCut = false;
    if (this.midLine && this.context.framing.unit === "line")
      this.partialTimer ??= setTimeout(() => this.showPartial(), PARTIAL_AFTER_MS);
  }

  /** Returns the bytes as a dump may keep them. */
  sent(bytes: Chunk, whole: boolean, secret: boolean): Buffer {
    if (bytes.binary) {
      this.binary("send", bytes.binary);
      return bytes;
    }
    const pushed = this.outgoing.push(bytes);
    const masked = this.emitSent(whole ? this.outgoing.flush(pushed) : pushed, secret);
    if (whole) this.inSecretLine = false;
    return masked === undefined ? bytes : this.context.codec.encode(masked);
  }

  /** The text of a line as it may be shown, were it sent now. */
  peek(line: string): string {
    return this.withoutSecrets(this.redactor?.peek(line) ?? chomp(line));
  }

  /** Delivers the unterminated last lines. */
  flush(): void {
    this.emitReceived(this.incoming.flush());
    this.emitSent(this.outgoing.flush(), false);
  }

  private binary(kind: "send" | "recv", payload: Buffer): void {
    const line = describeBinary(payload);
    this.counts[kind === "send" ? "sent" : "received"]++;
    if (kind === "recv" && this.follower?.line) this.feedFollower(runOf([line]), this.follower.line);
    this.context.events.binary(kind, line, payload, this.conn);
  }

  private emitReceived(run: Run): void {
    const { events, alerts, codec, framing } = this.context;
    const { redactor, watcher } = this;
    if (run.count === 0) return;
    clearTimeout(this.partialTimer);
    this.partialTimer = undefined;
    if (this.partialShown) events.remark({ kind: "partial", text: "" }, this.conn);
    this.partialShown = false;
    this.counts.received += run.count;
    if (this.follower?.line) this.feedFollower(run, this.follower.line);
    const secrets = [...(this.follower?.secrets ?? [])];
    const exposed = secrets.some((secret) => run.parts.some((part) => part.includes(secret)));
    const masked = exposed ? this.emitMasked("recv", run, (line) => this.withoutSecrets(chomp(line))) : undefined;
    if (!exposed) events.lines("recv", run, this.conn);
    if (this.dumpsLines) events.traffic(codec.encode(masked ?? linesOf(run).join("")));
    if (run.originals && !codec.legacy && framing.unit === "line")
      alerts.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
    if (redactor?.listening) this.eachLine(run, undefined, (text) => redactor.received(text));
    if (watcher) this.eachLine(run, watcher.needles, watcher.onLine);
    this.afterCut = run.cuts?.has(run.count - 1) === true;
  }

  private feedFollower(run: Run, onLine: (text: string) => boolean): void {
    const needles = this.follower?.needles?.();
    const last = run.parts.at(-1);
    if (needles && last?.at(-1) === LF && run.parts.every((part) => finder(part, needles)(0) === part.length)) {
      const tail = last.toString("utf8", Math.max(0, last.length - RECENT_BYTES)).split(/\r?\n/);
      for (const text of tail.slice(last.length > RECENT_BYTES ? 1 : 0, -1)) this.remember("recv", text);
      return;
    }
    let over = false;
    this.eachLine(run, undefined, (text) => {
      if (over) return;
      this.remember("recv", text);
      over = onLine(text);
    });
  }

  private remember(...line: Remembered): void {
    if (this.latest.push(line) > 4 * RECENT_LINES) this.latest.splice(0, 2 * RECENT_LINES);
  }

  /** Leaves out the rest of a line that was cut, which must not pass for a line that the peer began. */
  private eachLine(run: Run, needles: Needle[] | undefined, onLine: OnLine): void {
    let { afterCut } = this;
    if (needles && !afterCut && !run.originals && !run.cuts) {
      for (const part of run.parts) eachLineWith(part, needles, (start, end) => onLine(textAt(part, start, end)));
      return;
    }
    for (const [index, line] of linesOf(run).entries()) {
      if (!afterCut) onLine(chomp(line), run.originals?.get(index));
      afterCut = run.cuts?.has(index) === true;
    }
  }

  /** Returns the masked text, if anything was masked. */
  private emitSent(run: Run, secret: boolean): string | undefined {
    this.counts.sent += run.count;
    if (
      this.context.framing.sendsEndings &&
      !this.redactor &&
      !secret &&
      !this.follower?.line &&
      !this.follower?.secrets.size
    ) {
      this.context.events.lines("send", run, this.conn);
      return undefined;
    }
    return this.emitMasked("send", run, (line) => {
      const read = this.withoutSecrets(this.redactor?.sent(line) ?? chomp(line));
      const masked = secret || this.inSecretLine ? MASK : read;
      this.inSecretLine = masked !== chomp(line) && line === chomp(line);
      if (this.follower?.line) this.remember("send", masked);
      return masked;
    });
  }

  /** `mask` takes a line, and gives the text to show for it. Returns all of the text, if any was masked. */
  private emitMasked(kind: "send" | "recv", run: Run, mask: (line: string) => string): string | undefined {
    const keepsEndings = kind === "recv" || this.context.framing.sendsEndings;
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
      if (binary) this.context.events.binary(kind, describeBinary(binary), binary, this.conn);
      else this.context.events.lines(kind, runOf(lines), this.conn, redacted);
    }
    return groups.some(({ redacted }) => redacted) ? groups.flatMap(({ lines }) => lines).join("") : undefined;
  }

  private withoutSecrets(text: string): string {
    return this.follower ? maskTexts(text, this.follower.secrets) : text;
  }

  private showPartial(): void {
    this.partialTimer = undefined;
    const text = this.withoutSecrets(this.incoming.peek(MAX_PARTIAL_BYTES));
    this.partialShown = true;
    this.context.events.remark({ kind: "partial", text }, this.conn);
  }
}
