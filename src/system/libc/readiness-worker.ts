// Sleeps in epoll_wait for the network worker, whose own event loop cannot watch a foreign descriptor.
import { EPOLL_EVENT, libc } from "./calls.ts";

declare const self: Worker;

self.onmessage = ({ data: epoll }: MessageEvent<number>): void => {
  const event = Buffer.alloc(EPOLL_EVENT.bytes);
  for (;;) if (libc.epoll_wait(epoll, event, 1, -1) === 1) self.postMessage(event.readUInt32LE(EPOLL_EVENT.data));
};
