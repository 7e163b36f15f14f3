import type { Readable, Writable } from "node:stream";
import type { Failure } from "../../base/failure.ts";
import { type Converter, UNCHANGED } from "../../wire/framing.ts";
import type { Connection } from "../connection/connection.ts";
import { byteConsumer } from "../connection/consumer.ts";
import type { Context } from "../context.ts";
import type { Backpressure } from "../events/feeds.ts";
import { LossCount } from "../input/loss-count.ts";

export interface Relay {
  /** Resolves when `from` has ended and all of it has been written, or when some of it cannot be. */
  drained: Promise<void>;
  /** Resolves when the peer has stopped sending. */
  peerEnded: Promise<void>;
  losses: LossCount;
}

const ACKNOWLEDGED_POLL_MS = 20;

/** Passes a failure on to the peer as a reset, once it has all that went before. */
export async function resetAfterOutput(connection: Connection, failure: Failure): Promise<void> {
  const { status, scope } = connection;
  while (status.outstanding && status.open) await scope.sleep(ACKNOWLEDGED_POLL_MS);
  connection.fail(failure, true);
}

/** Joins a peer to a pair of streams. Each direction goes at its reader's pace, and ends by itself. */
export function relay(
  connection: Connection,
  { backpressure }: Context,
  to: Writable,
  from: Readable,
  converter = UNCHANGED,
): Relay {
  const release = (): void => connection.pauseReading(false);
  // What has stopped reading may still have something to say.
  to.on("drain", release).on("error", release).on("close", release);
  const write = (bytes: Buffer): void => {
    if (to.writable && !to.write(bytes)) connection.pauseReading(true);
  };
  const peerEnded = Promise.withResolvers<void>();
  const ended = (): void => {
    peerEnded.resolve();
    to.end();
    // A stream that has been ended does not say when it has drained.
    release();
  };
  connection.scope.onClose(() => to.end());
  connection.setPeerEndPolicy({ halfClose: "stay", reset: "failure" });
  connection.handTo({ ...byteConsumer(connection, write), ended });
  const losses = new LossCount({ unit: "byte", count: (bytes) => bytes.length });
  return { drained: pour(from, connection, backpressure, converter, losses), peerEnded: peerEnded.promise, losses };
}

async function pour(
  from: Readable,
  connection: Connection,
  backpressure: Backpressure,
  converter: Converter,
  losses: LossCount,
): Promise<void> {
  const send = async (bytes: Buffer): Promise<void> => {
    if (bytes.length === 0) return;
    losses.offered(bytes);
    await backpressure.roomToSend();
    const lost = (tail: number): void => losses.lost(bytes.subarray(-tail));
    await new Promise<void>((done) => connection.send(bytes, { done, lost }));
  };
  try {
    // A socket is both streams, and must outlast its reading side.
    for await (const chunk of from.iterator({ destroyOnReturn: false })) {
      await send(converter.push(chunk));
      if (losses.matters) return void from.destroy();
    }
    await send(converter.flush());
  } catch {
    // The stream's owner hears of the error too, and knows what it means.
  }
}
