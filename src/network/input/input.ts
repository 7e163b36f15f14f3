// The user's side of a conversation. It lasts as long as the run, and gives each connection in turn what is typed or piped.

import type { StdinKind } from "../../actor/messages.ts";
import { reconnects } from "../../actor/settings.ts";
import { EXIT_NETWORK, Failure } from "../../base/failure.ts";
import { formatDuration } from "../../base/units.ts";
import type { Connection } from "../connection/connection.ts";
import { progressCheck, watchForStall } from "../connection/timers.ts";
import type { Context } from "../context.ts";
import { Broadcast } from "./broadcast.ts";
import { Delivery } from "./delivery.ts";
import { Pacer } from "./pace.ts";
import { PipedInput } from "./piped-input.ts";
import { QuitAfter } from "./quit-after.ts";
import { TypedInput } from "./typed-input.ts";

const CUT_REQUEST =
  "the connection ended in the middle of a request; confab does not reconnect, as the rest would be taken for commands";

export class Input {
  readonly broadcast = new Broadcast();
  readonly typed: TypedInput;
  readonly piped: PipedInput;
  readonly delivery: Delivery;
  private readonly quitAfter: QuitAfter | undefined;

  constructor(
    private readonly context: Context,
    public stdin: StdinKind,
    /** Ends the run, as if the user had asked to leave. */
    private readonly quit: () => void,
  ) {
    const { traffic, ending } = context.settings;
    const pacer = new Pacer(traffic.pace);
    this.typed = new TypedInput(context, this.broadcast, pacer);
    this.piped = new PipedInput(context, stdin, this.broadcast, pacer, {
      allSent: () => this.passEndOn(),
      halted: quit,
    });
    this.delivery = new Delivery(context, this.piped);
    if (ending.quitAfter !== undefined)
      this.quitAfter = new QuitAfter(ending, context.clock, this.broadcast, this.piped, quit);
  }

  /** Whether stdin is a pipe or a file, and not a person. */
  get automatic(): boolean {
    return this.stdin === "pipe" || this.stdin === "file";
  }

  /** stdin has turned out to be no input at all, so no connection need wait for it. */
  withdraw(): void {
    this.stdin = "unused";
    for (const connection of this.broadcast.connections) if (connection.status.peerEnded) connection.close();
  }

  /** Gives the peer the user's input from now on. Resolves when it has closed, with what this one peer has missed. */
  async serve(connection: Connection): Promise<Failure | undefined> {
    const { settings, toTerminal } = this.context;
    const { piped } = this;
    this.delivery.welcome(connection);
    piped.welcome(connection);
    this.typed.welcome(connection);
    this.quitAfter?.welcome(connection);
    this.broadcast.join(connection);
    this.giveUpIfFrozen(connection);
    toTerminal({ type: "ready" });
    // As in Ncat, a client that comes after the end of stdin is not told of it.
    if (this.allIsSent) connection.endInput(settings.traffic.direction === "send-only" ? "close" : "nothing");

    await connection.closed;
    if (reconnects(settings.role)) {
      const { report, userLeft } = connection.status;
      const restIsOrphaned = report?.cutRequest && connection.ledger.tookStdin && !piped.ended;
      if (restIsOrphaned && this.automatic && !userLeft) return new Failure(CUT_REQUEST, EXIT_NETWORK, true);
      // All was sent and no answer is wanted, so there is nothing to connect again for.
      if (settings.ending.atEndOfInput === "close" && this.allIsSent) this.quit();
    }
    const missed = piped.carryOver?.lostTo(connection).describe("stdin", true);
    return missed && this.automatic ? new Failure(missed) : undefined;
  }

  /** After the last connection: what became of stdin. `stopped` resolves when the user asks to leave. */
  checkDelivery(stopped: Promise<void>): Promise<Failure | undefined> {
    return this.delivery.verdict(this.stdin, stopped);
  }

  private get allIsSent(): boolean {
    return this.piped.ended && !this.piped.flowing;
  }

  private passEndOn(): void {
    for (const connection of this.broadcast.connections) connection.endInput();
    void this.quitAfter?.inputEnded();
  }

  /**
   * -w limits the wait for the answer to a piped request, but that wait begins only once the request has arrived. A
   * frozen server takes no more when its buffer is full, so it is given up here. Only a -w that the user gave counts:
   * the default is too short a pause to give up a long import for.
   */
  private giveUpIfFrozen(connection: Connection): void {
    const { stall, atEndOfInput } = this.context.settings.ending;
    const { ledger, scope } = connection;
    if (stall.source !== "-w" || atEndOfInput !== "half-close" || !ledger.countsReplies) return;

    const hasProgressed = progressCheck(ledger);
    const isStalled = (): boolean => !hasProgressed() && ledger.stdinOutstanding;
    const why = `the server took nothing and answered nothing for ${formatDuration(stall.limitMs)}; -w waits longer`;
    const watch = watchForStall(scope.clock, stall.limitMs, isStalled, () => connection.fail(new Failure(why)));
    scope.onClose(() => watch.cancel());
  }
}
