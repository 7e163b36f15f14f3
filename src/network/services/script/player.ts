import { describedBinary } from "../../../base/units.ts";
import type { Step } from "../../../wire/script/parse.ts";
import type { Action, Fault, Stepper } from "../../../wire/script/stepper.ts";
import type { Connection } from "../../connection/connection.ts";
import { secure } from "../../connection/start-tls.ts";
import type { Context } from "../../context.ts";

/** During a sleep, reading pauses once this much is waiting for the script. */
const MAX_QUEUED_LENGTH = 4 << 20;

/** Carries out one stepper's actions on one connection, and leaves the connection's handlers as it found them. */
export class ScriptPlayer {
  private readonly outcome = Promise.withResolvers<Fault | undefined>();
  readonly ended = this.outcome.promise;
  /** The first line that the peer never acknowledged. It is known once the connection is over. */
  undelivered: Step | undefined;
  private lineEnding: string;
  private timed: Step | undefined;
  private cancelTimer = (): void => {};
  private readonly restore: () => void;

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    private readonly stepper: Stepper,
    visible: (line: string) => boolean = () => true,
  ) {
    const { log, onData, onEnd, flowing } = connection;
    this.lineEnding = context.framing.lineEnding;
    const closed = (): void => {
      stepper.closed();
      this.act();
    };
    const forget = connection.onClose(() => queueMicrotask(closed));
    const line = (text: string): boolean => {
      stepper.line(text, visible(text));
      return stepper.over;
    };
    log?.follow({ secrets: stepper.secrets, line, needles: () => stepper.needles });
    // This runs after a whole read has been logged, so what is sent is logged after it.
    connection.onData = () => {
      stepper.partial(log?.unterminated ?? "");
      this.act();
    };
    connection.onEnd = closed;
    connection.flowing = () => true;
    this.restore = (): void => {
      forget();
      log?.follow({ secrets: stepper.secrets });
      Object.assign(connection, { onData, onEnd, flowing });
    };
    this.act();
    connection.start();
  }

  private act(): void {
    const { connection, stepper } = this;
    const actions = stepper.take();
    const fault = actions.find((action) => action.kind === "end")?.fault;
    // Text that came behind the go-ahead cancels the upgrade.
    for (const action of actions) if (!fault || action.kind !== "starttls") void this.carryOut(action);
    connection.hold("script", !stepper.over && stepper.queuedLength > MAX_QUEUED_LENGTH);
    if (stepper.step === this.timed) return;
    this.timed = stepper.step;
    this.startTimer();
  }

  private startTimer(): void {
    const { connection, stepper } = this;
    this.cancelTimer();
    if (!stepper.step) return;
    this.cancelTimer = connection.after(stepper.timeoutMs, () => {
      // The line may be among those that are not being read.
      if (connection.held) return this.startTimer();
      stepper.timedOut();
      this.act();
    });
  }

  private async carryOut(action: Action): Promise<void> {
    const { connection, context, stepper } = this;
    switch (action.kind) {
      case "send": {
        const lost = (): void => {
          this.undelivered ??= action.step;
        };
        const ending = action.unterminated && context.framing.sendsEndings ? "" : this.lineEnding;
        const bytes = context.codec.encode(action.text + ending);
        const binary = context.framing.sendsEndings ? undefined : describedBinary(action.text);
        return connection.write(Object.assign(bytes, { binary }), { lost, whole: action.unterminated });
      }
      case "crlf":
        this.lineEnding = "\r\n";
        return;
      case "close":
        return connection.close();
      case "end":
        this.restore();
        return this.outcome.resolve(action.fault);
      case "sleep":
        await connection.wait(action.ms);
        break;
      case "starttls":
        // If this is the last step, what comes next is for whoever follows.
        connection.hold("not started", true);
        // The failure is the connection's own by now.
        if (!(await secure(connection, context))) return this.outcome.resolve(undefined);
    }
    stepper.resume();
    this.act();
    if (!stepper.over) connection.start();
  }
}
