import { spawnWorker } from "../workers.ts";
import { check, EPOLL_EVENT, libc } from "./calls.ts";

const EPOLL_CLOEXEC = 0o2000000;
const EPOLL_CTL_ADD = 1;
const EPOLL_CTL_DEL = 2;
const EPOLLONESHOT = 1 << 30;
const EVENTS = { readable: 1, writable: 4 };

const epoll = check(libc.epoll_create1(EPOLL_CLOEXEC));
const waiting = new Map<number, () => void>();
let lastTicket = 0;

const watcher = spawnWorker("readiness");
watcher.onmessage = ({ data }: MessageEvent<number>) => waiting.get(data)?.();
void watcher.died.then((cause) => Promise.reject(new Error(cause)));
watcher.postMessage(epoll);

/** Resolves when the descriptor is ready, or the signal is aborted. One wait to a descriptor at a time. */
export function whenReady(fd: number, condition: keyof typeof EVENTS, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  lastTicket = (lastTicket + 1) >>> 0;
  const ticket = lastTicket;
  const event = Buffer.alloc(EPOLL_EVENT.bytes);
  event.writeUInt32LE(EVENTS[condition] | EPOLLONESHOT);
  event.writeUInt32LE(ticket, EPOLL_EVENT.data);
  check(libc.epoll_ctl(epoll, EPOLL_CTL_ADD, fd, event));
  return new Promise((resolve) => {
    const done = (): void => {
      waiting.delete(ticket);
      signal.removeEventListener("abort", done);
      libc.epoll_ctl(epoll, EPOLL_CTL_DEL, fd, event);
      resolve();
    };
    waiting.set(ticket, done);
    signal.addEventListener("abort", done);
  });
}
