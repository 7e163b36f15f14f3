// A thread that does nothing but sleep in epoll_wait, on behalf of readiness.ts. It is sent an epoll descriptor once.
// From then on, it posts back the number (the "ticket") that is stored with each socket that becomes ready.

import { EPOLL_EVENT, libc } from "./calls.ts";

declare const self: Worker;

/** The timeout with which epoll_wait(2) waits for ever. */
const NO_TIMEOUT = -1;

self.onmessage = ({ data: epoll }: MessageEvent<number>): void => {
  const event = Buffer.alloc(EPOLL_EVENT.bytes);
  while (true) {
    // A signal can interrupt the wait, which then returns -1.
    const readyCount = libc.epoll_wait(epoll, event, 1, NO_TIMEOUT);
    if (readyCount === 1) self.postMessage(event.readUInt32LE(EPOLL_EVENT.dataOffset));
  }
};
