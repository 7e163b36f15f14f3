// Plays a script of the user's on a connection, ends the connection as the script's role demands, and words the report
// if the script failed.
//
// A script has one of three roles. A "check" plays the client against a server, and a "mock" plays the server against
// a client: both are all that happens on their connection. A "login", from --script, is followed by the conversation.

import type { ScriptSettings, SecretSettings } from "../../../actor/settings.ts";
import { EXIT_SCRIPT, type Failure } from "../../../base/failure.ts";
import type { Codec } from "../../../text/encoding.ts";
import { clientReaders, type ProtocolName, protocolNamed } from "../../../wire/protocols/index.ts";
import type { Fault } from "../../../wire/script/actions.ts";
import { paced, type Side, withDrain } from "../../../wire/script/parse.ts";
import { maskedStep, scriptFailure } from "../../../wire/script/report.ts";
import type { Redactor } from "../../../wire/secrets/redactor.ts";
import type { Safe } from "../../../wire/secrets/safe.ts";
import type { Connection } from "../../connection/connection.ts";
import { sentLineRules } from "../../connection/connection-secrets.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import type { Context } from "../../context.ts";
import type { Alerts } from "../../events/alerts.ts";
import { type DialogueResult, runDialogue } from "./dialogue.ts";

/** A report marks lines as a script does: > for the client, < for the server. A mock's screen has the reverse. */
const REPORT_MARKS = {
  client: { send: ">", recv: "<" },
  server: { send: "<", recv: ">" },
};

/** A script whose steps are over. */
export interface PlayedScript {
  /** Whether every step held. A line that the script sent may still turn out not to have arrived. */
  passed: boolean;
  /** Resolves once the connection is over, with the script's failure if it has one to report. */
  verdict: Promise<Failure | undefined>;
}

/** Plays the script, and then hands the connection to `next`. The connection stays open only if a login has passed. */
export async function play(
  connection: Connection,
  context: Context,
  script: ScriptSettings,
  next: LineConsumer,
): Promise<PlayedScript> {
  const { status } = connection;
  const { pace, protocol } = context.settings.traffic;
  const side = sideOf(script);

  // After a login the conversation goes on, and what comes behind the script's last match belongs to that.
  const isFollowed = script.role === "login" && !script.steps.some(({ kind }) => kind === "close");
  const drained = isFollowed ? script.steps : withDrain(script.steps, side);
  const steps = pace?.source === "-d" ? paced(drained, side, pace.intervalMs) : drained;
  const visible = withoutAutomaticReplies(protocol, side);
  const { values, maxLineLength } = script;
  const result = await runDialogue(connection, context, steps, { side, values, visible, next, maxLineLength });

  const { fault, matchedUnendedLine } = result;
  // The older --check has always been silent about this, and those who run it may compare its stderr.
  const { role } = context.settings;
  const isCheckCommand = role.kind === "check" && role.summarises;
  if (matchedUnendedLine && isCheckCommand) {
    const doubt = "the server closed without ending this line, so it may be cut short; write <- if that is expected";
    context.alerts.warn(`${script.path}:${matchedUnendedLine.number}: ${doubt}`);
  }

  const report = (reported: Fault): Failure => reportFault(reported, script, result, connection.id, context);
  const failure = fault && report(fault);
  // This is asked now, because leaving the connection ourselves makes `userLeft` true as well.
  const cutShortByUser = fault?.cause === "closed" && status.userLeft;

  if (fault) connection.leave();
  else if (script.role !== "login") closeAfterPass(connection, script);

  const verdict = connection.closed.then(() => {
    // --max-time ends the connection with a failure of its own. That the script was cut short then goes without saying.
    const ranOutOfTime = status.error?.exitCode === EXIT_SCRIPT && (!fault || fault.cause === "closed");
    if (cutShortByUser || ranOutOfTime) return undefined;
    if (failure) return failure;

    // A client may read a mock's last line and reset at once. That reset can overtake the line's acknowledgement.
    if (script.role === "mock" && status.wasReset) return undefined;
    const step = result.undelivered();
    return step && report({ cause: "undelivered", step });
  });
  return { passed: !fault, verdict };
}

function sideOf({ role }: ScriptSettings): Side {
  return role === "mock" ? "server" : "client";
}

/**
 * A client answers some lines by itself, such as IRC's PING. They can come at any time, so a script could not expect
 * them. Returns the test that is false for those lines.
 */
function withoutAutomaticReplies(protocol: ProtocolName | undefined, side: Side): (line: string) => boolean {
  const rules = side === "client" ? (protocolNamed(protocol)?.replies ?? []) : [];
  return (line) => !rules.some(({ pattern }) => pattern.test(line));
}

/** Ends the connection of a check or a mock that has passed. */
function closeAfterPass(connection: Connection, script: ScriptSettings): void {
  const lastExchange = script.steps.findLast((step) => "from" in step);
  const peerHadLastWord = lastExchange?.kind !== "close" && lastExchange?.from !== sideOf(script);

  // A peer that has had the last word, and has acknowledged all our lines, has nothing left to read. So there is no
  // need to wait for it to close.
  if (peerHadLastWord && !connection.status.outstanding) connection.leave();
  else connection.close();
}

/** The parts of the worker's context that a report uses, all of them for masking secrets. */
interface ReportContext {
  settings: { secrets: SecretSettings };
  codec: Codec;
  redactor: Redactor;
  alerts: Alerts;
}

/** The failure that says which step did not hold, what came instead, and which lines went before. */
function reportFault(
  fault: Fault,
  script: ScriptSettings,
  { recent, timeoutMs }: DialogueResult,
  connectionId: number,
  { settings, codec, redactor, alerts }: ReportContext,
): Failure {
  // The step may have a password written in it. Whether it does depends on the steps before it, such as an AUTH.
  const stepsSoFar = script.steps.filter(({ number }) => number <= fault.step.number);
  const sources = stepsSoFar.map(({ source }) => source);
  const readers = clientReaders(settings.secrets.protocol, script.role === "mock");
  const rules = { ...sentLineRules(settings.secrets, alerts), readers };
  const source = maskedStep(sources, rules, redactor.secretsOf(connectionId), codec);

  const marks = REPORT_MARKS[sideOf(script)];
  const earlier = recent.before(fault.got);
  const before = earlier.map(({ direction, text }) => `${marks[direction]} ${text}`);
  const peerLines = earlier.filter(({ direction }) => direction === "recv").map(({ text }) => text);

  const mask = (text: string): Safe<string> => redactor.text(text, connectionId, { everything: true });
  return scriptFailure(script.path, fault, { source, before, peerLines, timeoutMs }, mask);
}
