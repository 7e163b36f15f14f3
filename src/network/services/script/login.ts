import { loginOf } from "../../../actor/settings.ts";
import { EXIT_SCRIPT, Failure, LoginRefusal, reason } from "../../../base/failure.ts";
import { formatDuration, MAX_TIME_MS } from "../../../base/units.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import { type Account, trailingPlaintext } from "../../../wire/protocols/protocol.ts";
import { parseScript, type Step } from "../../../wire/script/parse.ts";
import type { Connection } from "../../connection/connection.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import type { Context } from "../../context.ts";
import { runDialogue } from "./dialogue.ts";

/** Of one answer, such as a list of capabilities, the dialogue gets this many lines. */
const MAX_LINES = 1000;
const MAX_TURNS = 100;

/** Plays the protocol's login, and then hands the connection to `next`. Resolves with its failure, if it has one. */
export async function logIn(
  connection: Connection,
  context: Context,
  account: Account,
  next: LineConsumer,
  midConversation = false,
): Promise<Failure | undefined> {
  const { protocol } = context.settings.traffic;
  const { tls } = context.settings.target;
  const connectTimeout = context.settings.target.timeoutMs;
  const { dialogue, answers } = protocolNamed(protocol)?.login ?? {};
  const turns = dialogue?.(account, midConversation || tls.start === "starttls");
  const isAnswer = answers?.() ?? (() => true);
  const failed = (why: string, refused: boolean): Failure => {
    const shown = context.redactor.text(why, connection.id, { everything: true }).slice(0, 300);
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
  const { fault } = await runDialogue(connection, context, steps, { values, visible, next, more });
  if (!fault || connection.status.userLeft) return failure;
  if (fault.cause === "timeout")
    return failed(`no answer within ${formatDuration(connectTimeout)}; -w waits longer`, false);
  return failed(fault.got ?? "the server closed the connection", fault.cause === "forbidden");
}

/** `login USER` at the command prompt. However it ends, the conversation goes on. */
export async function logInNow(
  connection: Connection,
  context: Context,
  account: Account,
  next: LineConsumer,
): Promise<void> {
  const { settings, alerts } = context;
  try {
    if (
      protocolNamed(settings.traffic.protocol)?.login?.startsTls &&
      !loginOf(settings.service)?.plaintext &&
      !connection.link.tls
    ) {
      await starttls(connection, context, { greeted: true, forLogin: true }).finally(() => connection.handTo(next));
      if (!connection.link.tls) return;
    }
    const failure = await logIn(connection, context, account, next, true);
    if (failure) throw failure;
    context.events.notice(`Logged in as ${account.user}`, connection.id);
  } catch (error) {
    alerts.warn(reason(error));
  }
}

const HINT_AFTER_MS = 3000;

const PLAINTEXT_HINT = "; the password was not sent, and --plaintext-login sends it without TLS";

/** Tells the screen that the next line is one of a login, which --bare leaves out. */
export function markAsLogin({ id }: Connection, { settings, events }: Context): void {
  if (settings.display.bare) events.screenEvent({ kind: "login-line" }, id);
}

/** Plays the protocol's STARTTLS script. It throws rather than let a conversation go on in the clear. */
export async function starttls(
  connection: Connection,
  context: Context,
  { greeted = false, forLogin = loginOf(context.settings.service)?.account !== undefined } = {},
): Promise<void> {
  const { protocol } = context.settings.traffic;
  const connectTimeout = context.settings.target.timeoutMs;
  const { script: whole = [], answers } = protocolNamed(protocol)?.starttls ?? {};
  const [script, isAnswer] = [whole.slice(Number(greeted)), answers?.(greeted)];
  const hint = forLogin ? PLAINTEXT_HINT : "";
  // The handshake itself has its own time limit, and its own words for running out.
  const steps = parseScript([
    `* timeout ${connectTimeout}ms`,
    ...script.toSpliced(-1, 0, `* timeout ${MAX_TIME_MS}ms`),
  ]);
  const cancelHint = connection.scope.after(HINT_AFTER_MS, () => {
    if (connection.status.bytes.received === 0)
      context.alerts.warnOnce(
        "the server has said nothing; if this port speaks TLS from the start, give --tls instead of --starttls",
      );
  });
  const { fault } = await runDialogue(connection, context, steps, {
    visible: (line) => {
      if (forLogin && !greeted) markAsLogin(connection, context);
      return isAnswer?.(line) ?? true;
    },
  });
  cancelHint();
  if (fault?.cause === "wrong")
    throw new Failure(
      `the server refused STARTTLS: ${context.redactor.text(fault.got ?? "", connection.id).slice(0, 200)}${hint}`,
    );
  if (fault?.cause === "trailing") throw trailingPlaintext();
  if (fault?.cause === "timeout")
    throw new Failure(`STARTTLS failed: no go-ahead within ${formatDuration(connectTimeout)}${hint}`);
  if (fault) throw new Failure(`STARTTLS failed: the server closed the connection${hint}`);
}
