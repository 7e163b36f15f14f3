import type { PageMessage, StdinKind } from "../../actor/messages.ts";
import { BorrowedPages } from "../../actor/page.ts";
import { isListener, reconnects, servesMany } from "../../actor/settings.ts";
import { IDLE_INPUT_MS } from "../../wire/ending.ts";
import type { Converter } from "../../wire/framing.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Countdown } from "../events/clock.ts";
import type { Broadcast, LineDelay } from "./broadcast.ts";
import { LossCount } from "./loss-count.ts";

/** To say how much was not delivered, the rest of stdin is counted for this long at most. */
const COUNTING_MS = 200;

/** While stdin keeps coming, the event loop would never turn to the sockets by itself. */
const TURN_MS = 4;

interface Piece {
  bytes: Buffer;
  /** Its page goes back, as credit for more, once the bytes have left. */
  borrowed?: boolean;
}

/** One write, and how many of those that it went to may still acknowledge it. `tail` is the least that any has lost. */
interface Sending {
  bytes: Buffer;
  startsLine: boolean;
  startsRequest: boolean;
  recipients: number;
  tail: number;
}

/** Takes stdin to the peers at their pace, and knows how much of it they acknowledged. */
export class PipedInput {
  readonly losses: LossCount;
  /** How many connections were reset after they had acknowledged some of stdin, which they may not have read. */
  resets = 0;
  /** All of stdin has been given to a connection. */
  ended = false;
  /** What is left of stdin begins, or may begin, in the middle of a request whose connection has ended. */
  cutRequest = false;
  private readonly converter: Converter;
  private readonly borrowed = new BorrowedPages();
  /** At most the pages that stdin has credit for, and what one connection left unacknowledged. */
  private readonly queue: Piece[] = [];
  private readonly unacknowledged: Buffer[] = [];
  private readonly lostByClient = new WeakMap<Connection, LossCount>();
  /** The connection that last got some of stdin. */
  private lastTaker: Connection | undefined;
  private stdinEnded = false;
  private pumping = false;
  private turnedAt = 0;
  /** Runs from the last time that the pipe brought something. */
  private idleness: Countdown | undefined;
  private idle = true;
  /** The last piece that was sent ended inside a line, which was too long to be held whole. */
  private midLine = false;
  private skippingLine = false;
  /** Set once there will be no more connections. */
  private onCounted: (() => void) | undefined;

  constructor(
    private readonly context: Context,
    private readonly kind: StdinKind,
    private readonly broadcast: Broadcast,
    private readonly lineDelay: LineDelay,
    private readonly onEnd: () => void,
  ) {
    this.losses = new LossCount(context.framing);
    this.converter = context.framing.stdinConverter((text) => context.alerts.warnRarely(text));
  }

  /** Whether stdin has more at hand, or is about to. */
  get flowing(): boolean {
    if (this.pumping || this.ended) return this.pumping;
    return this.kind === "file" || (this.kind === "pipe" && !this.idle);
  }

  /** Whether some of stdin has been read, and is waiting for a peer to take it. */
  get queued(): boolean {
    return this.pumping;
  }

  /** What one connection never acknowledged goes to the next. */
  private get carriesOver(): boolean {
    const reconnecting = reconnects(this.context.settings.role);
    return servesMany(this.context.settings.role) || reconnecting;
  }

  welcome(connection: Connection): void {
    // The source of a pipe gets time to start.
    if (!this.idleness) this.noteFlow();
    if (this.carriesOver) connection.scope.onClose(() => this.carryOver(connection));
  }

  /** A listener with -k sends stdin to each of its clients, so each has a count of its own. */
  lostTo(client: Connection): LossCount {
    const losses = this.lostByClient.get(client) ?? new LossCount(this.context.framing);
    this.lostByClient.set(client, losses);
    return losses;
  }

  page(page: PageMessage): void {
    const bytes = this.borrowed.open(page);
    // A slower client, or the next connection, may need the bytes after the page has gone back.
    const kept = this.carriesOver ? Buffer.from(bytes) : bytes;
    this.take({ bytes: this.converter.push(kept), borrowed: true });
  }

  end(): void {
    this.stdinEnded = true;
    this.take({ bytes: this.converter.flush() });
  }

  /**
   * There will be no more connections, so what is left of stdin is counted. With `stopped`, an idle stdin is
   * waited for until that resolves. Returns whether stdin was read to its end.
   */
  async countRest(stopped?: Promise<void>): Promise<boolean> {
    const counted = Promise.withResolvers<void>();
    const lost = Promise.withResolvers<void>();
    const { flowing } = this;
    this.onCounted = (): void => {
      if (this.losses.matters) lost.resolve();
      if (this.stdinEnded) counted.resolve();
    };
    for (const piece of this.queue.splice(0)) this.discard(piece);
    this.onCounted();
    if (stopped) await Promise.race([counted.promise, lost.promise, stopped]);
    if (flowing || this.losses.matters) await Promise.race([counted.promise, Bun.sleep(COUNTING_MS)]);
    if (!this.stdinEnded) this.take({ bytes: this.converter.flush() });
    return this.stdinEnded;
  }

  private noteFlow(): void {
    this.idle = false;
    this.idleness ??= this.context.clock.after(IDLE_INPUT_MS, () => {
      this.idle = true;
    });
    this.idleness.restart();
  }

  private take(piece: Piece): void {
    this.losses.offered(piece.bytes);
    if (this.onCounted) this.discard(piece);
    else {
      this.queue.push(piece);
      void this.pump();
    }
  }

  private discard({ bytes, borrowed }: Piece): void {
    this.losses.lost(bytes);
    if (borrowed) this.context.toTerminal({ type: "credit" });
    this.onCounted?.();
  }

  private async pump(): Promise<void> {
    if (this.pumping) return;
    this.pumping = true;
    for (let piece = this.queue[0]; piece; piece = this.queue[0]) {
      if (piece.bytes.length > 0) await this.sendSome();
      else if (this.queue.shift()?.borrowed) this.context.toTerminal({ type: "credit" });
    }
    this.pumping = false;
    this.noteFlow();
    if (!this.stdinEnded || this.ended || this.onCounted) return;
    this.ended = true;
    this.onEnd();
  }

  private async sendSome(): Promise<void> {
    const { settings, backpressure, framing } = this.context;
    if (settings.traffic.lineDelay) await Bun.sleep(this.lineDelay.nextWait());
    if (performance.now() - this.turnedAt > TURN_MS) {
      await new Promise(setImmediate);
      this.turnedAt = performance.now();
    }
    await backpressure.roomToSend();
    await this.broadcast.someone();
    // The queue may have changed during the wait.
    const piece = this.queue[0];
    [this.lastTaker] = this.broadcast.recipients();
    if (!piece || !this.lastTaker) return;
    const length = this.skippingLine
      ? piece.bytes.indexOf(framing.lineEnd) + 1 || Infinity
      : framing.pieceLength(piece.bytes);
    const bytes = piece.bytes.subarray(0, length);
    const startsLine = !this.midLine;
    piece.bytes = piece.bytes.subarray(bytes.length);
    this.midLine = framing.unit === "line" && bytes.at(-1) !== framing.lineEnd;
    if (this.skippingLine) {
      this.losses.lost(bytes);
      this.skippingLine = this.midLine;
      return;
    }
    const startsRequest = !this.lastTaker.status.requests?.unfinished;
    const sending = {
      bytes,
      startsLine,
      startsRequest,
      tail: Infinity,
      recipients: this.broadcast.recipients().length,
    };
    await this.broadcast.send(bytes, undefined, (tail, connection) => this.lose(sending, tail, connection));
  }

  private lose(sending: Sending, tail: number, connection: Connection): void {
    const { framing } = this.context;
    const { bytes, startsLine, startsRequest } = sending;
    const startOf = (unacknowledged: number): number => {
      const acknowledged = bytes.subarray(0, bytes.length - unacknowledged);
      // A line that arrived in part did not arrive.
      return framing.unit === "line" ? acknowledged.lastIndexOf(framing.lineEnd) + 1 : acknowledged.length;
    };
    if (!this.carriesOver) return void this.losses.lost(bytes.subarray(startOf(tail)));
    sending.tail = Math.min(sending.tail, tail);
    // What another client has, or may yet get, is only this one's loss.
    const from = --sending.recipients > 0 ? bytes.length : startOf(sending.tail);
    if (from > startOf(tail)) this.lostTo(connection).lost(bytes.subarray(startOf(tail), from));
    if (from === bytes.length || this.unacknowledged.push(bytes.subarray(from)) > 1) return;
    this.midLine = from === 0 && !startsLine;
    this.cutRequest = from === 0 ? !startsRequest : connection.status.requests?.anyHadParts === true;
  }

  /** The next connection starts with what nobody acknowledged, and at a whole line. */
  private carryOver(connection: Connection): void {
    const { wasReset, outbox, requests } = connection.status;
    // A peer that closes on data that it has acknowledged but not read resets the connection.
    if (wasReset && connection === this.lastTaker && outbox.acknowledged > 0 && !isListener(this.context.settings.role))
      this.resets++;
    if (this.broadcast.recipients().length === 0) this.skippingLine = this.midLine;
    if (this.unacknowledged.length === 0) {
      this.cutRequest = requests?.unfinished === true && !this.ended;
      return;
    }
    this.queue.unshift(...this.unacknowledged.splice(0).map((bytes) => ({ bytes })));
    this.ended = false;
    void this.pump();
  }
}
