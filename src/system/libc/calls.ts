// Socket calls through libc, for the kinds of socket that the runtime cannot make. Linux only.
import { dlopen, type Pointer, read } from "bun:ffi";
import { constants } from "node:os";
import { localFailure } from "../../base/failure.ts";
import { LINUX } from "../platform.ts";

const int = "i32";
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
    return dlopen("libc.so.6", SYMBOLS).symbols;
  } catch {
    throw localFailure("SCTP, vsock, Unix datagrams and source routing need the GNU C library, libc.so.6");
  }
}

export const libc = load();
const errnoAddress = libc.__errno_location() as Pointer;

export function systemError(errno: number): Error {
  // util.getSystemErrorName does not know EINPROGRESS.
  const code = Object.entries(constants.errno).find(([, value]) => value === errno)?.[0] ?? `errno ${errno}`;
  return Object.assign(new Error(code), { code });
}

/** Throws the errno of a call that has just failed. */
export function check(result: number): number {
  if (result < 0) throw systemError(read.i32(errnoAddress));
  return result;
}

/** struct epoll_event is packed on x86-64 alone. */
export const EPOLL_EVENT = process.arch === "x64" ? { bytes: 12, data: 4 } : { bytes: 16, data: 8 };
