import { spawn } from "node:child_process";
import { EXIT_LOCAL, failureOf } from "../../wire/failure.ts";
import { CrlfStream } from "../../wire/text/piped-lines.ts";
import type { Context, Service } from "../context.ts";
import type { Peer } from "../peer.ts";
import { relay } from "./relay.ts";

/** A child whose connection is gone gets this long to finish by itself, and as long again after SIGTERM. */
const GRACE_MS = 2000;

/** Gives each connection a child process, on its stdin and stdout. */
export function exec({ settings }: Context, [command = "", ...args]: string[]): Service {
  const { domain, datagrams } = settings.endpoint;
  const protocol = datagrams ? "UDP" : domain === "sctp" ? "SCTP" : "TCP";
  return async (peer) => {
    const child = spawn(command, args, {
      stdio: ["pipe", "pipe", "inherit"],
      env: { ...process.env, ...addressVariables(peer), NCAT_PROTO: protocol },
    });
    const exited = new Promise<void>((resolve) => child.on("exit", resolve).on("error", () => resolve()));
    child.on("error", (error) => peer.fail(failureOf(error, `cannot run ${command}`, EXIT_LOCAL)));
    const crlf = settings.crlf ? new CrlfStream() : undefined;
    relay(peer, child.stdin, child.stdout, (bytes) => crlf?.push(bytes) ?? bytes);
    await peer.closed;
    const term = setTimeout(() => child.kill(), GRACE_MS);
    const kill = setTimeout(() => child.kill("SIGKILL"), 2 * GRACE_MS);
    await exited;
    clearTimeout(term);
    clearTimeout(kill);
    child.stdin.destroy();
  };
}

function addressVariables({ link: { local, remote } }: Peer): Record<string, string> {
  // Ncat calls both ends of a Unix socket "localhost", with no port.
  const host = (address: typeof local): string => (address.port === undefined ? "localhost" : address.host);
  return {
    NCAT_REMOTE_ADDR: host(remote),
    NCAT_REMOTE_PORT: String(remote.port ?? ""),
    NCAT_LOCAL_ADDR: host(local),
    NCAT_LOCAL_PORT: String(local.port ?? ""),
  };
}
