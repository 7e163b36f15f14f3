// Starts a child on pipes, so that what it has left unread can be seen.
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { descriptorOf } from "./bun-internals.ts";
import { optionalLibc } from "./platform.ts";
import { ProcessFamily } from "./process-family.ts";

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
  readonly family: ProcessFamily;
  readonly stdin: Writable;
  readonly stdout: Readable;

  constructor(argv: string[], env: NodeJS.ProcessEnv) {
    const pair = new Int32Array(2);
    const [ours, theirs] = libc()?.socketpair(AF_UNIX, STREAM_CLOEXEC, 0, pair) === 0 ? pair : [];
    this.family = new ProcessFamily(argv, env, [theirs ?? "pipe", "pipe", "inherit"]);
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
