import type { PageMessage, StdinKind } from "../actor/messages.ts";
import { BorrowedPages } from "../actor/page.ts";
import type { Converter } from "../wire/framing.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { Redactor } from "../wire/protocols/redactor.ts";
import { plural } from "../wire/units.ts";
import { Audience } from "./audience.ts";
import type { Context } from "./context.ts";
import type { Peer } from "./peer.ts";

/** A pipe that has brought nothing for this long is idle, not flowing. */
const IDLE_PIPE_MS = 500;
/** A peer that half-closed without a word is probably waiting for an upload, whose source may pause. */
const IDLE_UPLOAD_MS = 3000;
const RECHECK_MS = 10;
const LINGER_MS = 300;

/** Takes what the user gives, typed or piped, to the peers. */
export class Input {
  readonly audience = new Audience();
  ended = false;
  private readonly converter: Converter;
  private readonly borrowed = new BorrowedPages();
  /** Follows what is typed, whether or not it is sent, for the history's sake. */
  private readonly redactor: Redactor;
  private piping: Promise<void> = Promise.resolve();
  private pagesInHand = 0;
  private lastFlowAt = -Infinity;
  private heardFromStdin = false;
  private nextSendAt = 0;

  constructor(
    private readonly context: Context,
    readonly stdin: StdinKind,
    private readonly quit: () => void,
  ) {
    const { protocol, redact } = context.settings;
    this.redactor = new Redactor(protocolNamed(protocol), redact);
    this.converter = context.framing.converter(() =>
      context.hub.warnRarely(
        "stdin is not all UTF-8, and those bytes are sent as they are; name their encoding with -E, or use --raw",
      ),
    );
  }

  welcome(peer: Peer): void {
    this.audience.join(peer);
    // The source of a raw stream gets time to start.
    if (this.context.settings.raw) this.lastFlowAt = performance.now();
    this.context.hub.announce("ready");
    if (this.ended && this.context.settings.sendOnly) peer.close();
  }

  /** How much longer stdin counts as flowing, for a peer that has stopped sending. */
  flowingFor(peer: Peer): number {
    if (this.ended || (this.stdin !== "file" && this.stdin !== "pipe")) return 0;
    if (this.pagesInHand > 0 || this.stdin === "file" || !this.heardFromStdin) return RECHECK_MS;
    const patience = peer.bytes.received === 0 ? IDLE_UPLOAD_MS : IDLE_PIPE_MS;
    return Math.max(0, this.lastFlowAt + patience - performance.now());
  }

  /** The page goes back, as credit for more, only once its bytes have left. */
  piped(page: PageMessage): void {
    const bytes = this.borrowed.open(page);
    this.pagesInHand++;
    this.heardFromStdin = true;
    this.piping = this.piping.then(async () => {
      // With several peers the slower ones still need the bytes after the page has gone back.
      const kept = this.context.settings.listen?.keepOpen ? Buffer.from(bytes) : bytes;
      await this.deliver(this.converter.push(kept));
      this.pagesInHand--;
      if (bytes.length > 0) this.lastFlowAt = performance.now();
      this.context.hub.post({ type: "credit" });
    });
  }

  end(): void {
    this.piping = this.piping.then(async () => {
      await this.deliver(this.converter.flush());
      const { sendOnly, halfClose, quitAfter, endpoint } = this.context.settings;
      this.ended = true;
      for (const peer of this.audience.peers) {
        if (peer.remoteEnded || sendOnly || (halfClose && endpoint.domain === "sctp")) peer.close(LINGER_MS);
        else if (halfClose) peer.halfClose();
      }
      if (quitAfter !== undefined) setTimeout(this.quit, quitAfter);
    });
  }

  /** A line from the prompt. It is never held for a connection that is yet to come. */
  typed(text: string, secret: boolean): void {
    const masked = this.redactor.mask(text);
    this.redactor.sent(text);
    // Only the connection knows which line a server's challenge has made secret.
    if (!secret)
      this.context.hub.post({ type: "entered", masked: this.audience.listeners()[0]?.log?.mask(masked) ?? masked });
    this.offer((peer) => peer.writeLine(text, { secret }));
  }

  exact(bytes: Uint8Array): void {
    this.offer((peer) => peer.write(Buffer.from(bytes), { whole: true }));
  }

  async sendFile(lines: string[]): Promise<void> {
    const { settings, hub } = this.context;
    const peers = this.audience.listeners();
    if (peers.length === 0) return hub.warn("not connected: the file was not sent");
    const counts = await Promise.all(peers.map((peer) => sendPaced(peer, lines, settings.scriptWait)));
    hub.notice(`Sent ${Math.min(...counts)} of the file's ${plural(lines.length, "line")}`);
  }

  private offer(write: (peer: Peer) => void): void {
    const { hub } = this.context;
    const peers = this.audience.listeners();
    const delay = this.takeTurn();
    if (peers.length === 0) hub.warn("not connected: the line was not sent");
    for (const peer of peers) {
      if (peer.congested) hub.warn("the peer has stopped reading: the line was not sent");
      else if (delay === 0) write(peer);
      else
        void peer
          .wait(delay)
          .then((open) => (open ? write(peer) : hub.warnRarely("closed before --delay let every line be sent")));
    }
  }

  /** How long the next line must wait under --delay. */
  private takeTurn(): number {
    const start = Math.max(performance.now(), this.nextSendAt);
    this.nextSendAt = start + (this.context.settings.lineDelay ?? 0);
    return Math.max(0, start - performance.now());
  }

  private async deliver(bytes: Buffer): Promise<void> {
    const { settings, hub } = this.context;
    for (let rest = bytes; rest.length > 0; ) {
      const length = this.context.framing.pieceLength(rest);
      if (settings.lineDelay) await Bun.sleep(this.takeTurn());
      await hub.unpaused();
      await this.audience.someone();
      await this.audience.send(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
  }
}

/** Waits before each line, and returns how many were sent before the connection closed. */
export async function sendPaced(peer: Peer, lines: string[], waitMs: number): Promise<number> {
  for (const [sent, line] of lines.entries()) {
    if (!(await peer.wait(waitMs)) || !peer.writable) return sent;
    await new Promise<void>((done) => peer.writeLine(line, { done }));
  }
  return lines.length;
}
