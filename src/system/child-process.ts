// Starts a child on pipes, so that what it has left unread can be seen.

import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { descriptorOf } from "./bun-internals.ts";
import { LINUX, optionalLibc } from "./platform.ts";

/** A process that is being stopped gets this long after SIGTERM. */
const TERM_GRACE_MS = 2000;
const POLL_MS = 50;

/** A child, and all that it starts. */
export class ProcessTree {
  readonly process: ChildProcess;
  /**
   * A process group of its own would put the child in the background, where it cannot ask for a password or get
   * Ctrl-C. So it has one only where there is no terminal. Otherwise its family is found by descent, and by a mark in
   * the environment, which a process keeps when its parent has gone.
   */
  private readonly leadsGroup = process.platform !== "win32" && !hasTerminal();
  private readonly mark = crypto.randomUUID();
  private readonly known = new Set<number>();

  constructor([command = "", ...args]: string[], env: NodeJS.ProcessEnv, stdio: StdioOptions) {
    this.process = spawn(command, args, {
      stdio,
      env: { ...env, CONFAB_FAMILY: this.mark },
      detached: this.leadsGroup,
    });
    if (this.process.pid) this.known.add(this.process.pid);
  }

  get running(): boolean {
    return this.process.pid !== undefined && this.process.exitCode === null && this.process.signalCode === null;
  }

  async stop(): Promise<void> {
    let alive = this.signal("SIGTERM");
    for (let waited = 0; alive && waited < TERM_GRACE_MS; waited += POLL_MS) {
      await Bun.sleep(POLL_MS);
      alive = this.signal(0);
    }
    if (alive) this.signal("SIGKILL");
  }

  /** Returns whether any of them is still running. */
  private signal(signal: NodeJS.Signals | 0): boolean {
    const { pid = 0 } = this.process;
    if (!this.running) this.known.delete(pid);
    const targets = !pid ? [] : LINUX ? this.members(pid) : this.leadsGroup ? [-pid] : [...this.known];
    return targets.filter((target) => kill(target, signal)).length > 0;
  }

  private members(leader: number): number[] {
    const all = liveProcesses();
    const ownGroup = all.find(({ pid }) => pid === process.pid)?.group;
    for (const { pid, group } of all)
      if (this.leadsGroup ? group === leader : group === ownGroup && procFile(pid, "environ").includes(this.mark))
        this.known.add(pid);
    for (let size = -1; size < this.known.size; ) {
      size = this.known.size;
      for (const { pid, parent } of all) if (this.known.has(parent)) this.known.add(pid);
    }
    return all.map(({ pid }) => pid).filter((pid) => this.known.has(pid));
  }
}

function hasTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}

function kill(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "latin1");
  } catch {
    return "";
  }
}

function liveProcesses(): { pid: number; parent: number; group: number }[] {
  return readdirSync("/proc").flatMap((name) => {
    const stat = /^\d+$/.test(name) ? procFile(Number(name), "stat") : "";
    const [state, parent, group] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return stat && state !== "Z" ? { pid: Number(name), parent: Number(parent), group: Number(group) } : [];
  });
}

const int = "i32";
const libc = optionalLibc({
  socketpair: { args: [int, int, int, "ptr"], returns: int },
  fcntl: { args: [int, int, int], returns: int },
  ioctl: { args: [int, "u64", "ptr"], returns: int },
});
const AF_UNIX = 1;
const STREAM_CLOEXEC = 1 | 0o2000000;
const F_SETFL = 4;
const O_NONBLOCK = 0o4000;
const SIOCOUTQ = 0x5411;

export class PipedChild {
  readonly family: ProcessTree;
  readonly stdin: Writable;
  readonly stdout: Readable;

  constructor(argv: string[], env: NodeJS.ProcessEnv) {
    const pair = new Int32Array(2);
    const [ours, theirs] = libc()?.socketpair(AF_UNIX, STREAM_CLOEXEC, 0, pair) === 0 ? pair : [];
    this.family = new ProcessTree(argv, env, [theirs ?? "pipe", "pipe", "inherit"]);
    this.stdout = this.family.process.stdout as Readable;
    this.stdin = this.family.process.stdin as Writable;
    if (ours === undefined || theirs === undefined) return;
    closeSync(theirs);
    libc()?.fcntl(ours, F_SETFL, O_NONBLOCK);
    // It is read only for the error that says that the child closed it on unread input.
    this.stdin = new Socket({ fd: ours, readable: true, writable: true, allowHalfOpen: true }).resume();
  }

  /** A measure of the input that the child has yet to read. It is 0 if there is none, or if the system cannot tell. */
  get unread(): number {
    const queued = new Int32Array(1);
    if (this.stdin instanceof Socket) libc()?.ioctl(descriptorOf(this.stdin), SIOCOUTQ, queued);
    return (queued[0] ?? 0) + (this.stdin.destroyed ? 0 : this.stdin.writableLength);
  }
}
