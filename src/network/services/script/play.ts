import type { ScriptSettings } from "../../../actor/settings.ts";
import type { Failure } from "../../../base/failure.ts";
import { EXIT_SCRIPT } from "../../../base/failure.ts";
import { clientReaders, protocolNamed } from "../../../wire/protocols/index.ts";
import { paced } from "../../../wire/script/parse.ts";
import { maskedStep, scriptFailure } from "../../../wire/script/report.ts";
import type { Fault } from "../../../wire/script/stepper.ts";
import type { Safe } from "../../../wire/secrets/safe.ts";
import type { Connection } from "../../connection/connection.ts";
import { sentLineRules } from "../../connection/connection-secrets.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import type { Context } from "../../context.ts";
import { runDialogue } from "./dialogue.ts";

export interface Played {
  passed: boolean;
  /** Resolves once the connection is over, with what the script has to add to how it ended. */
  verdict: Promise<Failure | undefined>;
}

/**
 * Plays the user's script on a connection, and then hands that to `next`. A check or a mock closes it; --script
 * leaves it open if it passed.
 */
export async function play(
  connection: Connection,
  context: Context,
  { role, path, steps, values }: ScriptSettings,
  next: LineConsumer,
): Promise<Played> {
  const { status } = connection;
  const side = role === "mock" ? "server" : "client";
  const { lineDelay } = context.settings.traffic;
  const answered = side === "client" ? (protocolNamed(context.settings.traffic.protocol)?.replies ?? []) : [];
  const visible = (line: string): boolean => !answered.some(({ pattern }) => pattern.test(line));
  const played = lineDelay ? paced(steps, side, lineDelay) : steps;
  const { fault, recent, timeoutMs, undelivered } = await runDialogue(connection, context, played, {
    side,
    values,
    visible,
    next,
  });
  // The report has the script's marks, which for a mock are the reverse of the screen's.
  const marks = side === "client" ? { send: ">", recv: "<" } : { send: "<", recv: ">" };
  const report = (each: Fault): Failure => {
    const { settings, codec, redactor } = context;
    const readers = clientReaders(settings.secrets.protocol, role === "mock");
    const sources = steps.filter(({ number }) => number <= each.step.number).map(({ source }) => source);
    const source = maskedStep(
      sources,
      { ...sentLineRules(settings.secrets, context.alerts), readers },
      redactor.secretsOf(connection.id),
      codec,
    );
    const before = recent.before(each.got).map(([kind, text]) => `${marks[kind]} ${text}`);
    const mask = (text: string): Safe<string> => redactor.text(text, connection.id, { everything: true });
    return scriptFailure(path, each, { source, before, timeoutMs }, mask);
  };
  const failure = fault && report(fault);
  const userLeft = fault?.cause === "closed" && status.userLeft;
  const last = steps.findLast((step) => "from" in step);
  // A peer that has had the last word has nothing of ours left to read, so it is not waited for.
  if (fault || (role !== "login" && last?.kind !== "close" && last?.from !== side && !status.outstanding))
    connection.leave();
  else if (role !== "login") connection.close();
  const verdict = connection.closed.then(() => {
    // A reset can overtake the acknowledgement of a mock's last line.
    const step = role === "mock" && status.wasReset ? undefined : undelivered();
    const ranOut = status.error?.exitCode === EXIT_SCRIPT && (fault?.cause ?? "closed") === "closed";
    return userLeft || ranOut ? undefined : (failure ?? (step && report({ cause: "undelivered", step })));
  });
  return { passed: !fault, verdict };
}
