// Acts on the few lines of a server's that change the course of a client's conversation: a greeting that turns us away,
// and the go-ahead for TLS. A login or a script deals with those by itself, so this acts only while neither is running.

import { isListener } from "../../actor/settings.ts";
import { eachLine, type Lines } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Protocol } from "../../wire/protocols/protocol.ts";
import type { Connection } from "../connection/connection.ts";
import { startTls } from "../connection/start-tls.ts";
import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";

export class ProtocolWatch {
  /** Whether the server's first line is yet to come. */
  private awaitsGreeting = true;

  private constructor(
    private readonly protocol: Protocol,
    private readonly connection: Connection,
    private readonly context: Context,
    private readonly input: Pick<Input, "broadcast" | "delivery" | "automatic">,
  ) {}

  /** Only a client on a stream has one, and only under a protocol. */
  static of(connection: Connection, context: Context, input: Input): ProtocolWatch | undefined {
    const { role, traffic } = context.settings;
    const protocol = protocolNamed(traffic.protocol);
    const isStreamClient = !isListener(role) && traffic.carrier === "stream";
    return protocol && isStreamClient ? new ProtocolWatch(protocol, connection, context, input) : undefined;
  }

  /** Takes the lines of each read. `isOurs` says that no login or script has the connection. */
  received(lines: Lines, isOurs: boolean): void {
    const { connection, protocol } = this;
    const greeting = this.awaitsGreeting ? connection.status.firstLine : undefined;
    this.awaitsGreeting = false;
    if (greeting !== undefined) this.warnIfTlsIsNotDemanded(greeting);
    if (!isOurs) return;

    // The `true` says that the line is the greeting. Some lines, such as SMTP's 554, turn us away only in that place.
    if (greeting !== undefined && protocol.turnsAway?.(greeting, true)) this.turnedAway(greeting);
    if (connection.link.tls) return;
    const isDemanded = greeting !== undefined && protocol.starttls?.demandedBy?.test(greeting) === true;
    const answer = isDemanded ? "agreed" : this.answerToStarttls(lines);
    if (answer === "refused")
      this.context.alerts.warn("the server refused TLS, so the conversation goes on without it");
    // If the input has ended with its STARTTLS, the user only wanted to see the answer.
    if (answer === "agreed" && connection.status.writable) void this.upgrade();
  }

  /** A user who gives an option such as --cacert expects TLS, and must not be left to think that it is in use. */
  private warnIfTlsIsNotDemanded(greeting: string): void {
    const { start, ca, cert, servername } = this.context.settings.target.tls;
    const expectsTls = start === "on-request" && (ca ?? cert ?? servername) !== undefined;
    if (expectsTls && this.protocol.starttls?.demandedBy?.test(greeting) === false)
      this.context.alerts.warnOnce(
        "the server does not demand TLS, so the connection is plaintext; --starttls insists on TLS",
      );
  }

  /** Piped lines would be lost on such a server. They are kept, for the next connection or for the report at the end. */
  private turnedAway(greeting: string): void {
    const { connection, input } = this;
    const isPiped = input.automatic;
    const hasFailOption = this.context.settings.ending.atRefusal === "fail";
    const turnsAwayAtAnyTime = this.protocol.turnsAway?.(greeting, false);
    // A server that greets with 554 stays for the QUIT, and a shell script may rely on its answers to the piped lines.
    // So only --fail closes such a connection.
    const staysOpen = /^5\d\d/.test(greeting) && !turnsAwayAtAnyTime;
    if (!isPiped || (staysOpen && !hasFailOption)) return;
    input.delivery.noteTurnedAway(greeting);
    connection.close();
  }

  /**
   * The server's answer to a typed or piped STARTTLS, if these lines have brought it. The connection's ledger pairs
   * replies with requests by counting them, and so usually has the answer already. IRC's replies cannot be counted, so
   * there the answer is found by the patterns in `uncounted`.
   */
  private answerToStarttls(lines: Lines): "agreed" | "refused" | undefined {
    const { ledger } = this.connection;
    const uncounted = this.protocol.starttls?.uncounted;
    if (uncounted && ledger.awaitsUncountedAnswer) {
      eachLine(lines, undefined, (line) => {
        if (uncounted.answer.test(line)) ledger.uncountedAnswer(uncounted.goAhead.test(line));
      });
    }
    return ledger.takeTlsAnswer();
  }

  private async upgrade(): Promise<void> {
    await startTls(this.connection, this.context);
    // During the handshake the connection took no input.
    this.input.broadcast.wake();
  }
}
