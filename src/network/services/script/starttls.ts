import { Failure } from "../../../base/failure.ts";
import { formatDuration, MAX_TIME_MS } from "../../../base/units.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import { trailingPlaintext } from "../../../wire/protocols/protocol.ts";
import { parseScript } from "../../../wire/script/parse.ts";
import type { Connection } from "../../connection/connection.ts";
import type { Context } from "../../context.ts";
import { ScriptPlayer } from "./player.ts";

const HINT_AFTER_MS = 3000;

const PLAINTEXT_HINT = "; the password was not sent, and --plaintext-login sends it without TLS";

/** Tells the screen that the next line is one of a login, which --bare leaves out. */
export function markAsLogin({ id }: Connection, { settings, events }: Context): void {
  if (settings.displayOptions.bare) events.remark({ kind: "login-line" }, id);
}

/** Plays the protocol's STARTTLS script. It throws rather than let a conversation go on in the clear. */
export async function starttls(
  connection: Connection,
  context: Context,
  { greeted = false, forLogin = context.settings.account !== undefined } = {},
): Promise<void> {
  const { protocol, connectTimeout } = context.settings;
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
  const fault = await new ScriptPlayer(connection, context, {
    steps,
    side: "client",
    values: new Map(),
    visible: (line) => {
      if (forLogin && !greeted) markAsLogin(connection, context);
      return isAnswer?.(line) ?? true;
    },
  }).finished;
  cancelHint();
  if (fault?.cause === "wrong")
    throw new Failure(
      `the server refused STARTTLS: ${context.gate.text(fault.got ?? "", connection.id).slice(0, 200)}${hint}`,
    );
  if (fault?.cause === "trailing") throw trailingPlaintext();
  if (fault?.cause === "timeout")
    throw new Failure(`STARTTLS failed: no go-ahead within ${formatDuration(connectTimeout)}${hint}`);
  if (fault) throw new Failure(`STARTTLS failed: the server closed the connection${hint}`);
}
