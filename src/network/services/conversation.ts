import { Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import { IDLE_INPUT_MS } from "../../wire/ending.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { Replier } from "../../wire/protocols/replies.ts";
import type { Connection } from "../connection/connection.ts";
import { pingWhenSilent } from "../connection/watchdogs.ts";
import type { Context } from "../context.ts";
import { type Input, sendPaced } from "../input/input.ts";
import type { Service } from "./service.ts";

/** Joins a connection to the user: the prompt or stdin one way, the screen or stdout the other. */
export function conversation(context: Context, input: Input): Service {
  const { settings, events, alerts } = context;
  const { raw, listen, sendOnly, outlastsPeer, reconnectDelay, startupLines, scriptWait, script } = settings;
  const staysForStdin = (): boolean =>
    input.stdin !== "unused" &&
    (outlastsPeer || (input.stdin !== "prompt" && (sendOnly || (raw && listen?.keepOpen === true))));
  // A person is not waited for.
  const mayHaveInput = (): boolean => input.automatic || staysForStdin();
  // A mock says only what its script says.
  const rules =
    script?.role === "mock" ? [] : [...(protocolNamed(settings.protocol)?.replies ?? []), ...settings.replies];
  const replier = rules.length > 0 && new Replier(rules, context.codec, (text) => alerts.warnRarely(text));
  return async (connection) => {
    let inScript = startupLines.length > 0;
    connection.patient = staysForStdin();
    connection.flowing = () => (inScript ? scriptWait <= IDLE_INPUT_MS : input.piped.flowing);
    if (raw) connection.onData = (bytes) => context.rawOutput.write(bytes);
    connection.onEnd = () => {
      if (raw && !listen?.keepOpen && reconnectDelay === undefined) events.remark({ kind: "output-end" });
      // Under --reconnect the rest is for the next connection.
      if (reconnectDelay !== undefined || !(inScript || mayHaveInput())) connection.close();
    };
    if (replier) answerLines(connection, replier, context);
    if (settings.ping) pingWhenSilent(connection, settings.ping.text, settings.ping.interval);
    const played = script && (await (await import("./script/play.ts")).play(connection, context, script));
    if (played && (!played.held || script.role !== "login")) return played.verdict;
    if (played && connection.remoteEnded) connection.onEnd();
    connection.start();

    const unsent: string[] = [];
    const sent = inScript ? await sendPaced(connection, startupLines, scriptWait, (line) => unsent.push(line)) : 0;
    inScript = false;
    const served = sent === startupLines.length ? input.serve(connection) : undefined;
    if (connection.remoteEnded && !mayHaveInput()) connection.close();
    await connection.closed;
    if (played && reconnectDelay === undefined) return (await played.verdict) ?? served;
    const missed = unsent.concat(startupLines.slice(sent));
    // Under --reconnect the script starts again.
    if (reconnectDelay !== undefined || missed.every((line) => line.trim() === "")) return served;
    const delivered = `${startupLines.length - missed.length} of ${plural(startupLines.length, "line")}`;
    return new Failure(`the startup script was cut short: the peer acknowledged ${delivered}`);
  };
}

function answerLines(connection: Connection, replier: Replier, { alerts, framing }: Context): void {
  connection.log?.watch(replier.needles, (line, original) => {
    for (const reply of replier.repliesTo(line, original)) {
      if (connection.congested) alerts.warnRarely("the peer has stopped reading: automatic replies are not being sent");
      else connection.write(Buffer.concat([reply, Buffer.from(framing.lineEnding)]));
    }
  });
}
