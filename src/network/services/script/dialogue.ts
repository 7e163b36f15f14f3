import { describedBinary } from "../../../base/units.ts";
import { bytesAsText, encodeWithBytes } from "../../../text/encoding.ts";
import { linesAreMessages } from "../../../wire/framing.ts";
import type { Incoming } from "../../../wire/incoming.ts";
import type { Side, Step } from "../../../wire/script/parse.ts";
import { hasBytes, splitAtNewlines } from "../../../wire/script/parse.ts";
import type { Action, Fault } from "../../../wire/script/stepper.ts";
import { Stepper } from "../../../wire/script/stepper.ts";
import type { Values } from "../../../wire/script/template.ts";
import type { Connection } from "../../connection/connection.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import { startTls } from "../../connection/start-tls.ts";
import type { Context } from "../../context.ts";
import { expiringWithin } from "../../links/tls/explain.ts";
import { type RecentLines, StepperInput } from "./stepper-input.ts";

/** During a sleep, reading pauses once this much is waiting for the script. */
const MAX_QUEUED_LENGTH = 4 << 20;

export interface DialogueOptions {
  /** The default is the client. */
  side?: Side;
  values?: Values;
  /** A line that fails this is no business of the script's. */
  visible?: (line: string) => boolean;
  /** The consumer that follows the script. It sees what arrives meanwhile, so that its automatic replies go on. */
  next?: LineConsumer;
  more?: () => Step[];
}

export interface DialogueResult {
  /** Why the dialogue did not hold, if it did not. */
  fault: Fault | undefined;
  /** The last lines that it saw or sent, for a report. */
  recent: RecentLines;
  /** The time limit of the step that it ended on. */
  timeoutMs: number;
  /** The first step whose line the peer never acknowledged. That is known only once the connection is over. */
  undelivered(): Step | undefined;
}

/**
 * Plays the steps of a script on a connection, and then hands the connection to `options.next`, if there is one.
 * Logins, STARTTLS and the user's scripts all run through here.
 */
export async function runDialogue(
  connection: Connection,
  context: Context,
  steps: Step[],
  options: DialogueOptions,
): Promise<DialogueResult> {
  const player = new ScriptPlayer(connection, context, steps, options);
  const fault = await player.finished;
  if (options.next) connection.handTo(options.next);
  const { input, stepper } = player;
  return { fault, recent: input.recent, timeoutMs: stepper.timeoutMs, undelivered: () => player.undelivered };
}

/** A connection's consumer while a script runs: it gives the stepper what arrives, and carries out its actions. */
class ScriptPlayer implements LineConsumer {
  private readonly outcome = Promise.withResolvers<Fault | undefined>();
  readonly finished = this.outcome.promise;
  readonly stepper: Stepper;
  readonly input: StepperInput;
  /** A goodbye must not end the connection well before the script's verdict is known. */
  readonly hasMoreToSend = true;
  readonly takes = "lines";
  /** The first line that the peer never acknowledged. It is known once the connection is over. */
  undelivered: Step | undefined;
  private readonly next: LineConsumer | undefined;
  private done = false;
  private lineEnding: string;
  private timed: Step | undefined;
  private cancelTimer = (): void => {};

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    steps: Step[],
    { side = "client", values = new Map(), visible, next, more }: DialogueOptions,
  ) {
    const { framing, codec } = context;
    const messages = linesAreMessages(framing);
    const bytes = !messages && steps.some(hasBytes);
    const view = bytes ? (literal: string): string => bytesAsText(encodeWithBytes(literal, codec)) : undefined;
    this.stepper = new Stepper(messages ? steps : splitAtNewlines(steps, side), side, values, view, more);
    const joinsCuts = steps.some(({ kind }) => kind === "forbid");
    this.input = new StepperInput(this.stepper, { visible, messages, bytes, joinsCuts });
    this.lineEnding = framing.lineEnding;
    this.next = next;
    void this.finished.then(connection.scope.onClose(() => queueMicrotask(() => this.ended())));
    connection.handTo(this);
    this.act();
  }

  preview(incoming: Incoming): void {
    this.input.give(incoming);
    this.shareSecrets();
  }

  received(incoming: Incoming): void {
    this.next?.received(incoming);
    this.act();
  }

  sent(masked: string): void {
    if (!this.done) this.input.recent.add("send", masked);
  }

  ended(): void {
    this.input.end();
    this.act();
  }

  private shareSecrets(): void {
    const known = this.context.redactor.secretsOf(this.connection.id);
    for (const secret of this.stepper.secrets) known.add(secret, "script");
  }

  private act(): void {
    const { connection, stepper } = this;
    if (this.done) return;
    this.shareSecrets();
    const actions = stepper.take();
    const fault = actions.find((action) => action.kind === "end")?.fault;
    // Lines in a row leave together, as a real peer's do. Python's imaplib hangs up between the last two.
    const { stream } = connection.link;
    stream.cork();
    for (const action of actions) {
      if (action.kind !== "send" && action.kind !== "ending") stream.uncork();
      // Text that came behind the go-ahead cancels the upgrade.
      if (!fault || action.kind !== "starttls") void this.carryOut(action);
    }
    stream.uncork();
    connection.pauseReading(!stepper.over && stepper.queuedLength > MAX_QUEUED_LENGTH);
    if (stepper.step === this.timed) return;
    this.timed = stepper.step;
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
      case "send":
        return this.send(action);
      case "ending":
        this.lineEnding = action.ending;
        return;
      case "close":
        return connection.close();
      case "end":
        return this.finish(action.fault);
      case "sleep":
        await connection.scope.sleep(action.ms);
        if (!connection.status.open) this.input.end();
        stepper.resume();
        break;
      case "cert-valid":
        // Not from inside the list of actions that this one is in.
        await undefined;
        stepper.resume(expiringWithin(action.ms, connection.link.tls?.chain() ?? []));
        break;
      case "starttls":
        // If this is the last step, what comes next is for whoever follows.
        connection.handTo(undefined);
        // The failure is the connection's own by now.
        if (!(await startTls(connection, context, { afterPrompt: true }))) return this.finish(undefined);
        stepper.resume();
        if (!stepper.over) connection.handTo(this);
    }
    this.act();
  }

  private send({ step, text, unterminated, answersPrompt }: Action & { kind: "send" }): void {
    const { framing, codec } = this.context;
    const lost = (): void => {
      this.undelivered ??= step;
    };
    const binary = !linesAreMessages(framing)
      ? undefined
      : hasBytes(step)
        ? encodeWithBytes(text, codec)
        : describedBinary(text);
    const chunk = binary ? framing.exact(binary) : framing.line(text, unterminated ? "" : this.lineEnding);
    // A line that ends in a lone CR would otherwise wait for an LF to be logged.
    const whole = unterminated || (this.lineEnding === "\r" && framing.lineEnding !== "\r");
    this.connection.send(chunk, { lost, whole, answersPrompt });
  }

  private finish(fault: Fault | undefined): void {
    this.done = true;
    this.outcome.resolve(fault);
  }
}
