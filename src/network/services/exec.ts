import { type ChildProcess, spawn } from "node:child_process";
import { EXIT_LOCAL, Failure, failureOf } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import { relay } from "./relay.ts";
import type { Service } from "./service.ts";

/** How long the pipe of a child that has exited is still read, to count what was left in it. */
const LAST_OUTPUT_MS = 100;
/** A child that is not waited for gets this long to finish by itself, and as long again after SIGTERM. */
const GRACE_MS = 2000;

/** Gives each connection a child process, on its stdin and stdout. */
export function exec(context: Context, [command = "", ...args]: string[]): Service {
  const { settings, framing, alerts } = context;
  const { domain, datagrams } = settings.endpoint;
  const protocol = datagrams ? "UDP" : domain === "sctp" ? "SCTP" : "TCP";
  return async (connection) => {
    const child = spawn(command, args, {
      stdio: ["pipe", "pipe", "inherit"],
      env: { ...process.env, ...addressVariables(connection), NCAT_PROTO: protocol },
    });
    const exited = new Promise<void>((resolve) => child.on("exit", resolve).on("error", () => resolve()));
    child.on("error", (error) => connection.fail(failureOf(error, `cannot run ${command}`, EXIT_LOCAL)));
    const converter = framing.childConverter((text) => alerts.warnRarely(text));
    const { drained, losses } = relay(connection, context, child.stdin, child.stdout, converter);
    void drained
      .then(() => connection.endInput())
      .then(() => exited)
      .then(() => connection.close());
    const failure = await connection.closed;
    // A child takes as long as it needs over an input that came whole, even if its sender has gone since.
    const mayBeWorking = connection.status.bytes.received > 0 || child.stdout.readableEnded;
    if (!failure && !losses.matters && mayBeWorking) await Promise.race([exited, connection.scope.dismissed]);
    await reap(child, exited);
    await Promise.race([drained, Bun.sleep(LAST_OUTPUT_MS)]);
    child.stdin.destroy();
    const loss = losses.describe(`the output of ${command}`, child.stdout.readableEnded);
    child.stdout.destroy();
    return loss === undefined ? undefined : new Failure(loss);
  };
}

async function reap(child: ChildProcess, exited: Promise<void>): Promise<void> {
  const term = setTimeout(() => child.kill(), GRACE_MS);
  const kill = setTimeout(() => child.kill("SIGKILL"), 2 * GRACE_MS);
  await exited;
  clearTimeout(term);
  clearTimeout(kill);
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
