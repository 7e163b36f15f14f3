import { describeBinary, describedBinary } from "../../../base/units.ts";
import { finder } from "../../../text/needles.ts";
import type { Run } from "../../../text/run.ts";
import { LF } from "../../../text/run.ts";
import type { Incoming } from "../../../wire/incoming.ts";
import { eachLine, MAX_PROMPT_BYTES } from "../../../wire/incoming.ts";
import type { Step } from "../../../wire/script/parse.ts";
import type { Action, Fault, Stepper } from "../../../wire/script/stepper.ts";
import type { Connection } from "../../connection/connection.ts";
import type { Consumer } from "../../connection/consumer.ts";
import { startTls } from "../../connection/start-tls.ts";
import type { Context } from "../../context.ts";
import { RecentLines } from "./recent-lines.ts";

/** During a sleep, reading pauses once this much is waiting for the script. */
const MAX_QUEUED_LENGTH = 4 << 20;

export interface PlayerOptions {
  /** A line that fails this is no business of the script's. */
  visible?: (line: string) => boolean;
  /** The consumer that follows the script. It sees what arrives meanwhile, so that its automatic replies go on. */
  next?: Consumer;
}

/** A connection's consumer while a script runs: it gives the stepper what arrives, and carries out its actions. */
export class ScriptPlayer implements Consumer {
  private readonly outcome = Promise.withResolvers<Fault | undefined>();
  readonly finished = this.outcome.promise;
  readonly recent = new RecentLines();
  /** A goodbye must not end the connection well before the script's verdict is known. */
  readonly hasMoreToSend = true;
  readonly atPeerEnd: Consumer["atPeerEnd"];
  /** The first line that the peer never acknowledged. It is known once the connection is over. */
  undelivered: Step | undefined;
  private done = false;
  private lineEnding: string;
  private timed: Step | undefined;
  private cancelTimer = (): void => {};

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    private readonly stepper: Stepper,
    private readonly options: PlayerOptions = {},
  ) {
    this.lineEnding = context.framing.lineEnding;
    this.atPeerEnd = options.next?.atPeerEnd;
    this.shareSecrets();
    void this.finished.then(connection.scope.onClose(() => queueMicrotask(() => this.ended())));
    connection.handTo(this);
    this.act();
  }

  preview(incoming: Incoming): void {
    switch (incoming.kind) {
      case "lines":
        if (!this.skips(incoming.run)) eachLine(incoming, undefined, (text) => this.line(text));
        break;
      case "waiting":
        this.stepper.partial(incoming.startsMidLine ? "" : incoming.text(MAX_PROMPT_BYTES));
        break;
      case "message":
        if (incoming.lines) eachLine(incoming.lines, undefined, (text) => this.line(text));
        else this.line(describeBinary(incoming.payload));
        break;
      case "bytes":
    }
    this.shareSecrets();
  }

  received(incoming: Incoming): void {
    this.options.next?.received(incoming);
    this.act();
  }

  sent(masked: string): void {
    if (!this.done) this.recent.add("send", masked);
  }

  ended(): void {
    this.stepper.closed();
    this.act();
  }

  private shareSecrets(): void {
    const known = this.context.gate.secretsOf(this.connection.id);
    for (const secret of this.stepper.secrets) known.add(secret, "script");
  }

  private line(text: string): void {
    if (this.stepper.over) return;
    this.recent.add("recv", text);
    this.stepper.line(text, this.options.visible?.(text));
  }

  /** Passes over a run in which no line can matter to the script. */
  private skips({ parts }: Run): boolean {
    const { needles } = this.stepper;
    const last = parts.at(-1);
    if (!needles || last?.at(-1) !== LF || parts.some((part) => finder(part, needles)(0) < part.length)) return false;
    this.recent.addTail(last);
    this.stepper.partial("");
    return true;
  }

  private act(): void {
    const { connection, stepper } = this;
    if (this.done) return;
    this.shareSecrets();
    const actions = stepper.take();
    const fault = actions.find((action) => action.kind === "end")?.fault;
    // Text that came behind the go-ahead cancels the upgrade.
    for (const action of actions) if (!fault || action.kind !== "starttls") void this.carryOut(action);
    connection.pauseReading(!stepper.over && stepper.queuedLength > MAX_QUEUED_LENGTH);
    if (stepper.step === this.timed) return;
    this.timed = stepper.step;
    this.startTimer();
  }

  private startTimer(): void {
    const { connection, stepper } = this;
    this.cancelTimer();
    if (!stepper.step) return;
    this.cancelTimer = connection.scope.after(stepper.timeoutMs, () => {
      stepper.timedOut();
      this.act();
    });
  }

  private async carryOut(action: Action): Promise<void> {
    const { connection, context, stepper } = this;
    switch (action.kind) {
      case "send": {
        const { step, text, unterminated } = action;
        const lost = (): void => {
          this.undelivered ??= step;
        };
        const { framing } = context;
        const binary = framing.sendsEndings ? undefined : describedBinary(text);
        const chunk = binary ? framing.exact(binary) : framing.line(text, unterminated ? "" : this.lineEnding);
        return connection.send(chunk, { lost, whole: unterminated });
      }
      case "crlf":
        this.lineEnding = "\r\n";
        return;
      case "close":
        return connection.close();
      case "end":
        return this.finish(action.fault);
      case "sleep":
        await connection.scope.sleep(action.ms);
        break;
      case "starttls":
        // If this is the last step, what comes next is for whoever follows.
        connection.handTo(undefined);
        // The failure is the connection's own by now.
        if (!(await startTls(connection, context))) return this.finish(undefined);
    }
    stepper.resume();
    if (action.kind === "starttls" && !stepper.over) connection.handTo(this);
    this.act();
  }

  private finish(fault: Fault | undefined): void {
    this.done = true;
    this.outcome.resolve(fault);
  }
}
