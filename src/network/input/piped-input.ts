// Takes stdin to the peers, at their pace and in its turn.
//
// The main thread reads stdin into pages of shared memory, and gets each page back once its bytes have left. So a slow
// peer slows the reading of stdin, and nothing piles up. What is left when the run ends is counted, for the report.

import type { PageMessage, StdinKind } from "../../actor/messages.ts";
import { BorrowedPages } from "../../actor/page.ts";
import { reconnects, servesMany } from "../../actor/settings.ts";
import { IDLE_INPUT_MS } from "../../wire/ending.ts";
import type { Converter } from "../../wire/framing.ts";
import type { RefusedBody } from "../../wire/ledger.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Countdown } from "../events/clock.ts";
import type { Broadcast } from "./broadcast.ts";
import { CarryOver, type SharedWrite, startOfLoss } from "./carry-over.ts";
import { LossCount } from "./loss-count.ts";
import { EventLoopTurns, type Pacer } from "./pace.ts";
import { waitForTurn } from "./turns.ts";

/** To say how much was not delivered, the rest of stdin is counted for this long at most. It may have no end. */
const COUNTING_MS = 200;

/** Some of stdin, converted for the peer. */
interface Piece {
  bytes: Buffer;
  /** Its page goes back to the main thread, as credit for more, once the bytes have left. */
  borrowed?: boolean;
}

/** Where the bytes at the head of the queue stand in their line. */
type LinePosition =
  | "line start"
  /** The line was too long to be held whole, so its start has been sent. */
  | "mid-line"
  /** That start went to a connection that has ended. The rest would pass for a line of its own, so it is dropped. */
  | "orphaned rest";

export interface PipedInputListener {
  /** All of stdin has been given to a connection. */
  allSent(): void;
  /** No more of stdin will be sent, so the run should end. */
  halted(): void;
}

export class PipedInput {
  readonly losses: LossCount;
  /** Undefined if what one connection misses cannot go to another. */
  readonly carryOver: CarryOver | undefined;
  /** All of stdin has been given to a connection. */
  ended = false;
  /** Set if the rest of stdin is not sent, because it begins with the body of this refused request. */
  refusedBody: RefusedBody | undefined;

  private readonly converter: Converter;
  private readonly borrowed = new BorrowedPages();
  private readonly eventLoop = new EventLoopTurns();
  /** It holds at most the pages that stdin has credit for, and what one connection left unacknowledged. */
  private readonly queue: Piece[] = [];
  private position: LinePosition = "line start";
  private stdinEnded = false;
  private pumping = false;
  /** Whether the pipe has brought nothing for a while, and the countdown to that. */
  private idle = true;
  private idleTimer: Countdown | undefined;
  /** Set once there will be no more connections. It is called each time that more of stdin has been counted. */
  private onCounted: (() => void) | undefined;

  constructor(
    private readonly context: Context,
    private readonly kind: StdinKind,
    private readonly broadcast: Broadcast,
    private readonly pacer: Pacer,
    private readonly listener: PipedInputListener,
  ) {
    const { framing, settings, alerts } = context;
    this.losses = new LossCount(framing);
    this.converter = framing.stdinConverter((text) => alerts.warnRarely(text));
    if (servesMany(settings.role) || reconnects(settings.role)) this.carryOver = new CarryOver(framing);
  }

  /** Whether stdin has more at hand, or is about to. */
  get flowing(): boolean {
    if (this.pumping) return true;
    if (this.ended) return false;
    return this.kind === "file" || (this.kind === "pipe" && !this.idle);
  }

  /** Whether some of stdin has been read, and is waiting for a peer to take it. */
  get queued(): boolean {
    return this.pumping;
  }

  /** To be called for each connection that is to get stdin. */
  welcome(connection: Connection): void {
    // The program at the other end of a pipe gets time to start.
    if (!this.idleTimer) this.noteFlow();
    if (this.carryOver) connection.scope.onClose(() => this.requeue());
  }

  /** Takes the next page of stdin. */
  page(page: PageMessage): void {
    const bytes = this.borrowed.open(page);
    // A slower client, or the next connection, may need the bytes after the page has gone back.
    const kept = this.carryOver ? Buffer.from(bytes) : bytes;
    const converted = this.converter.push(kept);
    this.take({ bytes: converted, borrowed: true });
  }

  /** stdin has ended. */
  end(): void {
    this.stdinEnded = true;
    this.take({ bytes: this.converter.flush() });
  }

  /**
   * There will be no more connections, so what is left of stdin is counted. With `stopped`, an idle stdin is waited for
   * until that resolves. Returns whether stdin was read to its end.
   */
  async countRest(stopped?: Promise<void>): Promise<boolean> {
    const reachedEnd = Promise.withResolvers<void>();
    const foundLoss = Promise.withResolvers<void>();
    const wasFlowing = this.flowing;
    this.onCounted = (): void => {
      // Blank lines do not matter.
      if (this.losses.matters) foundLoss.resolve();
      if (this.stdinEnded) reachedEnd.resolve();
    };
    for (const piece of this.queue.splice(0)) this.discard(piece);
    this.onCounted();

    if (stopped) await Promise.race([reachedEnd.promise, foundLoss.promise, stopped]);
    if (wasFlowing || this.losses.matters) await Promise.race([reachedEnd.promise, Bun.sleep(COUNTING_MS)]);
    if (!this.stdinEnded) this.take({ bytes: this.converter.flush() });
    return this.stdinEnded;
  }

  private noteFlow(): void {
    this.idle = false;
    this.idleTimer ??= this.context.clock.after(IDLE_INPUT_MS, () => {
      this.idle = true;
    });
    this.idleTimer.restart();
  }

  private take(piece: Piece): void {
    this.losses.offered(piece.bytes);
    if (this.onCounted) {
      this.discard(piece);
      return;
    }
    this.queue.push(piece);
    void this.pump();
  }

  private discard({ bytes, borrowed }: Piece): void {
    this.losses.lost(bytes);
    if (borrowed) this.context.toTerminal({ type: "credit" });
    this.onCounted?.();
  }

  /** Sends until the queue is empty. Only one pump runs at a time. */
  private async pump(): Promise<void> {
    if (this.pumping) return;
    this.pumping = true;
    for (let piece = this.queue[0]; piece; piece = this.queue[0]) {
      // The pump stays marked as running, so it is never started again.
      if (this.refusedBody) return;
      if (piece.bytes.length > 0) {
        await this.sendSome();
        continue;
      }
      this.queue.shift();
      if (piece.borrowed) this.context.toTerminal({ type: "credit" });
    }
    this.pumping = false;
    this.noteFlow();

    if (!this.stdinEnded || this.ended || this.onCounted) return;
    this.ended = true;
    this.listener.allSent();
  }

  /** Waits until the next write is due, and makes it if the ledger agrees. */
  private async sendSome(): Promise<void> {
    const { settings, backpressure, framing } = this.context;
    await this.eventLoop.giveIfDue();
    await backpressure.roomToSend();
    await this.broadcast.someone();
    const waitMs = this.pacer.nextWait();
    if (waitMs > 0) await Bun.sleep(waitMs);

    // Both the queue and the recipients may have changed during those waits.
    const piece = this.queue[0];
    const [connection] = this.broadcast.recipients();
    if (!piece || !connection || piece.bytes.length === 0) return;
    if (this.position === "orphaned rest") return this.dropRestOfLine(piece);

    // To ask the first recipient is enough. Only a client takes turns, and it has just one.
    const permission = connection.ledger.next(piece.bytes.subarray(0, framing.pieceLength(piece.bytes)));
    switch (permission.kind) {
      case "send":
        return this.write(piece, permission.length);
      case "wait for the server": {
        const { limitMs } = settings.ending.stall;
        const shortWaitMs = protocolNamed(settings.traffic.protocol)?.replyWaitMs ?? limitMs;
        return waitForTurn(connection, permission.doubtful ? Math.min(shortWaitMs, limitMs) : limitMs);
      }
      case "stop":
        this.refusedBody = permission.refusal;
        return this.listener.halted();
    }
  }

  private write(piece: Piece, length: number): Promise<void> {
    const { framing } = this.context;
    const bytes = piece.bytes.subarray(0, length);
    const write: SharedWrite = {
      bytes,
      startsLine: this.position === "line start",
      recipients: this.broadcast.recipients().length,
      // Each loss that is reported lowers this.
      missedByAll: Infinity,
    };
    piece.bytes = piece.bytes.subarray(length);
    this.position = framing.unit === "line" && bytes.at(-1) !== framing.lineEnd ? "mid-line" : "line start";

    const lost = (tail: number, connection: Connection): void => {
      if (this.carryOver) this.carryOver.lost(write, tail, connection);
      else this.losses.lost(bytes.subarray(startOfLoss(bytes, tail, framing)));
    };
    return this.broadcast.send(bytes, { owner: "stdin", lost });
  }

  private dropRestOfLine(piece: Piece): void {
    const lineEnd = piece.bytes.indexOf(this.context.framing.lineEnd);
    const length = lineEnd < 0 ? piece.bytes.length : lineEnd + 1;
    this.losses.lost(piece.bytes.subarray(0, length));
    piece.bytes = piece.bytes.subarray(length);
    if (lineEnd >= 0) this.position = "line start";
  }

  /** A connection has ended. The next one starts with what nobody acknowledged, and at a whole line. */
  private requeue(): void {
    const unacknowledged = this.carryOver?.take();
    if (unacknowledged) this.position = unacknowledged.startsMidLine ? "mid-line" : "line start";
    if (this.position === "mid-line" && this.broadcast.recipients().length === 0) this.position = "orphaned rest";
    if (!unacknowledged) return;

    this.queue.unshift(...unacknowledged.pieces.map((bytes) => ({ bytes })));
    this.ended = false;
    void this.pump();
  }
}
