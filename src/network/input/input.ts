import type { StdinKind } from "../../actor/messages.ts";
import { reconnects } from "../../actor/settings.ts";
import { EXIT_NETWORK, Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { linesAreMessages } from "../../wire/framing.ts";
import { LineRedactor } from "../../wire/secrets/line-redactor.ts";
import type { Connection, SendOptions } from "../connection/connection.ts";
import { sentLineRules } from "../connection/connection-secrets.ts";
import type { Context } from "../context.ts";
import { Broadcast, LineDelay } from "./broadcast.ts";
import { Delivery, QuitAfter } from "./delivery.ts";
import { PipedInput } from "./piped-input.ts";

const CUT_REQUEST =
  "the connection ended in the middle of a request; confab does not reconnect, as the rest would be taken for commands";

/** Takes what the user gives, typed or piped, to the peers. */
export class Input {
  readonly broadcast = new Broadcast();
  readonly piped: PipedInput;
  /** Follows, for the history's sake, what is typed while it cannot be sent at once. */
  private unsent: LineRedactor | undefined;
  private readonly lineDelay: LineDelay;
  private readonly quitAfter: QuitAfter | undefined;
  private readonly typedButLost = new WeakMap<Connection, number>();
  private readonly delivery: Delivery;

  constructor(
    private readonly context: Context,
    public stdin: StdinKind,
    private readonly quit: () => void,
  ) {
    const { lineDelay } = context.settings.traffic;
    const { quitAfter } = context.settings.ending;
    this.lineDelay = new LineDelay(lineDelay);
    this.piped = new PipedInput(context, stdin, this.broadcast, this.lineDelay, () => {
      for (const connection of this.broadcast.connections) connection.endInput();
      void this.quitAfter?.inputEnded();
    });
    this.delivery = new Delivery(context, this.piped);
    if (quitAfter === undefined) return;
    this.quitAfter = new QuitAfter(context, quitAfter, this.broadcast, () => this.piped.queued, quit);
  }

  /** Whether stdin is a pipe or a file, and not a person. */
  get automatic(): boolean {
    return this.stdin === "pipe" || this.stdin === "file";
  }

  /** stdin has turned out to be no input at all. */
  withdraw(): void {
    this.stdin = "unused";
    for (const connection of this.broadcast.connections) if (connection.status.peerEnded) connection.close();
  }

  /** Gives the peer the user's input from now on. Resolves when it has closed, with what a listener's client missed. */
  async serve(connection: Connection): Promise<Failure | undefined> {
    const { settings, events, toTerminal } = this.context;
    this.delivery.follow(connection);
    this.piped.welcome(connection);
    this.broadcast.join(connection);
    // The default of -w is too short a pause to give a long transfer up for.
    if (settings.ending.stall.source === "-w") this.quitAfter?.watchForStall();
    toTerminal({ type: "ready" });
    // As in Ncat, a client that comes after the end of stdin is not told of it.
    if (this.piped.ended && !this.piped.flowing)
      connection.endInput(settings.traffic.direction === "send-only" ? "close" : "nothing");
    connection.scope.onClose(() => {
      const count = this.typedButLost.get(connection);
      if (count) events.notice(`${plural(count, "typed line")} did not reach the peer before the end`, connection.id);
    });
    await connection.closed;
    const { atEndOfInput } = settings.ending;
    const reconnecting = reconnects(settings.role);
    if (this.piped.cutRequest && this.automatic && connection.status.lastState !== "leaving")
      return new Failure(CUT_REQUEST, EXIT_NETWORK, true);
    // All was sent and no answer is wanted, so there is nothing to connect again for.
    if (reconnecting && atEndOfInput === "close" && this.piped.ended && !this.piped.flowing) this.quit();
    const missed = this.piped.lostTo(connection).describe("stdin", true);
    return missed && this.automatic ? new Failure(missed) : undefined;
  }

  /** After the last connection: what became of stdin. `stopped` resolves when the user asks to leave. */
  checkDelivery(stopped: Promise<void>): Promise<Failure | undefined> {
    return this.delivery.verdict(this.stdin, stopped);
  }

  /** A line from the prompt. It is never held for a connection that is yet to come. */
  typed(text: string, secret: boolean): void {
    const { toTerminal, framing, redactor, codec, settings } = this.context;
    const line = text + framing.lineEnding;
    const [connection] = this.broadcast.recipients();
    // A connection knows what the server has asked for and refused, but not the lines that have yet to reach it.
    if (connection && !settings.traffic.lineDelay) this.unsent = undefined;
    else
      this.unsent ??= new LineRedactor(
        redactor.secretsOf(0),
        codec,
        sentLineRules(settings.secrets, this.context.alerts),
      );
    const forms = [connection?.maskLine(line), this.unsent?.maskLine(line)].filter((form) => form !== undefined);
    const masked = connection?.status.asksForPassword ? undefined : (forms.find((form) => form !== text) ?? forms[0]);
    if (!secret) toTerminal({ type: "entered", masked: masked ?? redactor.message("") });
    this.offer((connection, options) => connection.send(text, { ...options, secret }));
  }

  /** `crlf` at the command prompt. */
  switchEnding(): void {
    const { framing, settings, alerts } = this.context;
    if (linesAreMessages(framing)) return void alerts.warn("a WebSocket message has no line ending");
    framing.lineEnding = framing.lineEnding !== "\r\n" ? "\r\n" : settings.traffic.eol === "cr" ? "\r" : "\n";
    alerts.tell(`Sent lines end with ${{ "\r\n": "CR LF", "\r": "CR" }[framing.lineEnding] ?? "LF"}`);
  }

  exact(bytes: Uint8Array): void {
    const chunk = this.context.framing.exact(bytes);
    this.offer((connection, options) => connection.send(chunk, { ...options, whole: true }));
  }

  telnetCommand(name: string, bytes: Uint8Array): void {
    const { settings, alerts, events } = this.context;
    if (!settings.traffic.telnet) alerts.warn(`send ${name} is for Telnet; connect with telnet:// or --telnet`);
    else
      this.offer((connection) => {
        connection.send(Buffer.from(bytes), { command: true });
        events.notice(`Sent Telnet's ${name.toUpperCase()}`, connection.id);
      });
  }

  async sendFile(lines: string[]): Promise<void> {
    const { settings, events, alerts } = this.context;
    const connections = this.broadcast.recipients();
    if (connections.length === 0) return alerts.warn("not connected: the file was not sent");
    const counts = await Promise.all(
      connections.map((connection) =>
        sendPaced(connection, lines, settings.traffic.fileLineWait, () => this.loseTyped(connection)),
      ),
    );
    events.notice(`Sent ${Math.min(...counts)} of the file's ${plural(lines.length, "line")}`);
  }

  private offer(write: (connection: Connection, options: SendOptions) => void): void {
    const { alerts } = this.context;
    const connections = this.broadcast.recipients();
    const delay = this.lineDelay.nextWait();
    if (connections.length === 0) alerts.warn("not connected: the line was not sent");
    for (const connection of connections) {
      const send = (): void => write(connection, { lost: () => this.loseTyped(connection) });
      if (connection.status.congested) alerts.warn("the peer has stopped reading: the line was not sent");
      else if (delay === 0) send();
      else
        void connection.scope
          .sleep(delay)
          .then(() =>
            connection.status.open ? send() : alerts.warnRarely("closed before --delay let every line be sent"),
          );
    }
  }

  private loseTyped(connection: Connection): void {
    this.typedButLost.set(connection, (this.typedButLost.get(connection) ?? 0) + 1);
  }
}

/** Waits before each line, and returns how many were sent before the connection closed. */
export async function sendPaced(
  connection: Connection,
  lines: string[],
  waitMs: number,
  lost: (line: string) => void,
): Promise<number> {
  for (const [sent, line] of lines.entries()) {
    await connection.scope.sleep(waitMs);
    if (!connection.status.writable) return sent;
    await new Promise<void>((done) => connection.send(line, { done, lost: () => lost(line) }));
  }
  return lines.length;
}
