import type { StdinKind } from "../../actor/messages.ts";
import { isListener, servesMany } from "../../actor/settings.ts";
import { Failure } from "../../base/failure.ts";
import { formatDuration, plural } from "../../base/units.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Countdown } from "../events/clock.ts";
import type { Broadcast } from "./broadcast.ts";
import type { PipedInput } from "./piped-input.ts";

/** What became of stdin: whether the peers acknowledged all of it and answered it, and what confab had to guess. */
export class Delivery {
  private last: Connection | undefined;
  private readonly missing = { count: 0, exact: true, overdue: false, left: false };

  constructor(
    private readonly context: Context,
    private readonly piped: PipedInput,
  ) {}

  /** To be called for each connection that gets stdin. */
  follow(connection: Connection): void {
    const { status } = connection;
    this.last = connection;
    connection.scope.onClose(() => {
      const { count, exact } = status.ending.owed;
      // Requests that were not acknowledged are reported as such, or are sent again.
      if (count === 0 || status.outbox.outstanding) return;
      this.missing.count += count;
      this.missing.exact &&= exact;
      this.missing.overdue ||= status.ending.took("awaiting-replies", "timeout");
      this.missing.left = status.lastState === "leaving";
    });
  }

  /** After the last connection. `stopped` resolves when the user asks to leave. */
  async verdict(stdin: StdinKind, stopped: Promise<void>): Promise<Failure | undefined> {
    const { settings, alerts } = this.context;
    const { piped, last } = this;
    if (!last || stdin === "prompt" || stdin === "unused") return undefined;
    const { lastState, state, error } = last.status;
    const receiverLeft = lastState === "receiver" && state === "done" && !servesMany(settings.role);
    const waits = settings.ending.atPeerEnd === "wait for stdin" || (receiverLeft && !error);
    const complete = await piped.countRest(waits ? stopped : undefined);
    const loss = piped.losses.describe("stdin", complete) ?? this.describeMissing();
    if (stdin === "terminal") return void (loss && alerts.warn(loss));
    if (loss) return new Failure(loss);
    // A peer that took nothing and said nothing was only looking whether the port is open.
    if (receiverLeft && !waits && !complete && piped.losses.anyOffered)
      return new Failure("the peer went away before the end of stdin");
    if (piped.resets > 0)
      return new Failure(
        `some of stdin may have been lost: the peer reset ${plural(piped.resets, "connection")}, and may not have read all that it had acknowledged`,
      );
    this.explainGuesses(last, complete);
    return undefined;
  }

  private describeMissing(): string | undefined {
    const { quitAfter, stall } = this.context.settings.ending;
    const { count, exact, overdue, left } = this.missing;
    // -q 0 asks for no replies.
    if (count === 0 || quitAfter === 0) return undefined;
    const why = overdue
      ? `the server was silent for ${formatDuration(stall.limitMs)}; -w waits longer`
      : left && quitAfter
        ? `-q ended the run after ${formatDuration(quitAfter)}`
        : "the connection ended before the server had answered every request";
    return `${exact ? "" : "at least "}${count} ${count === 1 ? "reply is" : "replies are"} missing: ${why}`;
  }

  private explainGuesses({ status, link }: Connection, stdinEnded: boolean): void {
    const { settings, framing, alerts, events } = this.context;
    const { ending } = status;
    if (!stdinEnded && ending.took("goodbye", "idle") && !servesMany(settings.role) && !link.websocket) {
      const advice = isListener(settings.role) ? "-k keeps listening" : "-k waits for the end of stdin";
      const text = `the peer stopped sending while stdin was idle, so confab left without the rest of stdin; ${advice}`;
      if (framing.unit === "line") alerts.warn(text);
      else events.notice(text, 0, 1);
    }
    const heardNothing = ending.unanswered || !this.piped.losses.anyOffered;
    if (
      link.websocket &&
      ending.took("awaiting-quiet", "finished") &&
      heardNothing &&
      settings.traffic.direction !== "send-only"
    )
      alerts.warn(
        "confab left because stdin had ended and the server was silent for 2 s; -q TIME waits longer, and --no-shutdown stays connected",
      );
  }
}

const POLL_MS = 10;

/** -q. Its clock starts once the peers have acknowledged all of stdin, and runs only while confab reads them. */
export class QuitAfter {
  private stall: Countdown | undefined;
  private started = false;

  constructor(
    private readonly context: Context,
    private readonly ms: number,
    private readonly broadcast: Broadcast,
    private readonly hasQueued: () => boolean,
    private readonly quit: () => void,
  ) {}

  /** From now on, a peer that is owed input and takes none of it for -w is given up. */
  watchForStall(): void {
    const { clock, settings } = this.context;
    const checks = 10;
    let [before, unchanged] = [-1, 0];
    this.stall ??= clock.after(settings.ending.stall.limitMs / checks, () => {
      const taken = [...this.broadcast.connections].reduce((sum, { status }) => sum + status.outbox.acknowledged, 0);
      unchanged = taken === before && this.undelivered ? unchanged + 1 : 0;
      before = taken;
      if (unchanged < checks) this.stall?.restart();
      else this.quit();
    });
  }

  async inputEnded(): Promise<void> {
    if (this.started) return;
    this.started = true;
    this.watchForStall();
    for (let ms = 0; this.undelivered; ms = Math.min(ms + 1, POLL_MS)) await Bun.sleep(ms);
    this.stall?.cancel();
    this.context.clock.after(this.ms, this.quit);
  }

  private get undelivered(): boolean {
    return this.hasQueued() || [...this.broadcast.connections].some(({ status }) => status.outbox.outstanding);
  }
}
