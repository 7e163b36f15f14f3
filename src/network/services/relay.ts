import type { Readable, Writable } from "node:stream";
import { type Converter, UNCHANGED } from "../../wire/framing.ts";
import type { Peer } from "../connection/connection.ts";
import { Shortfall } from "../input/loss-count.ts";

export interface Relay {
  /** Resolves when `from` has ended and all of it has been written, or when some of it cannot be. */
  drained: Promise<void>;
  shortfall: Shortfall;
}

/** Joins a peer to a pair of streams. Each direction goes at its reader's pace, and ends by itself. */
export function relay(peer: Peer, to: Writable, from: Readable, converter = UNCHANGED): Relay {
  const release = (): void => peer.hold("relaying", false);
  // What has stopped reading may still have something to say.
  to.on("drain", release).on("error", release).on("close", release);
  peer.patient = true;
  peer.onData = (bytes) => {
    if (to.writable && !to.write(bytes)) peer.hold("relaying", true);
  };
  peer.onEnd = () => {
    to.end();
    // A stream that has been ended does not say when it has drained.
    release();
  };
  peer.onClose(() => to.end());
  peer.start();
  const shortfall = new Shortfall({ unit: "byte", count: (bytes) => bytes.length });
  return { drained: pour(from, peer, converter, shortfall), shortfall };
}

async function pour(from: Readable, peer: Peer, converter: Converter, shortfall: Shortfall): Promise<void> {
  const send = async (bytes: Buffer): Promise<void> => {
    if (bytes.length === 0) return;
    shortfall.offered(bytes);
    await peer.whenLoggable();
    const lost = (tail: number): void => shortfall.lost(bytes.subarray(-tail));
    await new Promise<void>((done) => peer.write(bytes, { done, lost }));
  };
  try {
    // A socket is both streams, and must outlast its reading side.
    for await (const chunk of from.iterator({ destroyOnReturn: false })) {
      await send(converter.push(chunk));
      if (shortfall.matters) return void from.destroy();
    }
    await send(converter.flush());
  } catch {
    // The stream's owner hears of the error too, and knows what it means.
  }
}
