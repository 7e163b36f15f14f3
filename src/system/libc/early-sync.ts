import { ptr } from "bun:ffi";
import { optionalLibc } from "../platform.ts";

const O_DSYNC = 0o10000;
const EINPROGRESS = 115;
const SIGEV_NONE = 1;
/** struct aiocb is the same on x86-64 and arm64. */
const AIOCB = { bytes: 168, notify: 44 };

const libc = optionalLibc({
  aio_fsync: { args: ["i32", "ptr"], returns: "i32" },
  aio_error: { args: ["ptr"], returns: "i32" },
  aio_suspend: { args: ["ptr", "i32", "ptr"], returns: "i32" },
});
const request = Buffer.allocUnsafeSlow(AIOCB.bytes);
const address = ptr(request);
let started = false;

/**
 * Starts a sync while writing goes on, so that the one at the end of a flood has little left to do. It runs on a
 * thread of glibc's: one of the runtime's few, stuck on this disk, would be missed by the backlog.
 */
export function startSync(fd: number): void {
  request.fill(0).writeInt32LE(fd);
  request.writeInt32LE(SIGEV_NONE, AIOCB.notify);
  started = libc()?.aio_fsync(O_DSYNC, address) === 0;
}

export function syncRunning(): boolean {
  return started && libc()?.aio_error(address) === EINPROGRESS;
}

/** Waits for that sync. The kernel reports a failed write only once, so its error is thrown from here. */
export function finishSync(): void {
  while (syncRunning()) libc()?.aio_suspend(BigUint64Array.of(BigInt(address)), 1, null);
  const errno = started ? libc()?.aio_error(address) : 0;
  started = false;
  if (!errno) return;
  const code = process.getBuiltinModule("node:util").getSystemErrorName(-errno);
  throw Object.assign(new Error(code), { code });
}
