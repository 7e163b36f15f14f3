// What a conversation does with the lines that it receives.
//
// The traffic log has shown and recorded them already. What is left is to answer them by rule, and to decide whether the
// connection goes on once the peer has stopped sending.

import { type ConversationSettings, isListener, reconnects, servesMany } from "../../actor/settings.ts";
import type { PeerEndPolicy } from "../../wire/ending.ts";
import { linesAreMessages } from "../../wire/framing.ts";
import { eachLine, type Incoming, type Lines, MAX_PROMPT_BYTES } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { PromptAnswerer, type Replier } from "../../wire/protocols/replies.ts";
import type { Connection } from "../connection/connection.ts";
import type { ByteConsumer, LineConsumer } from "../connection/consumer.ts";
import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";
import { CrlfHint, UnmaskedLoginHint, UnusedPasswordHint } from "./hints.ts";
import { ProtocolWatch } from "./protocol-watch.ts";

export class Conversation implements LineConsumer {
  readonly takes = "lines";
  /** Set only while a hint has a use for the sent lines, as it takes time to make strings of them. */
  sent: LineConsumer["sent"];
  /** Whether the lines of -S are being sent. */
  private inStartup: boolean;
  private readonly promptAnswerer: PromptAnswerer | undefined;
  private readonly protocolWatch: ProtocolWatch | undefined;
  private readonly crlfHint: CrlfHint | undefined;
  private readonly unmaskedLoginHint: UnmaskedLoginHint | undefined;
  private readonly unusedPasswordHint: UnusedPasswordHint | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    { startupLines, script, keepAlive, login }: ConversationSettings,
    private readonly input: Input,
    private readonly replier: Replier | undefined,
  ) {
    const { role, traffic, secrets } = context.settings;
    this.inStartup = startupLines.length > 0;
    connection.setPeerEndPolicy({
      halfClose: this.halfClosePolicy,
      reset: script?.role === "mock" ? "end" : "failure",
    });
    if (keepAlive.promptRules.length > 0) this.promptAnswerer = new PromptAnswerer(keepAlive.promptRules);
    this.protocolWatch = ProtocolWatch.of(connection, context, input);
    if (isListener(role)) return;

    if (input.stdin === "prompt" && !linesAreMessages(traffic)) this.crlfHint = new CrlfHint(connection, context);
    if (!secrets.protocol && traffic.unit === "line") this.unmaskedLoginHint = new UnmaskedLoginHint(context.alerts);
    if (this.crlfHint || this.unmaskedLoginHint) this.sent = (line) => this.showHintsFor(line);
    const demand = protocolNamed(traffic.protocol)?.login?.demandedBy;
    if (demand && login.urlForPassword)
      this.unusedPasswordHint = new UnusedPasswordHint(demand, login.urlForPassword, context.alerts);
  }

  get hasMoreToSend(): boolean {
    return this.inStartup || this.input.piped.flowing;
  }

  /** In raw mode the bytes go to stdout as they are, and the conversation only decides about the end. */
  asByteConsumer(): ByteConsumer {
    const conversation = this;
    return {
      takes: "bytes",
      keepsBytes: false,
      received: (bytes) => this.context.rawOutput.write(bytes),
      ended: () => this.ended(),
      get hasMoreToSend() {
        return conversation.hasMoreToSend;
      },
    };
  }

  received(incoming: Incoming): void {
    switch (incoming.kind) {
      case "lines":
        this.promptAnswerer?.lineEnded();
        this.crlfHint?.received(incoming);
        this.unusedPasswordHint?.received(incoming);
        this.answerLines(incoming);
        this.protocolWatch?.received(incoming, this.connection.isHandedTo(this));
        break;
      case "message":
        if (incoming.lines) this.answerLines(incoming.lines);
        break;
      case "waiting": {
        const answer = this.promptAnswerer?.answerTo(incoming.text(MAX_PROMPT_BYTES));
        if (answer)
          this.connection.reply(this.context.framing.line(answer, ""), "line", { whole: true, answersPrompt: true });
      }
    }
  }

  ended(): void {
    const { role, traffic } = this.context.settings;
    const isLastOutput = traffic.unit === "byte" && !servesMany(role) && !reconnects(role);
    if (isLastOutput) this.context.events.screenEvent({ kind: "output-end" });
    // Under --reconnect, the rest of the input is for the next connection.
    if (reconnects(role) || !this.goesOnAfterPeerEnd) this.connection.close();
  }

  /** The lines of -S have been sent. */
  startupOver(): void {
    this.inStartup = false;
    if (this.connection.status.peerEnded && !this.mayHaveInput) this.connection.close();
  }

  private get halfClosePolicy(): PeerEndPolicy["halfClose"] {
    if (this.staysForStdin) return "stay";
    return servesMany(this.context.settings.role) ? "let go" : "judge";
  }

  /** Whether the user has asked for all of stdin to be sent, whatever the peer does: by -k, or by --send-only. */
  private get staysForStdin(): boolean {
    const { ending, traffic } = this.context.settings;
    const { stdin } = this.input;
    if (stdin === "unused") return false;
    return ending.atPeerEnd === "wait for stdin" || (stdin !== "prompt" && traffic.direction === "send-only");
  }

  /** A pipe may have more for a peer that has stopped sending. A person is not waited for. */
  private get mayHaveInput(): boolean {
    return this.input.automatic || this.staysForStdin;
  }

  private get goesOnAfterPeerEnd(): boolean {
    if (!this.inStartup) return this.mayHaveInput;
    // The lines of -S go on if they need no wait. They also go to a peer that ended before a word was said, to receive.
    const { received, sent } = this.connection.status.bytes;
    return this.context.settings.traffic.fileLineWait === 0 || received + sent === 0 || this.staysForStdin;
  }

  private showHintsFor(sentLine: string): void {
    this.crlfHint?.sent();
    this.unmaskedLoginHint?.sent(sentLine);
    if (!this.crlfHint && this.unmaskedLoginHint?.isOver) this.sent = undefined;
  }

  private answerLines(lines: Lines): void {
    const { replier } = this;
    if (!replier) return;
    const { lineEnding, carrier } = this.context.framing;
    const replies: Buffer[] = [];
    eachLine(lines, replier.needles, (line, original, isPayload) => {
      for (const reply of replier.repliesTo(line, original, isPayload))
        replies.push(Buffer.concat([reply, Buffer.from(lineEnding)]));
    });
    if (replies.length === 0) return;

    // Under a protocol that answers nothing by itself, a --reply may be meant as the rest of a request.
    const boundary = protocolNamed(this.context.settings.traffic.protocol)?.replies.length ? "request" : "line";
    // One read can ask for thousands of replies. As one write each, they would fill the queue before any could leave.
    const writes = carrier === "datagrams" ? replies : [Buffer.concat(replies)];
    for (const write of writes) this.connection.reply(write, boundary);
  }
}
