// Bun cannot make SCTP, vsock or Unix datagram sockets, nor set a source route, so confab calls libc for those. This
// file declares the calls, and turns their failures into errors. Importing it throws unless the system is Linux.

import { dlopen, type Pointer, read } from "bun:ffi";
import { constants } from "node:os";
import { localFailure } from "../../base/failure.ts";
import { LIBC, LINUX } from "../platform.ts";

const int = "i32";
/** The signatures come from <sys/socket.h>, <unistd.h>, <sys/epoll.h> and <errno.h>. */
const SYMBOLS = {
  socket: { args: [int, int, int], returns: int },
  bind: { args: [int, "ptr", int], returns: int },
  connect: { args: [int, "ptr", int], returns: int },
  listen: { args: [int, int], returns: int },
  accept4: { args: [int, "ptr", "ptr", int], returns: int },
  getsockname: { args: [int, "ptr", "ptr"], returns: int },
  getsockopt: { args: [int, int, int, "ptr", "ptr"], returns: int },
  setsockopt: { args: [int, int, int, "ptr", int], returns: int },
  recvfrom: { args: [int, "ptr", "usize", int, "ptr", "ptr"], returns: int },
  sendto: { args: [int, "ptr", "usize", int, "ptr", int], returns: int },
  close: { args: [int], returns: int },
  epoll_create1: { args: [int], returns: int },
  epoll_ctl: { args: [int, int, int, "ptr"], returns: int },
  epoll_wait: { args: [int, "ptr", int, int], returns: int },
  __errno_location: { args: [], returns: "ptr" },
} as const;

function load(): ReturnType<typeof dlopen<typeof SYMBOLS>>["symbols"] {
  if (!LINUX) throw localFailure("SCTP, vsock, Unix datagrams and source routing need Linux");
  try {
    return dlopen(LIBC, SYMBOLS).symbols;
  } catch {
    throw localFailure("SCTP, vsock, Unix datagrams and source routing need glibc or musl, and neither can be loaded");
  }
}

/** libc's functions, under their C names. */
export const libc = load();

/** Each thread has its own errno, and also its own copy of this module, so the address can be kept. */
const errnoAddress = libc.__errno_location() as Pointer;

/** An error with a `code` such as "ECONNREFUSED", like those that Bun's own sockets give. */
export function systemError(errno: number): Error {
  // util.getSystemErrorName does not know EINPROGRESS.
  const [name] = Object.entries(constants.errno).find(([, value]) => value === errno) ?? [];
  const code = name ?? `errno ${errno}`;
  return Object.assign(new Error(code), { code });
}

/** Passes a call's result on, or throws if the call failed. Use it at once, before another call changes errno. */
export function check(result: number): number {
  if (result < 0) throw systemError(read.i32(errnoAddress));
  return result;
}

/**
 * The layout of struct epoll_event, from <sys/epoll.h>: 32 bits of `events`, and then 64 bits of `data`. The struct is
 * packed on x86-64, and has padding between its two fields elsewhere.
 */
export const EPOLL_EVENT = process.arch === "x64" ? { bytes: 12, dataOffset: 4 } : { bytes: 16, dataOffset: 8 };
