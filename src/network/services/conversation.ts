import type { ConversationSettings } from "../../actor/settings.ts";
import { isListener, reconnects, servesMany } from "../../actor/settings.ts";
import { Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { linesAreMessages } from "../../wire/framing.ts";
import type { Incoming, Lines } from "../../wire/incoming.ts";
import { eachLine, MAX_PROMPT_BYTES } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Account } from "../../wire/protocols/protocol.ts";
import { PromptAnswerer, Replier } from "../../wire/protocols/replies.ts";
import type { Connection } from "../connection/connection.ts";
import type { ByteConsumer, LineConsumer } from "../connection/consumer.ts";
import { pingWhenSilent, sendEvery } from "../connection/keep-alive.ts";
import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";
import { sendPaced } from "../input/pace.ts";
import { CrlfHint, RefusalWatch } from "./hints.ts";
import type { Service } from "./service.ts";

/** The conversations that are not in the middle of a login. */
const idle = new WeakMap<Connection, Conversation>();

export async function logInAtPrompt(
  connection: Connection | undefined,
  context: Context,
  account: Account,
): Promise<void> {
  const consumer = connection && idle.get(connection);
  if (!consumer)
    return context.alerts.warn(connection ? "a login is under way" : "not connected: there is nothing to log in to");
  if (!account.password && !protocolNamed(context.settings.traffic.protocol)?.login?.passwordOptional)
    return context.alerts.warn("no password was given, so there was no login");
  idle.delete(connection);
  await (await import("./script/login.ts")).logInNow(connection, context, account, consumer);
  idle.set(connection, consumer);
}

/** Joins a connection to the user: the prompt or stdin one way, the screen or stdout the other. */
export function conversation(context: Context, options: ConversationSettings, input: Input): Service {
  const { settings, alerts } = context;
  const reconnecting = reconnects(settings.role);
  const scriptWait = settings.traffic.fileLineWait;
  const { startupLines, script, keepAlive } = options;
  const { account } = options.login;
  // A mock says only what its script says.
  const rules =
    script?.role === "mock" ? [] : [...(protocolNamed(settings.traffic.protocol)?.replies ?? []), ...keepAlive.replies];
  const replier = rules.length > 0 ? new Replier(rules, context.codec, (text) => alerts.warnRarely(text)) : undefined;
  return async (connection) => {
    const consumer = new Conversation(connection, context, options, input, replier);
    // Loaded first, so that nothing is read between the login and the script.
    const scripts = script && (await import("./script/play.ts"));
    const refusal =
      account && (await (await import("./script/login.ts")).logIn(connection, context, account, consumer));
    if (refusal) {
      connection.leave();
      return refusal;
    }
    if (keepAlive.ping) pingWhenSilent(connection, keepAlive.ping.text, keepAlive.ping.interval);
    const played = script && (await scripts?.play(connection, context, script, consumer));
    if (played && (!played.passed || script.role !== "login")) return played.verdict;
    if (!played && !account)
      connection.handTo(context.framing.unit === "byte" ? rawConsumer(consumer, context) : consumer);
    idle.set(connection, consumer);
    for (const heartbeat of keepAlive.heartbeats) sendEvery(connection, heartbeat);

    const unsent: string[] = [];
    const sent = consumer.inStartup
      ? await sendPaced(connection, startupLines, scriptWait, (line) => unsent.push(line))
      : 0;
    const served = sent === startupLines.length ? input.serve(connection) : undefined;
    consumer.startupOver();
    await connection.closed;
    if (played && !reconnecting) return (await played.verdict) ?? served;
    const missed = unsent.concat(startupLines.slice(sent));
    // Under --reconnect the script starts again.
    if (reconnecting || missed.every((line) => line.trim() === "")) return served;
    const delivered = `${startupLines.length - missed.length} of ${plural(startupLines.length, "line")}`;
    return new Failure(`the startup script was cut short: the peer acknowledged ${delivered}`);
  };
}

/** In raw mode the bytes go to stdout as they are, and the conversation only decides about the end. */
function rawConsumer(conversation: Conversation, { rawOutput }: Context): ByteConsumer {
  return {
    takes: "bytes",
    keepsBytes: false,
    received: (bytes) => rawOutput.write(bytes),
    ended: () => conversation.ended(),
    get hasMoreToSend() {
      return conversation.hasMoreToSend;
    },
  };
}

/** The traffic log shows lines by itself, so what is left for this is raw output and automatic replies. */
class Conversation implements LineConsumer {
  /** The lines of -S are being sent. */
  inStartup: boolean;
  readonly takes = "lines";
  readonly sent: LineConsumer["sent"];
  private readonly prompts: PromptAnswerer | undefined;
  private readonly crlfHint: CrlfHint | undefined;
  private readonly refusals: RefusalWatch | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    options: ConversationSettings,
    private readonly input: Input,
    private readonly replier: Replier | undefined,
  ) {
    this.inStartup = options.startupLines.length > 0;
    connection.setPeerEndPolicy({
      halfClose: this.staysForStdin ? "stay" : servesMany(context.settings.role) ? "let go" : "judge",
      reset: options.script?.role === "mock" ? "end" : "failure",
    });
    if (options.keepAlive.promptRules.length > 0) this.prompts = new PromptAnswerer(options.keepAlive.promptRules);
    if (input.stdin === "prompt" && !linesAreMessages(context.framing) && !isListener(context.settings.role)) {
      this.crlfHint = new CrlfHint(connection, context);
      this.sent = () => this.crlfHint?.sent();
    }
    const { protocol } = context.settings.traffic;
    const { account } = options.login;
    const refusal = account?.resource && protocolNamed(protocol)?.login?.refusals?.(account);
    if (refusal) this.refusals = new RefusalWatch(refusal, context.alerts);
  }

  get hasMoreToSend(): boolean {
    return this.inStartup || this.input.piped.flowing;
  }

  received(incoming: Incoming): void {
    switch (incoming.kind) {
      case "lines":
        this.prompts?.lineEnded();
        this.crlfHint?.received(incoming);
        this.refusals?.received(incoming);
        if (this.replier) this.answer(incoming, this.replier);
        break;
      case "message":
        if (this.replier && incoming.lines) this.answer(incoming.lines, this.replier);
        break;
      case "waiting": {
        const answer = this.prompts?.answerTo(incoming.text(MAX_PROMPT_BYTES));
        if (answer)
          this.connection.reply(this.context.framing.line(answer, ""), "line", { whole: true, answersPrompt: true });
      }
    }
  }

  ended(): void {
    const reconnecting = reconnects(this.context.settings.role);
    const scriptWait = this.context.settings.traffic.fileLineWait;
    const { received, sent } = this.connection.status.bytes;
    if (this.context.framing.unit === "byte" && !servesMany(this.context.settings.role) && !reconnecting)
      this.context.events.screenEvent({ kind: "output-end" });
    // The lines of -S go on only if they are at hand, or to a peer that ended before a word was said, to receive.
    const goesOn = this.inStartup ? scriptWait === 0 || received + sent === 0 || this.staysForStdin : this.mayHaveInput;
    // Under --reconnect the rest is for the next connection.
    if (reconnecting || !goesOn) this.connection.close();
  }

  startupOver(): void {
    this.inStartup = false;
    if (this.connection.status.peerEnded && !this.mayHaveInput) this.connection.close();
  }

  private get staysForStdin(): boolean {
    const outlastsPeer = this.context.settings.ending.atPeerEnd === "wait for stdin";
    const sendOnly = this.context.settings.traffic.direction === "send-only";
    const { stdin } = this.input;
    return stdin !== "unused" && (outlastsPeer || (stdin !== "prompt" && sendOnly));
  }

  /** A person is not waited for. */
  private get mayHaveInput(): boolean {
    return this.input.automatic || this.staysForStdin;
  }

  private answer(lines: Lines, replier: Replier): void {
    const { framing, settings } = this.context;
    const ending = Buffer.from(framing.lineEnding);
    const replies: Buffer[] = [];
    eachLine(lines, replier.needles, (line, original) => {
      for (const reply of replier.repliesTo(line, original)) replies.push(Buffer.concat([reply, ending]));
    });
    if (replies.length === 0) return;

    // Under a protocol that answers nothing by itself, a --reply may be meant as the rest of a request.
    const boundary = protocolNamed(settings.traffic.protocol)?.replies.length ? "request" : "line";
    // One read can ask for thousands of replies. As one write each, they would fill the queue before any could leave.
    const writes = framing.carrier === "datagrams" ? replies : [Buffer.concat(replies)];
    for (const write of writes) this.connection.reply(write, boundary);
  }
}
