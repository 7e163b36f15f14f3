// Plays a protocol's own dialogues on a connection: its login, and the exchange that comes before STARTTLS.
//
// Both are written in the language of scripts, in the protocol's file. Here they get their time limits and their values,
// and a step that fails becomes a message about the login, and not about a script that the user never wrote.

import { loginOf } from "../../../actor/settings.ts";
import { EXIT_SCRIPT, Failure, LoginRefusal, reason } from "../../../base/failure.ts";
import { formatDuration, MAX_TIME_MS } from "../../../base/units.ts";
import { encodeWithBytes } from "../../../text/encoding.ts";
import {
  type Account,
  type Dialogue,
  MAX_QUOTED_LENGTH,
  trailingPlaintext,
  type Verdict,
} from "../../../wire/protocols/dialogues.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import { parseScript, type Step } from "../../../wire/script/parse.ts";
import type { Connection } from "../../connection/connection.ts";
import type { LineConsumer } from "../../connection/consumer.ts";
import type { Context } from "../../context.ts";
import { clientNameFor } from "./client-name.ts";
import { runDialogue } from "./dialogue.ts";

// A server must not keep a login going, or growing, for ever. Real ones stay far below these bounds.
/** Of one answer, such as a list of capabilities, the dialogue gets this many lines. */
const MAX_ANSWER_LINES = 1000;
const MAX_TURNS = 100;
/** A server that greets does so well within this time. */
const HINT_AFTER_MS = 3000;

export interface LoginOptions {
  /** Who gets the connection after the login. */
  next: LineConsumer;
  /** Replaces the protocol's own login. A `Session`, such as IRC's, keeps state across connections and gives one. */
  dialogue?: Dialogue;
  /** The user has asked for the login in the middle of a conversation, so the greeting is past. */
  atPrompt?: boolean;
}

/** Plays the login, and then hands the connection to `next`. Resolves with its failure, if it has one. */
export async function logIn(
  connection: Connection,
  context: Context,
  account: Account,
  { next, dialogue: givenDialogue, atPrompt = false }: LoginOptions,
): Promise<Failure | undefined> {
  const { protocol } = context.settings.traffic;
  const { tls, timeoutMs } = context.settings.target;
  const login = protocolNamed(protocol)?.login;
  const isGreeted = atPrompt || tls.start === "starttls";
  const start = {
    greeting: isGreeted ? connection.status.firstLine : undefined,
    secure: connection.link.tls !== undefined,
    sizeOf: (text: string) => encodeWithBytes(text, context.codec).length,
  };
  const dialogue = givenDialogue ?? login?.dialogue(account, start);
  const isAnswer = login?.answers?.() ?? (() => true);

  const failed = (why: string): Failure =>
    new Failure(
      turnedAwayText(why, connection, context) ?? `the login failed: ${quote(why, connection, context)}`,
      EXIT_SCRIPT,
    );
  const refused = (verdict: Verdict): Failure =>
    typeof verdict === "string"
      ? new LoginRefusal(withAdvice(quote(verdict, connection, context), spellingsFor(account, context)), "credentials")
      : new LoginRefusal(quote(verdict.turnedAway, connection, context), "other", verdict.from);

  let answerLines: string[] = [];
  let turns = 0;
  let failure: Failure | undefined;
  const nextSteps = (): Step[] => {
    const lines = answerLines;
    answerLines = [];
    turns++;
    try {
      if (turns > MAX_TURNS) throw new Failure("the server's answers do not end");
      const turn = dialogue?.next(lines);
      if (turn && !turn.done) return parseScript(turn.value, protocol);
      if (turn?.value) failure = refused(turn.value);
    } catch (error) {
      failure = failed(reason(error));
    }
    return [];
  };
  // Each received line is kept for the dialogue's next turn. The steps see only those for which this returns true.
  const takeLine = (line: string): boolean => {
    answerLines.push(line);
    if (answerLines.length > MAX_ANSWER_LINES) answerLines.shift();
    if (!atPrompt) markAsLogin(connection, context);
    return isAnswer(line);
  };

  const values = new Map([
    ["user", account.user],
    ["password", account.password ?? ""],
    ...clientValue(connection, context),
  ]);
  const steps = parseScript([`* timeout ${Math.max(timeoutMs, 1)}ms`]);
  const { fault } = await runDialogue(connection, context, steps, { values, visible: takeLine, next, more: nextSteps });
  if (!fault || connection.status.userLeft) return failure;
  if (fault.cause === "timeout") return failed(`no answer within ${formatDuration(timeoutMs)}; -w waits longer`);
  const why = fault.got ?? "the server closed the connection";
  // A dialogue may name the server's refusals in `!` steps. A line that matches one is "forbidden".
  return fault.cause === "forbidden" ? refused(why) : failed(why);
}

/** `login USER` at the command prompt. However it ends, the conversation goes on. */
export async function logInNow(
  connection: Connection,
  context: Context,
  account: Account,
  next: LineConsumer,
): Promise<void> {
  const { settings, alerts, events } = context;
  const wantsTls = protocolNamed(settings.traffic.protocol)?.login?.needsTls && !loginOf(settings.service)?.plaintext;
  try {
    if (wantsTls && !connection.link.tls) {
      await starttls(connection, context, { greeted: true, forLogin: true }).finally(() => connection.handTo(next));
      // A handshake that failed has ended the connection, and has said why.
      if (!connection.link.tls) return;
    }
    const failure = await logIn(connection, context, account, { next, atPrompt: true });
    if (failure) throw failure;
    events.notice(`Logged in as ${account.user}`, connection.id);
  } catch (error) {
    alerts.warn(reason(error));
  }
}

export interface StarttlsOptions {
  /** The server's greeting has come already. */
  greeted?: boolean;
  /** A login follows. By default that is so if the URL has one. */
  forLogin?: boolean;
}

/** Plays the protocol's STARTTLS. It throws rather than let a conversation go on in the clear. */
export async function starttls(connection: Connection, context: Context, options: StarttlsOptions = {}): Promise<void> {
  const { traffic, target, service } = context.settings;
  const { greeted = false, forLogin = loginOf(service)?.account !== undefined } = options;
  const { script = [], answers } = protocolNamed(traffic.protocol)?.starttls ?? {};
  const isAnswer = answers?.(greeted) ?? (() => true);
  const takeLine = (line: string): boolean => {
    if (forLogin && !greeted) markAsLogin(connection, context);
    return isAnswer(line);
  };

  // The last step is the handshake, which has its own time limit, and its own words for running out.
  const exchange = script.slice(greeted ? 1 : 0, -1);
  const steps = parseScript([
    `* timeout ${target.timeoutMs}ms`,
    ...exchange,
    `* timeout ${MAX_TIME_MS}ms`,
    ...script.slice(-1),
  ]);
  const cancelHint = connection.scope.after(HINT_AFTER_MS, () => {
    if (connection.status.bytes.received > 0) return;
    context.alerts.warnOnce(
      "the server has said nothing; if this port speaks TLS from the start, give --tls instead of --starttls",
    );
  });
  const values = new Map(clientValue(connection, context));
  const { fault } = await runDialogue(connection, context, steps, { values, visible: takeLine });
  cancelHint();
  if (!fault) return;
  const turnedAway = fault.got && turnedAwayText(fault.got, connection, context);
  if (turnedAway) throw new Failure(turnedAway);

  const advice = forLogin ? "; the password was not sent, and --plaintext-login sends it without TLS" : "";
  switch (fault.cause) {
    case "wrong":
      throw new Failure(
        withAdvice(`the server refused STARTTLS: ${quote(fault.got ?? "", connection, context)}`, advice),
      );
    case "trailing":
      throw trailingPlaintext();
    case "timeout":
      throw new Failure(`STARTTLS failed: no go-ahead within ${formatDuration(target.timeoutMs)}${advice}`);
    default:
      throw new Failure(`STARTTLS failed: the server closed the connection${advice}`);
  }
}

/** The value of {{client}}, for a protocol whose steps use it. */
function clientValue({ link }: Connection, { settings }: Pick<Context, "settings">): [string, string][] {
  const isUsed = protocolNamed(settings.traffic.protocol)?.login?.namesClient;
  return isUsed ? [["client", clientNameFor(settings.target, link)]] : [];
}

/** The message for a line with which the server says that it will not serve us now. Undefined for any other line. */
function turnedAwayText(line: string, connection: Connection, context: Context): string | undefined {
  const { firstLine = "" } = connection.status;
  // A greeting of several lines has its code on each, and fails at its last.
  const isGreeting = connection.status.bytes.sent === 0 || line === firstLine;
  const turnsAway = protocolNamed(context.settings.traffic.protocol)?.turnsAway?.(line, isGreeting);
  return turnsAway ? `the server turned us away: ${quote(line, connection, context)}` : undefined;
}

/** In redis://WORD@HOST, the word may be a user or a secret. A refusal may come from taking it for the wrong one. */
function spellingsFor({ loneWord }: Account, { settings }: Pick<Context, "settings">): string {
  const { protocol } = settings.traffic;
  const secret = protocolNamed(protocol)?.login?.loneWordIs;
  if (!loneWord) return "";
  const spellings = `write ${protocol}://:${secret?.toUpperCase()}@HOST or ${protocol}://USER:PASSWORD@HOST`;
  const reading = loneWord === "user" ? "user, so check the password" : secret;
  return `; the word before the @ was taken for the ${reading}. To be clear, ${spellings}`;
}

/** `advice` is empty, or begins with a semicolon, which takes the place of the full stop that ends a server's sentence. */
function withAdvice(text: string, advice: string): string {
  return advice ? text.replace(/[\s.,;:!]+$/, "") + advice : text;
}

/** A server's line, made fit for a message. It may repeat the password. */
function quote(line: string, { id }: Connection, { redactor }: Pick<Context, "redactor">): string {
  return redactor.text(line, id, { everything: true }).slice(0, MAX_QUOTED_LENGTH);
}

/** Tells the screen that the next line is one of a login, which --bare leaves out. */
function markAsLogin({ id }: Connection, { settings, events }: Pick<Context, "settings" | "events">): void {
  if (settings.display.bare) events.screenEvent({ kind: "login-line" }, id);
}
