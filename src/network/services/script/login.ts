import { EXIT_SCRIPT, Failure, LoginRefusal, reason } from "../../../base/failure.ts";
import { formatDuration } from "../../../base/units.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import type { Account } from "../../../wire/protocols/protocol.ts";
import type { Step } from "../../../wire/script/parse.ts";
import { parseScript } from "../../../wire/script/parse.ts";
import type { Connection } from "../../connection/connection.ts";
import type { Consumer } from "../../connection/consumer.ts";
import type { Context } from "../../context.ts";
import { ScriptPlayer } from "./player.ts";
import { markAsLogin, starttls } from "./starttls.ts";

/** Of one answer, such as a list of capabilities, the dialogue gets this many lines. */
const MAX_LINES = 1000;
const MAX_TURNS = 100;

/** Plays the protocol's login, and then hands the connection to `next`. Resolves with its failure, if it has one. */
export async function logIn(
  connection: Connection,
  context: Context,
  account: Account,
  next: Consumer,
  midConversation = false,
): Promise<Failure | undefined> {
  const { protocol, connectTimeout, tls } = context.settings;
  const { dialogue, answers } = protocolNamed(protocol)?.login ?? {};
  const turns = dialogue?.(account, midConversation || tls.start === "starttls");
  const isAnswer = answers?.() ?? (() => true);
  const failed = (why: string, refused: boolean): Failure => {
    const shown = context.gate.text(why, connection.id, { everything: true }).slice(0, 300);
    return refused ? new LoginRefusal(shown) : new Failure(`the login failed: ${shown}`, EXIT_SCRIPT);
  };
  let [lines, turn] = [[] as string[], 0];
  let failure: Failure | undefined;
  const more = (): Step[] => {
    try {
      if (++turn > MAX_TURNS) throw new Failure("the server's answers do not end");
      const { done, value } = turns?.next(lines) ?? { done: true };
      lines = [];
      if (done && value) failure = failed(value, true);
      return done ? [] : parseScript(value, protocol);
    } catch (error) {
      failure = failed(reason(error), false);
      return [];
    }
  };
  const visible = (line: string): boolean => {
    if (lines.push(line) > MAX_LINES) lines.shift();
    if (!midConversation) markAsLogin(connection, context);
    return isAnswer(line);
  };
  const values = new Map([
    ["user", account.user],
    ["password", account.password ?? ""],
  ]);
  const steps = parseScript([`* timeout ${Math.max(connectTimeout, 1)}ms`]);
  const fault = await new ScriptPlayer(connection, context, { steps, side: "client", values, visible, next, more })
    .finished;
  connection.handTo(next);
  if (!fault || connection.status.lastState === "leaving") return failure;
  if (fault.cause === "timeout")
    return failed(`no answer within ${formatDuration(connectTimeout)}; -w waits longer`, false);
  return failed(fault.got ?? "the server closed the connection", fault.cause === "forbidden");
}

/** `login USER` at the command prompt. However it ends, the conversation goes on. */
export async function logInNow(
  connection: Connection,
  context: Context,
  account: Account,
  next: Consumer,
): Promise<void> {
  const { settings, alerts } = context;
  try {
    if (protocolNamed(settings.protocol)?.login?.startsTls && !settings.plaintextLogin && !connection.link.security) {
      await starttls(connection, context, { greeted: true, forLogin: true }).finally(() => connection.handTo(next));
      if (!connection.link.security) return;
    }
    const failure = await logIn(connection, context, account, next, true);
    if (failure) throw failure;
    context.events.notice(`Logged in as ${account.user}`, connection.id);
  } catch (error) {
    alerts.warn(reason(error));
  }
}
