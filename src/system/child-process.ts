// Starts a child so that what it has left unread can be seen, and so that all that it starts can be stopped.
import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync, readdirSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { descriptorOf } from "./bun-internals.ts";
import { LINUX, optionalLibc } from "./platform.ts";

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

export class Spawned {
  readonly process: ChildProcess;
  readonly stdin: Writable;
  readonly stdout: Readable;
  /**
   * A process group of its own would put the child in the background, where it cannot ask for a password or get
   * Ctrl-C. So it has one only where there is no terminal, and is otherwise followed through its descendants.
   */
  private readonly leadsGroup = process.platform !== "win32" && !hasTerminal();
  private readonly known = new Set<number>();

  constructor([command = "", ...args]: string[], env: NodeJS.ProcessEnv) {
    const pair = new Int32Array(2);
    const [ours, theirs] = libc()?.socketpair(AF_UNIX, STREAM_CLOEXEC, 0, pair) === 0 ? pair : [];
    this.process = spawn(command, args, {
      stdio: [theirs ?? "pipe", "pipe", "inherit"],
      env,
      detached: this.leadsGroup,
    });
    this.stdout = this.process.stdout as Readable;
    this.stdin = this.process.stdin as Writable;
    if (this.process.pid) this.known.add(this.process.pid);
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

  /** Signals the child and all that it has started. Returns whether any of them is still running. */
  signalAll(signal: NodeJS.Signals | 0): boolean {
    const { pid = 0, exitCode, signalCode } = this.process;
    const running = exitCode === null && signalCode === null;
    if (!running) this.known.delete(pid);
    const targets = !pid ? [] : LINUX ? this.family(pid) : this.leadsGroup ? [-pid] : running ? [pid] : [];
    return targets.filter((target) => kill(target, signal)).length > 0;
  }

  private family(leader: number): number[] {
    const all = liveProcesses();
    for (let size = -1; size < this.known.size; ) {
      size = this.known.size;
      for (const { pid, parent, group } of all)
        if (this.known.has(parent) || (this.leadsGroup && group === leader)) this.known.add(pid);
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

function liveProcesses(): { pid: number; parent: number; group: number }[] {
  return readdirSync("/proc").flatMap((name) => {
    try {
      const stat = /^\d+$/.test(name) ? readFileSync(`/proc/${name}/stat`, "latin1") : "";
      const [state, parent, group] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
      return stat && state !== "Z" ? { pid: Number(name), parent: Number(parent), group: Number(group) } : [];
    } catch {
      return [];
    }
  });
}
