// Waits until a socket that was made through libc can be read or written. Bun's event loop cannot watch such a socket,
// so this file adds it to an epoll set, on which a thread of its own sleeps. Importing the file starts that thread.

import { spawnWorker } from "../workers.ts";
import { check, EPOLL_EVENT, libc } from "./calls.ts";

// From <sys/epoll.h>.
const EPOLL_CLOEXEC = 0o2000000;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLIN = 1;
const EPOLLOUT = 4;
const EPOLLONESHOT = 1 << 30;

const EVENTS = { readable: EPOLLIN, writable: EPOLLOUT };

const epoll = check(libc.epoll_create1(EPOLL_CLOEXEC));

/**
 * The function that ends each wait, by the wait's ticket, which is a serial number. The descriptor would not do as a
 * key: by the time that the thread's message arrives, its number may belong to a new socket.
 */
const waits = new Map<number, () => void>();
let lastTicket = 0;

const watcher = spawnWorker("readiness");
watcher.onmessage = ({ data: ticket }: MessageEvent<number>) => waits.get(ticket)?.();
// Without the watcher no wait would ever end. An unhandled rejection stops this thread too, and that is reported.
void watcher.died.then((cause) => Promise.reject(new Error(cause)));
watcher.postMessage(epoll);

/** Resolves when the descriptor is ready, or when `signal` is aborted. A descriptor can have one wait at a time. */
export function whenReady(fd: number, condition: keyof typeof EVENTS, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();

  // A ticket is stored in 32 bits, so the count wraps around.
  lastTicket = (lastTicket + 1) >>> 0;
  const ticket = lastTicket;

  // Without EPOLLONESHOT, the watcher would report the socket again and again until this thread had dealt with it.
  const event = Buffer.alloc(EPOLL_EVENT.bytes);
  event.writeUInt32LE(EVENTS[condition] | EPOLLONESHOT);
  event.writeUInt32LE(ticket, EPOLL_EVENT.dataOffset);
  check(libc.epoll_ctl(epoll, EPOLL_CTL_ADD, fd, event));

  return new Promise((resolve) => {
    const endWait = (): void => {
      waits.delete(ticket);
      signal.removeEventListener("abort", endWait);
      libc.epoll_ctl(epoll, EPOLL_CTL_DEL, fd, event);
      resolve();
    };
    waits.set(ticket, endWait);
    signal.addEventListener("abort", endWait);
  });
}
