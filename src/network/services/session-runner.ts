// Drives a protocol's session (wire/protocols/session.ts): gives it the lines of each connection in turn, carries out
// what it asks for, and wakes it in time.

import { isUtf8 } from "node:buffer";
import { loginOf, reconnects, type Settings } from "../../actor/settings.ts";
import { MAX_TIME_MS } from "../../base/units.ts";
import { bytesAsText, type Codec, decodeLine } from "../../text/encoding.ts";
import type { Needle } from "../../text/needles.ts";
import { LF } from "../../text/run.ts";
import { eachLine, type Lines } from "../../wire/incoming.ts";
import type { Owner } from "../../wire/ledger.ts";
import type { Dialogue } from "../../wire/protocols/dialogues.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Session, SessionAction } from "../../wire/protocols/session.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";

/** The first of a session's waits where there is no --reconnect-delay. It is that option's default. */
const DEFAULT_FIRST_WAIT_MS = 1000;
/** No command of a session's protocol is this long. The rest of a longer piped line is not looked at. */
const MAX_SENT_LINE_BYTES = 8192;

/** The session of this run, if its protocol has one and confab logs in, or --fail asks for refusals. */
export function sessionFor(context: Context, input: Input): SessionRunner | undefined {
  const { traffic, service, ending, role } = context.settings;
  const account = loginOf(service)?.account;
  const wantsRefusals = ending.atRefusal === "fail";
  if (!account && !wantsRefusals) return undefined;

  const reconnectDelay = role.kind === "client" ? role.reconnectDelay : undefined;
  const firstWaitMs = reconnectDelay ?? DEFAULT_FIRST_WAIT_MS;
  const session = protocolNamed(traffic.protocol)?.session?.create(account, { firstWaitMs, wantsRefusals });
  return session && new SessionRunner(session, context, input);
}

export class SessionRunner {
  /** The reason that the server gave for closing the latest connection unasked, if it gave one. */
  closingReason: string | undefined;
  private connection: Connection | undefined;
  private sentMidLine = false;
  private timer: { wakeAt: number; cancel(): void } | undefined;

  constructor(
    private readonly session: Session,
    private readonly context: Pick<Context, "codec" | "framing" | "clock" | "alerts" | "events"> & {
      settings: Pick<Settings, "role">;
    },
    private readonly input: Pick<Input, "delivery">,
  ) {}

  /** Follows this connection from now until its end, whichever consumer it has. */
  attach(connection: Connection): void {
    this.connection = connection;
    this.closingReason = undefined;
    this.sentMidLine = false;
    connection.observer = {
      received: (lines) => this.received(lines),
      sent: (bytes, owner) => this.sent(bytes, owner),
    };
    connection.scope.onClose(() => {
      this.connection = undefined;
      this.timer = undefined;
      this.session.disconnected(this.now);
      this.act();
    });
  }

  login(): Dialogue {
    return this.session.login();
  }

  inputBegins(): void {
    this.session.inputBegins(this.now);
    this.act();
  }

  describe(): string[] {
    return this.session.describe(this.now);
  }

  private get now(): number {
    return this.context.clock.now();
  }

  private received(lines: Lines): void {
    const { session } = this;
    let texts = this.textsWith(lines, session.needles);
    if (texts.length === 0) return;
    // The lines behind such a line were searched for the wrong needles.
    if (texts.some((text) => session.changesNeedles(text))) texts = this.textsWith(lines, undefined);
    for (const text of texts) session.received(text, this.now);
    this.act();
  }

  private textsWith(lines: Lines, needles: Needle[] | undefined): string[] {
    const texts: string[] = [];
    // A line has an `original`, its bytes as they came, only if it is not UTF-8.
    eachLine(lines, needles, (text, original) =>
      texts.push(original ? decodeWords(original, this.context.codec) : text),
    );
    return texts;
  }

  private sent(bytes: Buffer, owner: Owner): void {
    const lines = bytes.toString("latin1").split("\n");
    // A very long line goes out in several writes, and its later pieces are no commands.
    if (this.sentMidLine) lines.shift();
    this.sentMidLine = bytes.at(-1) !== LF;
    for (const line of lines) {
      const text = decodeWords(Buffer.from(line.slice(0, MAX_SENT_LINE_BYTES), "latin1"), this.context.codec);
      this.session.sent(text, owner, this.now, line.replace(/\r$/, "").length);
    }
    this.act();
  }

  private act(): void {
    for (const action of this.session.take()) this.carryOut(action);
    this.setTimer();
  }

  private carryOut(action: SessionAction): void {
    const { alerts, events, framing, settings } = this.context;
    switch (action.kind) {
      case "send":
        if (this.maySend) this.connection?.reply(framing.line(action.line, framing.lineEnding), "line");
        break;
      case "warn":
        alerts.warn(action.text);
        break;
      case "report":
        events.notice(action.text.replace(/^./, (first) => first.toUpperCase()));
        events.screenEvent({ kind: "journal", text: action.text });
        break;
      case "named":
        events.ownNick(action.name, this.connection?.id);
        break;
      case "refused":
        this.input.delivery.noteRefusal(action.reply);
        break;
      case "thrown out":
        this.closingReason = action.reason;
        this.input.delivery.noteThrownOut(action.reason, action.unread);
        // The reason is given elsewhere under --reconnect, with the outage, and where lines are unread, with the verdict.
        if (!reconnects(settings.role) && this.maySend && !action.unread)
          alerts.warn(`the server closed the connection: ${action.reason}`);
    }
  }

  /** `confab check` tests a server with a script, and must say only what that says. So there, the login is all that is sent. */
  private get maySend(): boolean {
    return this.context.settings.role.kind === "client";
  }

  private setTimer(): void {
    const { connection, session } = this;
    const { wakeAt } = session;
    if (wakeAt === this.timer?.wakeAt) return;
    this.timer?.cancel();
    this.timer = undefined;
    if (!connection?.status.writable || wakeAt === Infinity || !this.maySend) return;

    const cancel = connection.scope.after(Math.min(wakeAt - this.now, MAX_TIME_MS), () => {
      this.timer = undefined;
      session.wake(this.now);
      this.act();
    });
    this.timer = { wakeAt, cancel };
  }
}

/**
 * Decodes a line that may not be UTF-8. A kick's reason in Latin-1 must not garble a channel's name in UTF-8, so each word
 * is judged by itself. A word that is not UTF-8 keeps its bytes, so that it can be sent back as it came.
 */
function decodeWords(line: Buffer, codec: Codec): string {
  if (!codec.utf8 || isUtf8(line)) return decodeLine(codec, line).replace(/\r$/, "");
  const words = line.toString("latin1").replace(/\r$/, "").split(" ");
  const wordBytes = words.map((word) => Buffer.from(word, "latin1"));
  return wordBytes.map((bytes) => (isUtf8(bytes) ? bytes.toString() : bytesAsText(bytes))).join(" ");
}
