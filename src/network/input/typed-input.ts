// Sends what a person types at the prompt.
//
// A typed line is never held for a connection that is yet to come, as it might mean something else there. So where a
// line cannot be sent, or does not arrive, the person is told.

import { plural } from "../../base/units.ts";
import { linesAreMessages } from "../../wire/framing.ts";
import { LineRedactor } from "../../wire/secrets/line-redactor.ts";
import type { Safe } from "../../wire/secrets/safe.ts";
import type { Connection, SendOptions } from "../connection/connection.ts";
import { sentLineRules } from "../connection/connection-secrets.ts";
import type { Context } from "../context.ts";
import type { Broadcast } from "./broadcast.ts";
import { type Pacer, sendPaced } from "./pace.ts";

const ENDING_NAMES: Record<string, string> = { "\r\n": "CR LF", "\r": "CR", "\n": "LF" };

export class TypedInput {
  /** Follows, for the history's sake, what is typed while it cannot be sent at once. */
  private unsent: LineRedactor | undefined;
  /** How many typed lines each connection did not acknowledge. */
  private readonly lostLines = new WeakMap<Connection, number>();
  /** How many typed lines are waiting for the pace, on each connection that has any. */
  private readonly waitingLines = new Map<Connection, number>();

  constructor(
    private readonly context: Context,
    private readonly broadcast: Broadcast,
    private readonly pacer: Pacer,
  ) {}

  /** To be called for each connection that is to get typed lines. */
  welcome(connection: Connection): void {
    connection.scope.onClose(() => this.dropWaitingLines(connection));
    connection.scope.onClose(() => {
      const count = this.lostLines.get(connection);
      if (!count) return;
      this.context.events.notice(`${plural(count, "typed line")} did not reach the peer before the end`, connection.id);
    });
  }

  /** Sends a line from the prompt. Unless all of it is a `secret`, the prompt gets its masked form for the history. */
  line(text: string, secret: boolean): void {
    const masked = this.maskForHistory(text);
    if (!secret) this.context.toTerminal({ type: "entered", masked });
    this.offer((connection, options) => connection.send(text, { ...options, secret }));
  }

  /** `hex` at the command prompt. */
  exactBytes(bytes: Uint8Array): void {
    const chunk = this.context.framing.exact(bytes);
    this.offer((connection, options) => connection.send(chunk, { ...options, whole: true }));
  }

  /** `send` at the command prompt, and Ctrl-C under telnet://. */
  telnetCommand(name: string, bytes: Uint8Array): void {
    const { settings, alerts, events } = this.context;
    if (!settings.traffic.telnet) {
      alerts.warn(`send ${name} is for Telnet; connect with telnet:// or --telnet`);
      return;
    }
    this.offer((connection) => {
      connection.sendTelnetCommand(Buffer.from(bytes));
      events.notice(`Sent Telnet's ${name.toUpperCase()}`, connection.id);
    });
  }

  /** `file` at the command prompt. */
  async file(lines: string[]): Promise<void> {
    const { settings, events, alerts } = this.context;
    const connections = this.broadcast.recipients();
    if (connections.length === 0) return alerts.warn("not connected: the file was not sent");

    const sendTo = (connection: Connection): Promise<number> =>
      sendPaced(connection, lines, settings.traffic.fileLineWait, () => this.countLoss(connection));
    const counts = await Promise.all(connections.map(sendTo));
    events.notice(`Sent ${Math.min(...counts)} of the file's ${plural(lines.length, "line")}`);
  }

  /** `crlf` at the command prompt. */
  switchLineEnding(): void {
    const { framing, settings, alerts } = this.context;
    if (linesAreMessages(framing)) {
      alerts.warn("a WebSocket message has no line ending");
      return;
    }
    const bareEnding = settings.traffic.eol === "cr" ? "\r" : "\n";
    framing.lineEnding = framing.lineEnding === "\r\n" ? bareEnding : "\r\n";
    alerts.tell(`Sent lines end with ${ENDING_NAMES[framing.lineEnding]}`);
  }

  /**
   * Whether a line is a secret can depend on the lines before it, such as an AUTH. A connection knows those that it has
   * sent, and what the server has asked for. It does not know the lines that have yet to reach it, so while there may be
   * such lines, a second redactor follows them.
   */
  private maskForHistory(text: string): Safe<string> {
    const { framing, redactor, codec, settings, alerts } = this.context;
    const line = text + framing.lineEnding;
    const [connection] = this.broadcast.recipients();
    if (connection && !settings.traffic.pace) this.unsent = undefined;
    else this.unsent ??= new LineRedactor(redactor.secretsOf(0), codec, sentLineRules(settings.secrets, alerts));

    const forms = [connection?.maskLine(line), this.unsent?.maskLine(line)].filter((form) => form !== undefined);
    const masked = forms.find((form) => form !== text) ?? forms[0];
    // The history keeps no empty line.
    return masked === undefined || connection?.status.asksForPassword ? redactor.message("") : masked;
  }

  /** Calls `write` for each connection, once the pace allows. */
  private offer(write: (connection: Connection, options: SendOptions) => void): void {
    const { alerts } = this.context;
    const connections = this.broadcast.recipients();
    if (connections.length === 0) {
      alerts.warn("not connected: the line was not sent");
      return;
    }

    const delay = this.pacer.nextWait();
    for (const connection of connections) {
      const send = (): void => write(connection, { owner: "prompt", lost: () => this.countLoss(connection) });
      if (connection.status.congested) alerts.warn("the peer has stopped reading: the line was not sent");
      else if (delay === 0) send();
      else void this.sendLater(connection, delay, send);
    }
  }

  private async sendLater(connection: Connection, delay: number, send: () => void): Promise<void> {
    this.countWaiting(connection, 1);
    await connection.scope.sleep(delay);
    // The line stays in the count, which is reported when the connection is over.
    if (!connection.status.open) return;
    this.countWaiting(connection, -1);
    send();
  }

  private countWaiting(connection: Connection, change: number): void {
    const count = (this.waitingLines.get(connection) ?? 0) + change;
    if (count > 0) this.waitingLines.set(connection, count);
    else this.waitingLines.delete(connection);
  }

  private dropWaitingLines(connection: Connection): void {
    const count = this.waitingLines.get(connection);
    if (!count) return;
    this.waitingLines.delete(connection);
    if (this.waitingLines.size === 0) this.pacer.startOver();
    const unsent = `${plural(count, "typed line")} ${count === 1 ? "was" : "were"} not sent`;
    this.context.alerts.warn(`closed before ${this.paceName} let every line be sent: ${unsent}`);
  }

  private get paceName(): string {
    return this.context.settings.traffic.pace?.source === "-d" ? "--delay" : "the protocol's pace";
  }

  private countLoss(connection: Connection): void {
    this.lostLines.set(connection, (this.lostLines.get(connection) ?? 0) + 1);
  }
}
