import { Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import type { Incoming, Lines } from "../../wire/incoming.ts";
import { eachLine, MAX_PROMPT_BYTES } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { PromptAnswerer, Replier } from "../../wire/protocols/replies.ts";
import type { Connection } from "../connection/connection.ts";
import type { Consumer } from "../connection/consumer.ts";
import { pingWhenSilent } from "../connection/ping.ts";
import type { Context } from "../context.ts";
import { type Input, sendPaced } from "../input/input.ts";
import type { Service } from "./service.ts";

/** Joins a connection to the user: the prompt or stdin one way, the screen or stdout the other. */
export function conversation(context: Context, input: Input): Service {
  const { settings, alerts } = context;
  const { reconnectDelay, startupLines, scriptWait, script } = settings;
  // A mock says only what its script says.
  const rules =
    script?.role === "mock" ? [] : [...(protocolNamed(settings.protocol)?.replies ?? []), ...settings.replies];
  const replier = rules.length > 0 ? new Replier(rules, context.codec, (text) => alerts.warnRarely(text)) : undefined;
  return async (connection) => {
    const consumer = new Conversation(connection, context, input, replier);
    if (settings.ping) pingWhenSilent(connection, settings.ping.text, settings.ping.interval);
    const played = script && (await (await import("./script/play.ts")).play(connection, context, script, consumer));
    if (played && (!played.passed || script.role !== "login")) return played.verdict;
    if (!played) connection.handTo(consumer);

    const unsent: string[] = [];
    const sent = consumer.inStartup
      ? await sendPaced(connection, startupLines, scriptWait, (line) => unsent.push(line))
      : 0;
    const served = sent === startupLines.length ? input.serve(connection) : undefined;
    consumer.startupOver();
    await connection.closed;
    if (played && reconnectDelay === undefined) return (await played.verdict) ?? served;
    const missed = unsent.concat(startupLines.slice(sent));
    // Under --reconnect the script starts again.
    if (reconnectDelay !== undefined || missed.every((line) => line.trim() === "")) return served;
    const delivered = `${startupLines.length - missed.length} of ${plural(startupLines.length, "line")}`;
    return new Failure(`the startup script was cut short: the peer acknowledged ${delivered}`);
  };
}

/** The traffic log shows lines by itself, so what is left for this is raw output and automatic replies. */
class Conversation implements Consumer {
  /** The lines of -S are being sent. */
  inStartup: boolean;
  readonly atPeerEnd: Consumer["atPeerEnd"];
  readonly takesBytes: Consumer["takesBytes"];
  readonly takesResetAsEnd: boolean;
  private readonly prompts: PromptAnswerer | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly context: Context,
    private readonly input: Input,
    private readonly replier: Replier | undefined,
  ) {
    this.inStartup = context.settings.startupLines.length > 0;
    this.atPeerEnd = this.staysForStdin ? "stay" : context.settings.listen?.keepOpen ? "let go" : undefined;
    // A mock's script says by itself whether its client left too early.
    this.takesResetAsEnd = context.settings.script?.role === "mock";
    if (context.settings.promptRules.length > 0) this.prompts = new PromptAnswerer(context.settings.promptRules);
    if (context.framing.unit === "byte") this.takesBytes = "during the call";
  }

  get hasMoreToSend(): boolean {
    return this.inStartup || this.input.piped.flowing;
  }

  received(incoming: Incoming): void {
    switch (incoming.kind) {
      case "bytes":
        this.context.rawOutput.write(incoming.bytes);
        break;
      case "lines":
        this.prompts?.lineEnded();
        if (this.replier) this.answer(incoming, this.replier);
        break;
      case "message":
        if (this.replier && incoming.lines) this.answer(incoming.lines, this.replier);
        break;
      case "waiting": {
        const answer = this.prompts?.answerTo(incoming.text(MAX_PROMPT_BYTES));
        if (answer && !this.connection.status.congested)
          this.connection.send(this.context.framing.line(answer, ""), { whole: true, answersPrompt: true });
      }
    }
  }

  ended(): void {
    const { listen, reconnectDelay, scriptWait } = this.context.settings;
    const { received, sent } = this.connection.status.bytes;
    if (this.takesBytes && !listen?.keepOpen && reconnectDelay === undefined)
      this.context.events.remark({ kind: "output-end" });
    // The lines of -S go on only if they are at hand, or to a peer that ended before a word was said, to receive.
    const goesOn = this.inStartup ? scriptWait === 0 || received + sent === 0 || this.staysForStdin : this.mayHaveInput;
    // Under --reconnect the rest is for the next connection.
    if (reconnectDelay !== undefined || !goesOn) this.connection.close();
  }

  startupOver(): void {
    this.inStartup = false;
    if (this.connection.status.peerEnded && !this.mayHaveInput) this.connection.close();
  }

  private get staysForStdin(): boolean {
    const { outlastsPeer, sendOnly } = this.context.settings;
    const { stdin } = this.input;
    return stdin !== "unused" && (outlastsPeer || (stdin !== "prompt" && sendOnly));
  }

  /** A person is not waited for. */
  private get mayHaveInput(): boolean {
    return this.input.automatic || this.staysForStdin;
  }

  private answer(lines: Lines, replier: Replier): void {
    const { connection } = this;
    const { alerts, framing } = this.context;
    eachLine(lines, replier.needles, (line, original) => {
      for (const reply of replier.repliesTo(line, original)) {
        if (connection.status.congested)
          alerts.warnRarely("the peer has stopped reading: automatic replies are not being sent");
        else connection.send(Buffer.concat([reply, Buffer.from(framing.lineEnding)]));
      }
    });
  }
}
