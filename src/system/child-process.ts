// Runs the programs that a user asks confab to start, and does two things for them that `spawn` does not.
// `ProcessTree` stops a child together with every process that the child has started. `PipedChild` tells whether a
// child has read the input that was written to it.

import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { descriptorOf } from "./bun-internals.ts";
import { LINUX, optionalLibc } from "./platform.ts";

/** The time between SIGTERM and SIGKILL. A longer time suits a slow clean-up, and delays confab's own exit. */
const TERM_GRACE_MS = 2000;
/** How often to look whether the processes have ended. On Linux, each look reads a file for every process in /proc. */
const POLL_MS = 50;
/** kill(2) sends nothing for signal 0, and only says whether the process exists. */
const PROBE = 0;

type SignalOrProbe = NodeJS.Signals | typeof PROBE;

/** A child process and all of its descendants, which can be stopped together. */
export class ProcessTree {
  /** The child itself. */
  readonly process: ChildProcess;
  /**
   * Whether the child has a process group of its own, which is the easy way to signal all of its descendants. Such a
   * group is in the background, where a program cannot ask for a password or get Ctrl-C. So the child gets its own
   * group only when there is no terminal.
   */
  private readonly leadsGroup = process.platform !== "win32" && !hasTerminal();
  /** Put in the child's environment. Descendants inherit it, so it identifies one whose parent has already exited. */
  private readonly marker = crypto.randomUUID();
  /** The ids of the processes that have been found to belong to the tree. */
  private readonly knownPids = new Set<number>();

  constructor([command = "", ...args]: string[], env: NodeJS.ProcessEnv, stdio: StdioOptions) {
    this.process = spawn(command, args, {
      stdio,
      env: { ...env, CONFAB_FAMILY: this.marker },
      detached: this.leadsGroup,
    });
    if (this.process.pid) this.knownPids.add(this.process.pid);
  }

  /** Whether the child itself has started and has not exited. Its descendants may outlive it. */
  get running(): boolean {
    return this.process.pid !== undefined && this.process.exitCode === null && this.process.signalCode === null;
  }

  /** Sends SIGTERM to the whole tree, and SIGKILL to whatever is left after the grace time. */
  async stop(): Promise<void> {
    let anyAlive = this.signalAll("SIGTERM");
    for (let waitedMs = 0; anyAlive && waitedMs < TERM_GRACE_MS; waitedMs += POLL_MS) {
      await Bun.sleep(POLL_MS);
      anyAlive = this.signalAll(PROBE);
    }
    if (anyAlive) this.signalAll("SIGKILL");
  }

  /** Returns whether any process was there to get the signal. */
  private signalAll(signal: SignalOrProbe): boolean {
    const childPid = this.process.pid;
    if (!childPid) return false;
    // Once the child has exited, the system may give its id to an unrelated process.
    if (!this.running) this.knownPids.delete(childPid);

    let anyAlive = false;
    for (const target of this.targets(childPid)) {
      const delivered = tryKill(target, signal);
      anyAlive ||= delivered;
    }
    return anyAlive;
  }

  /** The ids to pass to kill(2), for which a negative id means a whole process group. */
  private targets(childPid: number): number[] {
    if (LINUX) return this.findMembers(childPid);
    return this.leadsGroup ? [-childPid] : [...this.knownPids];
  }

  /** Searches /proc for the live processes of the tree: by group or by the marker, and then by descent from those. */
  private findMembers(childPid: number): number[] {
    const all = liveProcesses();
    const confabGroup = all.find(({ pid }) => pid === process.pid)?.group;
    for (const { pid, group } of all) {
      const belongs = this.leadsGroup ? group === childPid : group === confabGroup && this.hasMarker(pid);
      if (belongs) this.knownPids.add(pid);
    }

    this.addDescendants(all);
    return all.map(({ pid }) => pid).filter((pid) => this.knownPids.has(pid));
  }

  private hasMarker(pid: number): boolean {
    return readProcFile(pid, "environ").includes(this.marker);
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

/** Returns "" if the process has gone, or the file is not ours to read. */
function readProcFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

interface LiveProcess {
  pid: number;
  parent: number;
  group: number;
}

/** Every process on a Linux system, except zombies, which have exited and only wait to be collected. */
function liveProcesses(): LiveProcess[] {
  const processes: LiveProcess[] = [];
  for (const name of readdirSync("/proc")) {
    if (!/^\d+$/.test(name)) continue;
    const pid = Number(name);
    const stat = readProcFile(pid, "stat");
    if (!stat) continue;

    // proc(5) gives the format: "pid (command) state ppid pgrp ...". The command may hold spaces and parentheses.
    const [state, parent, group] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (state !== "Z") processes.push({ pid, parent: Number(parent), group: Number(group) });
  }
  return processes;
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
  /** The child and its descendants. */
  readonly tree: ProcessTree;
  readonly stdin: Writable;
  readonly stdout: Readable;

  constructor(argv: string[], env: NodeJS.ProcessEnv) {
    const pair = socketPair();
    this.tree = new ProcessTree(argv, env, [pair?.childEnd ?? "pipe", "pipe", "inherit"]);
    this.stdout = this.tree.process.stdout as Readable;
    this.stdin = this.tree.process.stdin as Writable;
    if (!pair) return;

    closeSync(pair.childEnd);
    libc()?.fcntl(pair.ourEnd, F_SETFL, O_NONBLOCK);
    const socket = new Socket({ fd: pair.ourEnd, readable: true, writable: true, allowHalfOpen: true });
    // No data is expected from this socket. But if the child closes its stdin with input unread, the kernel reports a
    // reset, and only a socket that is being read hears of that.
    socket.resume();
    this.stdin = socket;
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

/** The descriptors of two connected Unix sockets, or undefined if they cannot be made. */
function socketPair(): { ourEnd: number; childEnd: number } | undefined {
  const descriptors = new Int32Array(2);
  const result = libc()?.socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, descriptors);
  if (result !== 0) return undefined;

  const [ourEnd = -1, childEnd = -1] = descriptors;
  return { ourEnd, childEnd };
}
