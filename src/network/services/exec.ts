import { reconnects } from "../../actor/settings.ts";
import { EXIT_LOCAL, Failure, failureOf } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import { Child } from "./child.ts";
import { relay, resetAfterOutput } from "./relay.ts";
import type { Service } from "./service.ts";

/** How long the pipe of a child that has exited is still read, to count what was left in it. */
const LAST_OUTPUT_MS = 100;
/** A child that is not waited for gets this long to finish by itself. */
const GRACE_MS = 2000;
/** Our end would tell the peer that all went well, so a child that has closed its stdout first gets time to fail. */
const VERDICT = { afterInputMs: 100, limitMs: 1000 };

/** Gives each connection a child process, on its stdin and stdout. */
export function exec(context: Context, argv: string[]): Service {
  const { settings, framing, alerts } = context;
  const { domain, datagrams } = settings.target.endpoint;
  const protocol = datagrams ? "UDP" : domain === "sctp" ? "SCTP" : "TCP";
  return async (connection) => {
    const child = new Child(argv, { ...process.env, ...addressVariables(connection), NCAT_PROTO: protocol });
    const { stdin, stdout } = child.spawned;
    child.spawned.family.process.on("error", (error) =>
      connection.fail(failureOf(error, `cannot run ${argv[0]}`, EXIT_LOCAL)),
    );
    const converter = framing.childConverter((text) => alerts.warnRarely(text));
    const push = (chunk: Buffer): Buffer => {
      child.printed();
      return converter.push(chunk);
    };
    const relayed = relay(connection, context, child.input, stdout, { push, flush: () => converter.flush() });
    const { drained, losses } = relayed;
    void drained.then(() => endAfter(child, connection, relayed.peerEnded));
    // Under --reconnect the peer's end is the end, and a child that does not notice must not hold up the next connection.
    const abandoned = !reconnects(settings.role) ? undefined : relayed.peerEnded.then(() => child.quiet(GRACE_MS));
    void abandoned?.then(() => Promise.race([drained, Bun.sleep(LAST_OUTPUT_MS)])).then(() => connection.close());

    const failure = await connection.closed;
    const { bytes, peerEnded } = connection.status;
    // A child takes as long as it needs over an input that came whole, even if its sender has gone since.
    if (!failure && !losses.matters && !abandoned && (bytes.received > 0 || stdout.readableEnded))
      await Promise.race([child.exited, connection.scope.dismissed]);
    await (abandoned && peerEnded && !failure
      ? Promise.race([abandoned, child.sleep(GRACE_MS)])
      : child.sleep(GRACE_MS));
    await Promise.race([drained, Bun.sleep(LAST_OUTPUT_MS)]);
    // What a child that ended well has left running, apart from its stdout, is its own business.
    if (child.spawned.family.running || !stdout.readableEnded) await child.stop();
    stdin.destroy();
    const loss = losses.describe(`the output of ${argv[0]}`, stdout.readableEnded);
    stdout.destroy();
    return loss === undefined ? (failure ? undefined : child.failure) : new Failure(loss);
  };
}

/** The child's output has ended. */
async function endAfter(child: Child, connection: Connection, peerEnded: Promise<void>): Promise<void> {
  await child.settled(VERDICT.afterInputMs, VERDICT.limitMs);
  if (child.failedSilently && !child.failure)
    await Promise.race([child.refused, peerEnded, connection.scope.sleep(GRACE_MS)]);
  if (!child.failure) connection.endInput();
  await child.exited;
  if (!child.failure) {
    connection.endInput("close");
    await Promise.race([child.refused, connection.closed]);
  }
  const { failure } = child;
  if (failure) await resetAfterOutput(connection, new Failure(`${failure.message}, so the connection was reset`));
}

function addressVariables({ link: { local, remote } }: Connection): Record<string, string> {
  // Ncat calls both ends of a Unix socket "localhost", with no port.
  const host = (address: typeof local): string => (address.port === undefined ? "localhost" : address.host);
  return {
    NCAT_REMOTE_ADDR: host(remote),
    NCAT_REMOTE_PORT: String(remote.port ?? ""),
    NCAT_LOCAL_ADDR: host(local),
    NCAT_LOCAL_PORT: String(local.port ?? ""),
  };
}
