import type { Readable, Writable } from "node:stream";
import type { Peer } from "../peer.ts";

const LINGER_MS = 2000;

/** Joins a peer to a pair of streams, each direction at its reader's pace. It closes when `from` ends. */
export function relay(peer: Peer, to: Writable, from: Readable, convert = (bytes: Buffer): Buffer => bytes): void {
  const release = (): void => peer.hold("relaying", false);
  // What has stopped reading may still have something to say.
  to.on("drain", release).on("error", release).on("close", release);
  peer.onData = (bytes) => {
    if (to.writable && !to.write(bytes)) peer.hold("relaying", true);
  };
  peer.onEnd = () => to.end();

  let writing = 0;
  let ended = false;
  const closeIfDone = (): void => {
    if (ended && writing === 0) peer.close(LINGER_MS);
  };
  const done = (): void => {
    if (--writing === 0) from.resume();
    closeIfDone();
  };
  const end = (): void => {
    ended = true;
    closeIfDone();
  };
  from.on("end", end).on("error", end);
  from.on("data", (bytes: Buffer) => {
    writing++;
    from.pause();
    void peer.whenLoggable().then(() => peer.write(convert(bytes), { done }));
  });
  from.resume();
  peer.onClose(() => {
    to.end();
    from.destroy();
  });
  peer.start();
}
