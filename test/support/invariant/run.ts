// Runs confab on one case, against its peer, and gathers what both of them did.

import { closeSync, openSync } from "node:fs";
import { PATIENCE_MS, tempFile } from "../basics.ts";
import { binary, type Program } from "../program.ts";
import { argumentsOf, type Case } from "./cases.ts";
import { listen } from "./channels.ts";
import type { Request } from "./dialects.ts";
import { Peer, type PeerLog } from "./peer.ts";

export interface Run {
  args: string[];
  /** The exit code, or the name of a signal. */
  code: number | string;
  hung: boolean;
  /** The lines that confab printed, which are those that it received. */
  stdout: string[];
  stderr: string;
  log: PeerLog;
  /** Readings of the clock that the log uses. confab cannot have seen the end of stdin before `stdinEnd`. */
  times: { start: number; stdinEnd: number; exit: number };
}

export async function runCase(drawn: Case): Promise<Run> {
  const peer = new Peer(drawn);
  const { server, target } = await listen(drawn.transport, (channel) => peer.accept(channel));
  const args = [...argumentsOf(drawn), ...target];
  const input = textOf(drawn.requests);
  const stdin = drawn.stdin === "file" ? openSync(tempFile(input), "r") : "pipe";

  const start = performance.now();
  const confab = binary.start(args, { stdin });
  if (stdin !== "pipe") closeSync(stdin);
  const stdinEnd = stdin === "pipe" ? feed(confab, input, drawn) : start;

  const watchdog = killIfStuck(confab, peer.log);
  const { code, lines, stderr } = await confab.done();
  const exit = performance.now();
  clearInterval(watchdog);

  // A connection may still wait to be accepted, and the event loop has to turn for that.
  await Bun.sleep(1);
  await peer.finish();
  server.close();
  const times = { start, stdinEnd: await stdinEnd, exit };
  return { args, code, hung: confab.child.killed, stdout: lines, stderr, log: peer.log, times };
}

/** A long run on a busy machine is no hang. So the limit is on the time in which the peer gets no request that is new. */
function killIfStuck(confab: Program, log: PeerLog): Timer {
  let seen = 0;
  return setInterval(() => {
    const seenNow = log.read.filter((times) => times > 0).length;
    if (seenNow === seen) confab.child.kill("SIGKILL");
    seen = seenNow;
  }, PATIENCE_MS);
}

function textOf(requests: Request[]): string {
  return requests.map(({ lines }) => `${lines.join("\n")}\n`).join("");
}

/** Writes the input to confab's stdin, and resolves with the time at which it began to end it. */
async function feed(confab: Program, input: string, { pauses, requests }: Case): Promise<number> {
  let written = 0;
  for (const { request, bytes, ms } of pauses) {
    const upTo = Math.max(written, textOf(requests.slice(0, request)).length + bytes);
    confab.write(input.slice(written, upTo));
    written = upTo;
    await Bun.sleep(ms);
  }
  const time = performance.now();
  confab.child.stdin.end(input.slice(written));
  return time;
}
