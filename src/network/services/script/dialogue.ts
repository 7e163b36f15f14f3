// Plays a script on a live connection. A script is a list of steps, such as a line to send or a line to expect. The
// user's scripts, the protocols' logins and their STARTTLS exchanges are all played here.
//
// The rules are in the stepper, a state machine with no I/O: it is given what arrives, and answers with actions. This
// file carries the actions out, and runs the timers.

import { parseBinaryDescription } from "../../../base/units.ts";
import { bytesAsText, type Codec, encodeWithBytes } from "../../../text/encoding.ts";
import { type Framing, linesAreMessages } from "../../../wire/framing.ts";
import type { Chunk, Incoming } from "../../../wire/incoming.ts";
import type { Action, Fault } from "../../../wire/script/actions.ts";
import { hasBytes, type Side, type Step, splitAtNewlines } from "../../../wire/script/parse.ts";
import { Stepper } from "../../../wire/script/stepper.ts";
import type { Values } from "../../../wire/script/template.ts";
import type { Redactor } from "../../../wire/secrets/redactor.ts";
import type { Connection } from "../../connection/connection.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import { startTls } from "../../connection/start-tls.ts";
import type { Context } from "../../context.ts";
import { expiringWithin } from "../../links/tls/explain.ts";
import { DEFAULT_MATCHED_LENGTH, type RecentLines, StepperInput } from "./stepper-input.ts";

/**
 * Lines that come while a script sleeps are queued for its later steps. Reading pauses once the queue holds this much
 * text. That bounds the memory, at the price that automatic replies then wait for the end of the sleep too.
 */
const MAX_QUEUED_LENGTH = 4 << 20;

/**
 * A drain reads what has come already, and does not wait for more. One round is long enough for the event loop to read
 * the socket. The number of rounds is bounded, because a peer may never stop sending.
 */
const DRAIN_ROUND_MS = 5;
const MAX_DRAIN_ROUNDS = 40;

/** How a script is played. */
export interface DialogueOptions {
  /** The side whose lines we send. The default is the client. */
  side?: Side;
  /** The values of the script's {{names}}. */
  values?: Values;
  /** Returns false for a line that the script is to pass over. A `!` step, which forbids a text, still sees it. */
  visible?: (line: string) => boolean;
  /** Who gets the connection after the script. It also sees what arrives meanwhile, so its automatic replies go on. */
  next?: LineConsumer;
  /** Is asked for further steps whenever the steps run out, and returns none to end the script. */
  more?: () => Step[];
  /** The longest line that a step matches whole, if the user has set one. */
  maxLineLength?: number;
}

/** How a script ended. */
export interface DialogueResult {
  /** Why the script failed. It is undefined if the script passed. */
  fault: Fault | undefined;
  /** The last lines that the script saw or sent, for a report. */
  recent: RecentLines;
  /** The time limit of the step that the script ended on. */
  timeoutMs: number;
  /** The step that matched a last line with no ending, if one did. */
  matchedUnendedLine: Step | undefined;
  /** The first step whose line the peer never acknowledged. That is known only once the connection is over. */
  undelivered(): Step | undefined;
}

/** Plays the steps on a connection, and then hands the connection to `options.next`, if there is one. */
export async function runDialogue(
  connection: Connection,
  context: Context,
  steps: Step[],
  options: DialogueOptions,
): Promise<DialogueResult> {
  const { framing, codec, redactor } = context;
  // The go-ahead for TLS may be a prompt, with no line ending. A step has matched it, so it is not injected text.
  const upgradeToTls = (): Promise<boolean> => startTls(connection, context, { afterPrompt: true });
  const player = new ScriptPlayer(connection, { framing, codec, redactor, upgradeToTls }, steps, options);

  const fault = await player.finished;
  if (options.next) connection.handTo(options.next);
  return {
    fault,
    recent: player.input.recent,
    timeoutMs: player.stepper.timeoutMs,
    matchedUnendedLine: player.stepper.matchedUnendedLine,
    undelivered: () => player.undelivered,
  };
}

/** What a player needs besides its connection. */
interface PlayerContext {
  framing: Framing;
  codec: Codec;
  /** Masks secrets in all that is shown or recorded. */
  redactor: Redactor;
  /** Resolves with whether TLS is up. If it is not, the connection has been ended with the reason. */
  upgradeToTls(): Promise<boolean>;
}

type SendAction = Action & { kind: "send" };

/** Consumes what a connection receives while a script runs. The constructor starts the script. */
class ScriptPlayer implements LineConsumer {
  readonly takes = "lines";
  /** Otherwise a peer that stops sending would end the connection as a success before the script is judged. */
  readonly hasMoreToSend = true;

  readonly stepper: Stepper;
  readonly input: StepperInput;
  private readonly result = Promise.withResolvers<Fault | undefined>();
  /** Resolves when the script is over, with its fault if it failed. */
  readonly finished = this.result.promise;
  /** The first step whose line the peer never acknowledged. */
  undelivered: Step | undefined;

  private readonly next: LineConsumer | undefined;
  private isFinished = false;
  /** What ends the lines that the script sends. A step such as `* crlf` changes it, for this script only. */
  private lineEnding: string;
  /** The step whose time limit is running. */
  private timedStep: Step | undefined;
  private cancelTimer = (): void => {};

  constructor(
    private readonly connection: Connection,
    private readonly context: PlayerContext,
    steps: Step[],
    { side = "client", values = new Map(), visible, next, more, maxLineLength }: DialogueOptions,
  ) {
    const { framing, codec } = context;
    this.lineEnding = framing.lineEnding;
    this.next = next;

    // A WebSocket message can hold newlines, or be binary. On a stream, a newline ends a line, and a script with exact
    // bytes in it is matched against the undecoded lines. Its literal text then has to be put in that form too.
    const inMessages = linesAreMessages(framing);
    const playedSteps = inMessages ? steps : splitAtNewlines(steps, side);
    const matchesBytes = !inMessages && steps.some(hasBytes);
    const asUndecoded = (literal: string): string => bytesAsText(encodeWithBytes(literal, codec));
    this.stepper = new Stepper(playedSteps, side, values, matchesBytes ? asUndecoded : undefined, more);
    this.input = new StepperInput(this.stepper, {
      visible,
      linesAreMessages: inMessages,
      linesHaveEndings: framing.carrier === "stream",
      matchesBytes,
      maxMatchedLength: maxLineLength ?? DEFAULT_MATCHED_LENGTH,
    });

    // A connection that breaks does not call `ended`. The microtask lets it finish closing before the script acts.
    const stopWatchingForClose = connection.scope.onClose(() => queueMicrotask(() => this.ended()));
    void this.finished.then(stopWatchingForClose);

    connection.handTo(this);
    this.act();
  }

  /** The stepper gets a line before it is logged, as a step may capture a secret that the log must then mask. */
  preview(incoming: Incoming): void {
    this.input.give(incoming);
    this.shareSecrets();
  }

  /** The line has been logged by now, so the answer to it can go out. */
  received(incoming: Incoming): void {
    this.next?.received(incoming);
    this.act();
  }

  sent(masked: string): void {
    if (!this.isFinished) this.input.recent.add("send", masked);
  }

  ended(): void {
    this.tellOfEnd();
    this.act();
  }

  private tellOfEnd(): void {
    this.input.end(this.connection.link.websocket?.closeFrame?.code);
  }

  /** Tells the redactor of the secrets that the stepper has met so far. */
  private shareSecrets(): void {
    const known = this.context.redactor.secretsOf(this.connection.id);
    for (const secret of this.stepper.secrets) known.add(secret, "script");
  }

  /** Does all that the stepper now asks for. This follows every event that may have moved the stepper on. */
  private act(): void {
    const { connection, stepper } = this;
    if (this.isFinished) return;

    this.shareSecrets();
    this.carryOutAll(stepper.take());
    connection.pauseReading(!stepper.over && stepper.queuedLength > MAX_QUEUED_LENGTH);
    this.updateTimer();
  }

  private carryOutAll(actions: Action[]): void {
    const fault = actions.find((action) => action.kind === "end")?.fault;

    // Lines in a row leave in one write, as a real peer's do. If they left one by one, a client such as Python's
    // imaplib could hang up between the last two.
    const { stream } = this.connection.link;
    stream.cork();
    for (const action of actions) {
      const keepsLinesTogether = action.kind === "send" || action.kind === "ending";
      if (!keepsLinesTogether) stream.uncork();

      // Plaintext behind the go-ahead for TLS fails the script, after the stepper has already asked for the upgrade.
      if (fault && action.kind === "starttls") continue;
      void this.carryOut(action);
    }
    stream.uncork();
  }

  /** Each step has the whole time limit to itself, so the timer starts again when the stepper waits at a new step. */
  private updateTimer(): void {
    const { connection, stepper } = this;
    if (stepper.step === this.timedStep) return;

    this.timedStep = stepper.step;
    this.cancelTimer();
    if (!stepper.step) return;
    this.cancelTimer = connection.scope.after(stepper.timeoutMs, () => {
      stepper.timedOut();
      this.act();
    });
  }

  /** The last four actions take time. The stepper is paused meanwhile, and each of them resumes it. */
  private async carryOut(action: Action): Promise<void> {
    switch (action.kind) {
      case "send":
        return this.send(action);
      case "ending":
        this.lineEnding = action.ending;
        return;
      case "close":
        return this.close(action.code);
      case "end":
        return this.finish(action.fault);
      case "sleep":
        return this.sleep(action.ms);
      case "drain":
        return this.drain();
      case "cert-valid":
        return this.checkCertificates(action.ms);
      case "starttls":
        return this.switchToTls();
    }
  }

  private close(code: number | undefined): void {
    const { websocket } = this.connection.link;
    if (websocket && code !== undefined) websocket.ownCloseCode = code;
    this.connection.close();
  }

  private async sleep(ms: number): Promise<void> {
    await this.connection.scope.sleep(ms);
    // The end of the connection cuts a sleep short. The stepper has to know of that end before it takes another step.
    if (!this.connection.status.open) this.tellOfEnd();
    this.stepper.resume();
    this.act();
  }

  /** Lets the connection be read until a moment passes in which nothing comes. */
  private async drain(): Promise<void> {
    const { status, scope } = this.connection;
    for (let round = 0; round < MAX_DRAIN_ROUNDS; round++) {
      const receivedBefore = status.bytes.received;
      await scope.sleep(DRAIN_ROUND_MS);
      if (status.bytes.received === receivedBefore) break;
    }
    if (!status.open) this.tellOfEnd();
    this.stepper.resume();
    this.act();
  }

  /** Fails the script if one of the peer's certificates expires within `ms`. */
  private async checkCertificates(ms: number): Promise<void> {
    // `act` is still going through the list that this action came in, and has to finish before it is called again.
    await undefined;
    const chain = this.connection.link.tls?.chain() ?? [];
    this.stepper.resume(expiringWithin(ms, chain));
    this.act();
  }

  private async switchToTls(): Promise<void> {
    const { connection, stepper } = this;
    // A connection with no consumer is not read. If this is the script's last step, the first lines under TLS
    // therefore wait for whoever gets the connection next.
    connection.handTo(undefined);

    const isSecure = await this.context.upgradeToTls();
    if (!isSecure) {
      // The connection reports the failed handshake, so the script adds no fault of its own.
      this.finish(undefined);
      return;
    }

    stepper.resume();
    if (!stepper.over) connection.handTo(this);
    this.act();
  }

  private send(action: SendAction): void {
    const { step, unterminated, answersPrompt } = action;
    const lost = (): void => {
      this.undelivered ??= step;
    };

    // The log waits for an LF before it shows a sent line, unless the user has made CR the line ending. So it has to be
    // told that a line is whole if the line has no ending, or has a CR that only the script has chosen.
    const endsInUnexpectedCr = this.lineEnding === "\r" && this.context.framing.lineEnding !== "\r";
    const whole = unterminated || endsInUnexpectedCr;
    this.connection.send(this.encode(action), { lost, whole, answersPrompt });
  }

  private encode({ step, text, unterminated }: SendAction): Chunk {
    const { framing, codec } = this.context;
    if (linesAreMessages(framing)) {
      // A step is a binary message if it has exact bytes, or is written as one is shown: "[binary, 2 bytes] 00 ff".
      const binary = hasBytes(step) ? encodeWithBytes(text, codec) : parseBinaryDescription(text);
      if (binary) return framing.exact(binary);
    }
    return framing.line(text, unterminated ? "" : this.lineEnding);
  }

  private finish(fault: Fault | undefined): void {
    this.isFinished = true;
    this.result.resolve(fault);
  }
}
