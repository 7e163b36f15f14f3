// Syncs a file to disk in the background while writing goes on. When a transcript grows fast, one sync at the end would
// have much to do and would delay the exit. Early syncs leave that last one little.
//
// The sync is POSIX's aio_fsync, which runs on a thread of libc's. Bun's asynchronous sync would take one of Bun's few
// pool threads, and if the disk is stuck, the writing of temporary files would have to do without that thread.
//
// Only one sync runs at a time. Off Linux, these functions do nothing.

import { ptr } from "bun:ffi";
import { optionalLibc } from "../platform.ts";

/** From Linux's <fcntl.h>. It makes aio_fsync act as fdatasync does. */
const O_DSYNC = 0o10000;
/** From <errno.h>. */
const EINPROGRESS = 115;
/** From <signal.h>. It asks for no signal when the sync is done. */
const SIGEV_NONE = 1;
/**
 * The size of struct aiocb, from <aio.h>, and the offsets of its aio_fildes and aio_sigevent.sigev_notify. They are the
 * same on x86-64 and arm64, and in glibc and musl.
 */
const AIOCB = { bytes: 168, fdOffset: 0, notifyOffset: 44 };

const libc = optionalLibc({
  aio_fsync: { args: ["i32", "ptr"], returns: "i32" },
  aio_error: { args: ["ptr"], returns: "i32" },
  aio_suspend: { args: ["ptr", "i32", "ptr"], returns: "i32" },
});

/** libc writes to this struct while a sync runs, so the struct lives as long as the module does. */
const request = Buffer.allocUnsafeSlow(AIOCB.bytes);
const requestAddress = ptr(request);
/** A sync has been started, and `finishSync` has not yet taken its result. */
let started = false;

/** Starts a sync, and returns at once. Call `finishSync` before starting another, and before closing the file. */
export function startSync(fd: number): void {
  request.fill(0);
  request.writeInt32LE(fd, AIOCB.fdOffset);
  request.writeInt32LE(SIGEV_NONE, AIOCB.notifyOffset);

  const result = libc()?.aio_fsync(O_DSYNC, requestAddress);
  started = result === 0;
}

/** Whether `finishSync` would have to wait. */
export function syncRunning(): boolean {
  return started && libc()?.aio_error(requestAddress) === EINPROGRESS;
}

/**
 * Blocks until the sync, if there is one, is done, and throws its error. The kernel reports a failed write to only one
 * sync, so an error that was ignored here would not be seen again.
 */
export function finishSync(): void {
  if (!started) return;
  while (syncRunning()) {
    const requests = BigUint64Array.of(BigInt(requestAddress));
    libc()?.aio_suspend(requests, requests.length, null);
  }

  const errno = libc()?.aio_error(requestAddress);
  started = false;
  if (!errno) return;
  const code = process.getBuiltinModule("node:util").getSystemErrorName(-errno);
  throw Object.assign(new Error(code), { code });
}
