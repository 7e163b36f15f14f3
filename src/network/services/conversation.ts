// The usual service, which joins a connection to the user: the prompt or stdin one way, the screen or stdout the other.
//
// Each connection goes through the same steps, and any of the first three may be missing: the URL's login, a script, the
// lines of -S, and then the user's own input.

import { type ConversationSettings, reconnects } from "../../actor/settings.ts";
import { Failure } from "../../base/failure.ts";
import { plural } from "../../base/units.ts";
import type { Account } from "../../wire/protocols/dialogues.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { Replier } from "../../wire/protocols/replies.ts";
import type { Connection } from "../connection/connection.ts";
import { pingWhenSilent, sendEvery } from "../connection/keep-alive.ts";
import type { Context } from "../context.ts";
import type { Input } from "../input/input.ts";
import { sendPaced } from "../input/pace.ts";
import { Conversation } from "./conversation-consumer.ts";
import type { Service } from "./service.ts";
import type { SessionRunner } from "./session-runner.ts";

/** The conversations that have their connection, and have not lent it to a login or a script. */
const freeConversations = new WeakMap<Connection, Conversation>();

/** Makes the service. */
export function conversation(
  context: Context,
  options: ConversationSettings,
  input: Input,
  session: SessionRunner | undefined,
): Service {
  const { script, keepAlive, login } = options;
  const replier = replierFor(context, options);

  return async (connection) => {
    const consumer = new Conversation(connection, context, options, input, replier);
    // This is loaded before the login, so that no line is read between the login and the script while it loads.
    const player = script && (await import("./script/play.ts"));
    session?.attach(connection);

    if (login.account) {
      const { logIn } = await import("./script/login.ts");
      const failure = await logIn(connection, context, login.account, { next: consumer, dialogue: session?.login() });
      if (failure) {
        connection.leave();
        return failure;
      }
    }
    if (keepAlive.ping) pingWhenSilent(connection, keepAlive.ping.text, keepAlive.ping.interval);

    const played = script && (await player?.play(connection, context, script, consumer));
    // Only the script of --script, whose role is "login", is followed by a conversation. One that tests its peer is not.
    if (played && (!played.passed || script.role !== "login")) return played.verdict;
    // A login or a script has handed the connection on already.
    if (!played && !login.account)
      connection.handTo(context.framing.unit === "byte" ? consumer.asByteConsumer() : consumer);

    freeConversations.set(connection, consumer);
    connection.markReady();
    session?.inputBegins();
    for (const heartbeat of keepAlive.heartbeats) sendEvery(connection, heartbeat);

    const failure = await giveInput(connection, context, options.startupLines, consumer, input);
    // Under --reconnect the script is played again, so it does not matter if one of its lines was lost.
    const scriptFailure = reconnects(context.settings.role) ? undefined : await played?.verdict;
    return scriptFailure ?? failure;
  };
}

/** The protocol's own rules for replies, and those of --reply. A mock has none, as it says only what its script says. */
function replierFor(
  { settings, codec, alerts }: Context,
  { script, keepAlive }: ConversationSettings,
): Replier | undefined {
  const rules = [...(protocolNamed(settings.traffic.protocol)?.replies ?? []), ...keepAlive.replies];
  if (rules.length === 0 || script?.role === "mock") return undefined;
  return new Replier(rules, codec, (text) => alerts.warnRarely(text));
}

/** Sends the lines of -S, and then the user's input. Resolves when the connection is over. */
async function giveInput(
  connection: Connection,
  { settings }: Pick<Context, "settings">,
  startupLines: string[],
  consumer: Conversation,
  input: Input,
): Promise<Failure | undefined> {
  const lost: string[] = [];
  const hasStartup = startupLines.length > 0;
  const sent = hasStartup
    ? await sendPaced(connection, startupLines, settings.traffic.fileLineWait, (line) => lost.push(line))
    : 0;
  const inputFailure = sent === startupLines.length ? input.serve(connection) : undefined;
  consumer.startupOver();
  await connection.closed;

  const missed = [...lost, ...startupLines.slice(sent)];
  // Under --reconnect the lines of -S are sent again.
  if (reconnects(settings.role) || missed.every((line) => line.trim() === "")) return inputFailure;
  const delivered = `${startupLines.length - missed.length} of ${plural(startupLines.length, "line")}`;
  return new Failure(`the startup script was cut short: the peer acknowledged ${delivered}`);
}

/** `login USER` at the command prompt. */
export async function logInAtPrompt(
  connection: Connection | undefined,
  context: Context,
  account: Account,
): Promise<void> {
  const { alerts, settings } = context;
  if (!connection) return alerts.warn("not connected: there is nothing to log in to");
  const consumer = freeConversations.get(connection);
  if (!consumer) return alerts.warn("a login is under way");
  if (!account.password && !protocolNamed(settings.traffic.protocol)?.login?.passwordOptional)
    return alerts.warn("no password was given, so there was no login");

  freeConversations.delete(connection);
  const { logInNow } = await import("./script/login.ts");
  await logInNow(connection, context, account, consumer);
  freeConversations.set(connection, consumer);
}
