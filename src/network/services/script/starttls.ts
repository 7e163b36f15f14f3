import { Failure } from "../../../base/failure.ts";
import { formatDuration, MAX_TIME_MS } from "../../../base/units.ts";
import { protocolNamed } from "../../../wire/protocols/index.ts";
import { trailingPlaintext } from "../../../wire/protocols/protocol.ts";
import { parseScript } from "../../../wire/script/parse.ts";
import type { Connection } from "../../connection/connection.ts";
import type { Context } from "../../context.ts";
import { ScriptPlayer } from "./player.ts";

const HINT_AFTER_MS = 3000;

/** Plays the protocol's STARTTLS script. It throws rather than let a conversation go on in the clear. */
export async function starttls(connection: Connection, context: Context): Promise<void> {
  const { protocol, connectTimeout } = context.settings;
  const { script = [], answers } = protocolNamed(protocol)?.starttls ?? {};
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
    visible: answers?.(),
  }).finished;
  cancelHint();
  if (fault?.cause === "wrong")
    throw new Failure(
      `the server refused STARTTLS: ${context.gate.text(fault.got ?? "", connection.id).slice(0, 200)}`,
    );
  if (fault?.cause === "trailing") throw trailingPlaintext();
  if (fault?.cause === "timeout")
    throw new Failure(`STARTTLS failed: no go-ahead within ${formatDuration(connectTimeout)}`);
  if (fault) throw new Failure("STARTTLS failed: the server closed the connection");
}
