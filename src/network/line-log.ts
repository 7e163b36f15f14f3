import { protocolNamed } from "../wire/protocols/index.ts";
import { Redactor } from "../wire/protocols/redactor.ts";
import { MASK } from "../wire/protocols/secrets.ts";
import { LineSplitter } from "../wire/text/lines.ts";
import { eachLineWith, type Needle } from "../wire/text/needles.ts";
import { chomp, linesOf, type Run, runOf, textAt } from "../wire/text/run.ts";
import type { Context } from "./context.ts";

const PARTIAL_AFTER_MS = 200;
const MAX_PARTIAL_BYTES = 4096;
/** A longer sent line is shown and recorded in pieces. The prompt takes none this long. */
const MAX_SENT_LINE_BYTES = 4 << 20;

type OnLine = (text: string, original?: Buffer) => void;

/**
 * Turns the bytes that cross one connection into line events. Sent lines are read back from their
 * bytes, so the echo and the transcript show what really went out.
 */
export class LineLog {
  readonly counts = { received: 0, sent: 0 };
  private readonly incoming: LineSplitter;
  private readonly outgoing: LineSplitter;
  private readonly redactor: Redactor | undefined;
  private watcher: { needles: Needle[] | undefined; onLine: OnLine } | undefined;
  private partialTimer: Timer | undefined;
  private partialShown = false;
  private inSecretLine = false;
  private afterCut = false;

  constructor(
    private readonly context: Context,
    private readonly conn: number,
  ) {
    const { settings, codec } = context;
    this.incoming = new LineSplitter(settings.maxLineLength, codec);
    this.outgoing = new LineSplitter(MAX_SENT_LINE_BYTES, codec);
    if (settings.protocol || settings.redact.length > 0)
      this.redactor = new Redactor(protocolNamed(settings.protocol), settings.redact, codec, (text) =>
        context.hub.warnRarely(text),
      );
  }

  get midLine(): boolean {
    return this.incoming.heldBytes > 0;
  }

  /** `onLine` gets at least the received lines that hold one of the needles. No strings are made of the others. */
  watch(needles: Needle[] | undefined, onLine: OnLine): void {
    this.watcher = { needles, onLine };
  }

  /** `whole` says that the bytes end a line even without a newline, as a datagram does. */
  received(bytes: Buffer, whole: boolean): void {
    const run = this.incoming.push(bytes);
    this.emitReceived(whole ? this.incoming.flush(run) : run);
    if (whole) this.afterCut = false;
    if (this.midLine && this.context.framing.unit === "line")
      this.partialTimer ??= setTimeout(() => this.showPartial(), PARTIAL_AFTER_MS);
  }

  /** Returns the bytes as a dump may keep them. */
  sent(bytes: Buffer, whole: boolean, secret: boolean): Buffer {
    const pushed = this.outgoing.push(bytes);
    const masked = this.emitSent(whole ? this.outgoing.flush(pushed) : pushed, secret);
    if (whole) this.inSecretLine = false;
    return masked === undefined ? bytes : this.context.codec.encode(masked);
  }

  /** The text of a line as it may be shown, were it sent now. */
  peek(line: string): string | undefined {
    return this.redactor?.peek(line);
  }

  /** Delivers the unterminated last lines. */
  flush(): void {
    this.emitReceived(this.incoming.flush());
    this.emitSent(this.outgoing.flush(), false);
  }

  private emitReceived(run: Run): void {
    if (run.count === 0) return;
    clearTimeout(this.partialTimer);
    this.partialTimer = undefined;
    if (this.partialShown) this.context.hub.remark({ kind: "partial", text: "" }, this.conn);
    this.partialShown = false;
    this.counts.received += run.count;
    this.context.hub.lines("recv", run, this.conn);
    if (run.originals && !this.context.codec.legacy && this.context.framing.unit === "line")
      this.context.hub.warnOnce("the peer sent bytes that are not UTF-8; name their encoding with -E, or use --raw");
    const { redactor, watcher } = this;
    if (redactor?.listening) this.eachLine(run, undefined, (text) => redactor.received(text));
    if (watcher) this.eachLine(run, watcher.needles, watcher.onLine);
    this.afterCut = run.cuts?.has(run.count - 1) === true;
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
    if (!this.redactor && !secret) {
      this.context.hub.lines("send", run, this.conn);
      return undefined;
    }
    const groups: { lines: string[]; redacted: boolean }[] = [];
    for (const line of linesOf(run)) {
      const text = chomp(line);
      const read = this.redactor?.sent(line) ?? text;
      const masked = secret || this.inSecretLine ? MASK : read;
      const redacted = secret || masked !== text;
      this.inSecretLine = redacted && !line.endsWith("\n");
      if (groups.at(-1)?.redacted !== redacted) groups.push({ lines: [], redacted });
      groups.at(-1)?.lines.push(masked + line.slice(text.length));
    }
    for (const { lines, redacted } of groups) this.context.hub.lines("send", runOf(lines), this.conn, redacted);
    return groups.some(({ redacted }) => redacted) ? groups.flatMap(({ lines }) => lines).join("") : undefined;
  }

  private showPartial(): void {
    this.partialTimer = undefined;
    const text = this.incoming.peek(MAX_PARTIAL_BYTES);
    this.partialShown = true;
    this.context.hub.remark({ kind: "partial", text: this.context.hub.hides(text) ? "" : text }, this.conn);
  }
}
