import type { StdinKind } from "../../actor/messages.ts";
import { Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { Redactor } from "../../wire/protocols/redactor.ts";
import { MASK } from "../../wire/protocols/secrets.ts";
import type { Peer, WriteOptions } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Chunk } from "../links/link.ts";
import { Audience } from "./broadcast.ts";
import { Turns } from "./line-delay.ts";
import { PipedInput } from "./piped-input.ts";

/** Takes what the user gives, typed or piped, to the peers. */
export class Input {
  readonly audience = new Audience();
  readonly piped: PipedInput;
  /** Follows what is typed, whether or not it is sent, for the history's sake. */
  private readonly redactor: Redactor;
  private readonly turns: Turns;
  private readonly typedButLost = new WeakMap<Peer, number>();
  private lastPeer: Peer | undefined;

  constructor(
    private readonly context: Context,
    public stdin: StdinKind,
    quit: () => void,
  ) {
    const { protocol, redact, lineDelay, quitAfter } = context.settings;
    this.redactor = new Redactor(protocolNamed(protocol), redact, context.codec, (text) =>
      context.alerts.warnRarely(text),
    );
    this.turns = new Turns(lineDelay);
    this.piped = new PipedInput(context, stdin, this.audience, this.turns, () => {
      for (const peer of this.audience.peers) peer.endInput();
      if (quitAfter !== undefined) setTimeout(quit, quitAfter);
    });
  }

  /** Whether stdin is a pipe or a file, and not a person. */
  get automatic(): boolean {
    return this.stdin === "pipe" || this.stdin === "file";
  }

  /** stdin has turned out to be no input at all. */
  withdraw(): void {
    this.stdin = "unused";
    for (const peer of this.audience.peers) if (peer.remoteEnded) peer.close();
  }

  /** Gives the peer the user's input from now on. Resolves when it has closed, with what a listener's client missed. */
  async serve(peer: Peer): Promise<Failure | undefined> {
    const { settings, events, toTerminal } = this.context;
    this.lastPeer = peer;
    this.piped.welcome(peer);
    this.audience.join(peer);
    toTerminal({ type: "ready" });
    // As in Ncat, a client that comes after the end of stdin is not told of it.
    if (this.piped.ended && !this.piped.flowing) peer.endInput(settings.sendOnly ? "close" : "nothing");
    peer.onClose(() => {
      const count = this.typedButLost.get(peer);
      if (count) events.notice(`${plural(count, "typed line")} did not reach the peer before the end`, peer.conn);
    });
    await peer.closed;
    const missed = this.piped.lostTo(peer).describe("stdin", true);
    return missed && this.automatic ? new Failure(missed) : undefined;
  }

  /** After the last connection: what became of stdin. `stopped` resolves when the user asks to leave. */
  async reckon(stopped: Promise<void>): Promise<Failure | undefined> {
    const { settings, alerts } = this.context;
    const { piped, lastPeer } = this;
    if (!lastPeer || this.stdin === "prompt" || this.stdin === "unused") return undefined;
    const receiverLeft =
      lastPeer.life.lastState === "receiver" && lastPeer.life.state === "done" && !settings.listen?.keepOpen;
    const waits = settings.outlastsPeer || (receiverLeft && !lastPeer.mishap);
    const complete = await piped.countRest(waits ? stopped : undefined);
    const loss = piped.shortfall.describe("stdin", complete);
    if (!this.automatic) return void (loss && alerts.warn(loss));
    if (loss) return new Failure(loss);
    if (receiverLeft && !waits && !complete) return new Failure("the peer went away before the end of stdin");
    if (piped.resets === 0) return undefined;
    return new Failure(
      `some of stdin may have been lost: the peer reset ${plural(piped.resets, "connection")}, and may not have read all that it had acknowledged`,
    );
  }

  /** A line from the prompt. It is never held for a connection that is yet to come. */
  typed(text: string, secret: boolean): void {
    const { toTerminal, framing } = this.context;
    const line = text + framing.lineEnding;
    // Only the connection knows which line a server's challenge has made secret.
    const forms = [this.audience.listeners()[0]?.log?.peek(line), this.redactor.sent(line)];
    if (!secret) toTerminal({ type: "entered", masked: forms.find((form) => form?.includes(MASK)) ?? text });
    this.offer((peer, options) => peer.writeLine(text, { ...options, secret }));
  }

  exact(bytes: Uint8Array): void {
    const chunk: Chunk = Buffer.from(bytes);
    if (!this.context.framing.sendsEndings) chunk.binary = Buffer.from(bytes);
    this.offer((peer, options) => peer.write(chunk, { ...options, whole: true }));
  }

  async sendFile(lines: string[]): Promise<void> {
    const { settings, events, alerts } = this.context;
    const peers = this.audience.listeners();
    if (peers.length === 0) return alerts.warn("not connected: the file was not sent");
    const counts = await Promise.all(
      peers.map((peer) => sendPaced(peer, lines, settings.scriptWait, () => this.loseTyped(peer))),
    );
    events.notice(`Sent ${Math.min(...counts)} of the file's ${plural(lines.length, "line")}`);
  }

  private offer(write: (peer: Peer, options: WriteOptions) => void): void {
    const { alerts } = this.context;
    const peers = this.audience.listeners();
    const delay = this.turns.take();
    if (peers.length === 0) alerts.warn("not connected: the line was not sent");
    for (const peer of peers) {
      const send = (): void => write(peer, { lost: () => this.loseTyped(peer) });
      if (peer.congested) alerts.warn("the peer has stopped reading: the line was not sent");
      else if (delay === 0) send();
      else
        void peer
          .wait(delay)
          .then((open) => (open ? send() : alerts.warnRarely("closed before --delay let every line be sent")));
    }
  }

  private loseTyped(peer: Peer): void {
    this.typedButLost.set(peer, (this.typedButLost.get(peer) ?? 0) + 1);
  }
}

/** Waits before each line, and returns how many were sent before the connection closed. */
export async function sendPaced(
  peer: Peer,
  lines: string[],
  waitMs: number,
  lost: (line: string) => void,
): Promise<number> {
  for (const [sent, line] of lines.entries()) {
    if (!(await peer.wait(waitMs)) || !peer.writable) return sent;
    await new Promise<void>((done) => peer.writeLine(line, { done, lost: () => lost(line) }));
  }
  return lines.length;
}
