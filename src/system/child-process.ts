// Runs the programs that a user asks confab to start, and does two things for them that `spawn` does not.
// `ProcessTree` stops a child together with every process that the child has started. `PipedChild` tells whether a
// child has read the input that was written to it.

import { closeSync, openSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import type { Command } from "../base/command.ts";
import { descriptorOf } from "./bun-internals.ts";
import { LINUX, optionalLibc } from "./platform.ts";
import { type LiveProcess, liveProcesses } from "./process-list.ts";
import { type StartedProcess, type StartOptions, startProcess } from "./start-process.ts";
import type { WindowsJob } from "./windows-job.ts";

/** The time between SIGTERM and SIGKILL. A longer time suits a slow clean-up, and delays confab's own exit. */
const TERM_GRACE_MS = 2000;
/** How often to look whether the processes have ended. A look may read a file for every process, or run ps. */
const POLL_MS = 50;
/** kill(2) sends nothing for signal 0, and only says whether the process exists. */
const PROBE = 0;

type SignalOrProbe = NodeJS.Signals | typeof PROBE;

/** How the descendants of a child are told from other processes. */
type Family =
  /** On Windows, they are in a job. */
  | { kind: "job"; job: WindowsJob }
  /** The child leads a process group of its own. */
  | { kind: "group" }
  /** They share confab's group. They inherit the marker in their environment, which outlasts their parent. */
  | { kind: "marker"; marker: string };

/** A child process and all of its descendants, which can be stopped together. */
export class ProcessTree {
  /** The ids of the processes that have been found to belong to the tree. */
  private readonly knownPids = new Set<number>();

  private constructor(
    /** The child itself. */
    readonly process: StartedProcess,
    private readonly family: Family,
  ) {
    this.knownPids.add(process.pid);
  }

  /** Rejects with a `Failure` if the command cannot be started. The caller ends with `stop` or `release`. */
  static async start(command: Command, env: NodeJS.ProcessEnv, stdio: StartOptions["stdio"]): Promise<ProcessTree> {
    if (process.platform === "win32") {
      // This is loaded first, so that the child is in the job before it has had the time to start another process.
      const { WindowsJob } = await import("./windows-job.ts");
      const child = await startProcess(command, { stdio, env });
      return new ProcessTree(child, { kind: "job", job: new WindowsJob(child.pid) });
    }

    // A group of its own is the easy way to signal all of a child's descendants. But such a group is in the background,
    // where a program cannot ask for a password or get Ctrl-C. So the child gets one only when there is no terminal.
    const detached = !hasTerminal();
    const marker = crypto.randomUUID();
    const child = await startProcess(command, { stdio, env: { ...env, CONFAB_FAMILY: marker }, detached });
    return new ProcessTree(child, detached ? { kind: "group" } : { kind: "marker", marker });
  }

  /** Whether the child itself has yet to exit. Its descendants may outlive it. */
  get running(): boolean {
    return this.process.exitCode === null && this.process.signalCode === null;
  }

  /** Sends SIGTERM to the whole tree, and SIGKILL to whatever is left after the grace time. Windows gives no grace. */
  async stop(): Promise<void> {
    if (this.family.kind === "job") {
      this.family.job.terminate();
      // The system may have refused to put the child in the job.
      if (this.running) this.process.kill();
      this.release();
      return;
    }

    const graceEndsAt = performance.now() + TERM_GRACE_MS;
    let anyAlive = await this.signalAll("SIGTERM");
    while (anyAlive && performance.now() < graceEndsAt) {
      await Bun.sleep(POLL_MS);
      anyAlive = await this.signalAll(PROBE);
    }
    if (anyAlive) await this.signalAll("SIGKILL");
  }

  /** Leaves alone whatever still runs, and frees what was kept in order to stop it. */
  release(): void {
    if (this.family.kind === "job") this.family.job.release();
  }

  /** Returns whether any process was there to get the signal. */
  private async signalAll(signal: SignalOrProbe): Promise<boolean> {
    let anyAlive = false;
    for (const target of await this.targets()) {
      const delivered = tryKill(target, signal);
      anyAlive ||= delivered;
    }
    return anyAlive;
  }

  /** The ids to pass to kill(2), for which a negative id means a whole process group. */
  private async targets(): Promise<number[]> {
    const { pid } = this.process;
    const leadsGroup = this.family.kind === "group";
    // A list also shows the descendants that have left the group. Off Linux, that is not worth a run of ps.
    const all = LINUX || !leadsGroup ? await liveProcesses() : [];
    // Once the child has exited, the system may give its id to an unrelated process.
    if (!this.running) this.knownPids.delete(pid);

    if (all.length > 0) return this.membersAmong(all);
    return leadsGroup ? [-pid] : [...this.knownPids];
  }

  /** Finds the live processes of the tree: by group or by the marker, and then by descent from those. */
  private membersAmong(all: LiveProcess[]): number[] {
    const { family } = this;
    const confabGroup = all.find(({ pid }) => pid === process.pid)?.group;
    for (const { pid, group, hasInEnvironment } of all) {
      const belongs =
        family.kind === "marker"
          ? group === confabGroup && hasInEnvironment(family.marker)
          : group === this.process.pid;
      if (belongs) this.knownPids.add(pid);
    }

    this.addDescendants(all);
    return all.map(({ pid }) => pid).filter((pid) => this.knownPids.has(pid));
  }

  /** A process may be listed before its parent, so this goes through the list until a pass finds nothing new. */
  private addDescendants(all: LiveProcess[]): void {
    let countBefore: number;
    do {
      countBefore = this.knownPids.size;
      for (const { pid, parent } of all) {
        if (this.knownPids.has(parent)) this.knownPids.add(pid);
      }
    } while (this.knownPids.size > countBefore);
  }
}

/** Whether confab has a controlling terminal, even if stdin and stdout are redirected. */
function hasTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}

/** Returns false if the process has gone, or is not ours to signal. */
function tryKill(pid: number, signal: SignalOrProbe): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

const int = "i32";
const libc = optionalLibc({
  socketpair: { args: [int, int, int, "ptr"], returns: int },
  fcntl: { args: [int, int, int], returns: int },
  ioctl: { args: [int, "u64", "ptr"], returns: int },
});

// From Linux's <sys/socket.h>.
const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_CLOEXEC = 0o2000000;
// From <fcntl.h>.
const F_SETFL = 4;
const O_NONBLOCK = 0o4000;
/** From <linux/sockios.h>. It asks how much of what was written to a socket is still in the kernel. */
const SIOCOUTQ = 0x5411;

/**
 * A child whose stdin confab writes, and whose stdout confab reads. On Linux its stdin is a socket pair that confab
 * makes itself, so that the kernel can be asked what the child has left unread. Elsewhere it is the runtime's pipe.
 */
export class PipedChild {
  readonly stdout: Readable;

  private constructor(
    /** The child and its descendants. */
    readonly tree: ProcessTree,
    readonly stdin: Writable,
  ) {
    this.stdout = tree.process.stdout as Readable;
  }

  /** Rejects with a `Failure` if the command cannot be started. */
  static async start(command: Command, env: NodeJS.ProcessEnv): Promise<PipedChild> {
    const pair = socketPair();
    try {
      const tree = await ProcessTree.start(command, env, [pair?.childEnd ?? "pipe", "pipe", "inherit"]);
      return new PipedChild(tree, pair ? socketOn(pair.ourEnd) : (tree.process.stdin as Writable));
    } catch (error) {
      if (pair) closeSync(pair.ourEnd);
      throw error;
    } finally {
      if (pair) closeSync(pair.childEnd);
    }
  }

  /**
   * A measure of the input that the child has yet to read. It is not a count of bytes, because the kernel includes its
   * own overhead. It is 0 if there is no such input, or if the system cannot tell.
   */
  get unread(): number {
    const inKernel = new Int32Array(1);
    if (this.stdin instanceof Socket) libc()?.ioctl(descriptorOf(this.stdin), SIOCOUTQ, inKernel);
    const inStream = this.stdin.destroyed ? 0 : this.stdin.writableLength;
    return (inKernel[0] ?? 0) + inStream;
  }
}

/** A stream for our end of a child's stdin. */
function socketOn(fd: number): Socket {
  libc()?.fcntl(fd, F_SETFL, O_NONBLOCK);
  const socket = new Socket({ fd, readable: true, writable: true, allowHalfOpen: true });
  // No data is expected from this socket. But if the child closes its stdin with input unread, the kernel reports a
  // reset, and only a socket that is being read hears of that.
  socket.resume();
  return socket;
}

/** The descriptors of two connected Unix sockets, or undefined if they cannot be made. */
function socketPair(): { ourEnd: number; childEnd: number } | undefined {
  const descriptors = new Int32Array(2);
  const result = libc()?.socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, descriptors);
  if (result !== 0) return undefined;

  const [ourEnd = -1, childEnd = -1] = descriptors;
  return { ourEnd, childEnd };
}
