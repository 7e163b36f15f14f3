// -e, -c and --lua-exec: gives each connection a child process, which reads what the peer sends on its stdin, and
// answers on its stdout.
//
// Most of this file is about the end, which can come from either side. When the child ends, the peer has to learn
// whether its data was taken: it gets an orderly close if so, and a reset if not. When the connection ends, the child
// gets time to finish, and is then stopped.

import { type Endpoint, reconnects, type Settings } from "../../actor/settings.ts";
import type { Address } from "../../base/address.ts";
import { type Command, programOf } from "../../base/command.ts";
import { EXIT_LOCAL, Failure, failureOf } from "../../base/failure.ts";
import { PipedChild } from "../../system/child-process.ts";
import { LUA_CHILD_FLAG } from "../../system/workers.ts";
import type { Converter, Framing } from "../../wire/framing.ts";
import type { Connection } from "../connection/connection.ts";
import type { Alerts } from "../events/alerts.ts";
import type { Link } from "../links/link.ts";
import { Child } from "./child.ts";
import { type Relay, type RelayContext, relay, resetAfterOutput } from "./relay.ts";
import type { Service } from "./service.ts";

// These times are choices. Each trades catching a slow child or peer against delaying the end of the connection.

/** How long the stdout of a finished child is still read, so that what was left in the pipe is sent, or counted. */
const LAST_OUTPUT_MS = 100;
/** How long a child whose connection is of no more use gets to finish by itself, before it is stopped. */
const GRACE_MS = 2000;
/** How long a peer gets to send its first bytes to a child that failed at once. */
const FIRST_INPUT_MS = 2000;
/** How long a child that has closed its stdout gets to read its input, and then to fail on it. */
const TIME_TO_FAIL = { limitMs: 1000, afterMs: 100 };

/** The parts of the worker's context that the service uses. */
interface ExecContext extends RelayContext {
  settings: Pick<Settings, "target" | "role">;
  framing: Pick<Framing, "childConverter">;
  alerts: Alerts;
}

/** Makes the service, which runs `command` for each connection. */
export function exec({ settings, framing, alerts, backpressure }: ExecContext, command: Command): Service {
  const program = programOf(command, process.platform);
  // The child that runs a Lua script is confab again, and BUN_OPTIONS is meant for other programs.
  const inherited = { ...process.env };
  if (command.kind === "program" && command.argv.includes(LUA_CHILD_FLAG)) delete inherited.BUN_OPTIONS;

  return async (connection) => {
    const env = { ...inherited, ...ncatVariables(connection.link, settings.target.endpoint) };
    let child: Child;
    try {
      child = new Child(program, await PipedChild.start(command, env));
    } catch (error) {
      connection.fail(failureOf(error, `cannot run ${program}`, EXIT_LOCAL));
      return undefined;
    }
    const { tree, stdin, stdout } = child.spawned;

    connection.markReady();
    const converter = framing.childConverter((text) => alerts.warnRarely(text));
    const relayed = relay(connection, { backpressure }, child.input, stdout, notingOutput(converter, child));
    void relayed.drained.then(() => endAfterOutput(connection, child, relayed.peerEnded));
    const idleAfterPeerEnd = reconnects(settings.role) ? closeWhenIdle(connection, child, relayed) : undefined;

    const connectionFailure = await connection.closed;
    await letChildFinish(connection, child, relayed, { connectionFailure, idleAfterPeerEnd });

    // A child may start a process that is meant to outlive it. That is left alone, unless it holds the child's stdout.
    if (tree.running || !stdout.readableEnded) await child.stop();
    else tree.release();
    stdin.destroy();
    const loss = relayed.losses.describe(`the output of ${program}`, stdout.readableEnded);
    stdout.destroy();

    if (loss !== undefined) return new Failure(loss);
    // A failure of the connection is reported by itself, and already includes a reset that the child has caused.
    return connectionFailure ? undefined : child.failure;
  };
}

/** The environment variables in which Ncat tells a child about its connection. */
function ncatVariables({ local, remote }: Link, endpoint: Endpoint): Record<string, string> {
  // Ncat calls both ends of a Unix socket "localhost", with no port.
  const hostOf = ({ host, port }: Address): string => (port === undefined ? "localhost" : host);
  const streamProtocol = endpoint.domain === "sctp" ? "SCTP" : "TCP";
  return {
    NCAT_REMOTE_ADDR: hostOf(remote),
    NCAT_REMOTE_PORT: String(remote.port ?? ""),
    NCAT_LOCAL_ADDR: hostOf(local),
    NCAT_LOCAL_PORT: String(local.port ?? ""),
    NCAT_PROTO: endpoint.datagrams ? "UDP" : streamProtocol,
  };
}

/** Every chunk of the child's stdout goes through the converter, so that is where the child's output is noted. */
function notingOutput(converter: Converter, child: Child): Converter {
  return {
    push: (chunk) => {
      child.noteOutput();
      return converter.push(chunk);
    },
    flush: () => converter.flush(),
  };
}

/** Ends the connection once the child's output has ended: in good order, or with a reset if the child has failed. */
async function endAfterOutput(connection: Connection, child: Child, peerEnded: Promise<void>): Promise<void> {
  // The peer would take the end of our stream for success. A failing child closes its stdout before we hear of its
  // exit, so the end is held back for a moment.
  await child.waitUntilInputRead(TIME_TO_FAIL);

  // A child that fails as it starts has missed no input yet, but the peer's first bytes may be on their way.
  if (child.failedSilently && !child.failure)
    await Promise.race([child.inputRefused, peerEnded, connection.scope.sleep(FIRST_INPUT_MS)]);

  // The child may have closed only its stdout, and then it still gets the rest of its input.
  if (!child.failure) connection.endInput();
  await child.exited;

  if (!child.failure) {
    connection.endInput("close");
    // If the child exited with an error, input that comes while we are closing still makes that a failure.
    await Promise.race([child.inputRefused, connection.closed]);
  }

  const { failure } = child;
  if (failure) await resetAfterOutput(connection, new Failure(`${failure.message}, so the connection was reset`));
}

/**
 * Under --reconnect, a peer that stops sending has ended the connection. A child that ignores the end of its input
 * must not hold up the next connection, so this one is closed as soon as the child is idle. Resolves when it is idle.
 */
function closeWhenIdle(connection: Connection, child: Child, relayed: Relay): Promise<void> {
  const idle = relayed.peerEnded.then(() => child.waitUntilIdle(GRACE_MS));
  void idle.then(() => waitForLastOutput(relayed)).then(() => connection.close());
  return idle;
}

/** What decides how long a child is waited for, once its connection has closed. */
interface AfterClose {
  connectionFailure: Failure | undefined;
  /** Set only under --reconnect. It resolves once the peer has ended and the child is idle. */
  idleAfterPeerEnd: Promise<void> | undefined;
}

/** The connection has closed. Waits for as long as the child deserves to go on running. */
async function letChildFinish(
  connection: Connection,
  child: Child,
  relayed: Relay,
  { connectionFailure, idleAfterPeerEnd }: AfterClose,
): Promise<void> {
  const { bytes, peerEnded } = connection.status;

  // A child may take as long as it needs over an input that came whole, even though its sender has gone. So may a
  // child that has closed its stdout. Only the user, by leaving, cuts this wait short.
  const endedWell = !connectionFailure && !relayed.losses.matters;
  const mayStillBeWorking = bytes.received > 0 || child.spawned.stdout.readableEnded;
  if (endedWell && mayStillBeWorking && !idleAfterPeerEnd)
    await Promise.race([child.exited, connection.scope.dismissed]);

  // Under --reconnect the child's grace began at the peer's end, so it may be used up already.
  if (idleAfterPeerEnd && peerEnded && !connectionFailure)
    await Promise.race([idleAfterPeerEnd, child.waitForExit(GRACE_MS)]);
  else await child.waitForExit(GRACE_MS);

  await waitForLastOutput(relayed);
}

function waitForLastOutput({ drained }: Relay): Promise<unknown> {
  return Promise.race([drained, Bun.sleep(LAST_OUTPUT_MS)]);
}
