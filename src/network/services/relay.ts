// Joins a connection to a pair of streams: the stdin and stdout of a child process, or the two directions of a socket
// that the HTTP proxy has opened.
//
// Each direction goes at the pace of whoever reads it, so nothing piles up in memory. The two directions also end
// separately: a peer that has stopped sending still gets the rest of its answer.

import type { Readable, Writable } from "node:stream";
import type { Failure } from "../../base/failure.ts";
import { type Converter, UNCHANGED } from "../../wire/framing.ts";
import type { Connection } from "../connection/connection.ts";
import { byteConsumer } from "../connection/consumer.ts";
import type { Backpressure } from "../events/feeds.ts";
import { LossCount } from "../input/loss-count.ts";

/** An acknowledgement raises no event, so it is polled for. A shorter time would reset sooner, and wake more often. */
const ACKNOWLEDGED_POLL_MS = 20;

/** The part of the worker's context that a relay uses. */
export interface RelayContext {
  /** Holds the sending back while the screen or the transcript is too far behind with the traffic. */
  backpressure: Backpressure;
}

/** A relay that is under way. Ending the connection is left to whoever started the relay. */
export interface Relay {
  /** Resolves when `from` has ended and all of its bytes have been written, or when some of them cannot be. */
  drained: Promise<void>;
  /** Resolves when the peer has stopped sending. */
  peerEnded: Promise<void>;
  /** Counts the bytes of `from` that did not reach the peer. */
  losses: LossCount;
}

/** Writes what the peer sends to `to`, and sends the peer what comes out of `from`, by way of `converter`. */
export function relay(
  connection: Connection,
  { backpressure }: RelayContext,
  to: Writable,
  from: Readable,
  converter = UNCHANGED,
): Relay {
  const peerEnded = receiveInto(to, connection);
  const losses = new LossCount({ unit: "byte", count: (bytes) => bytes.length });
  const drained = sendAll(from, connection, backpressure, converter, losses);
  return { drained, peerEnded, losses };
}

/** Writes what the peer sends to a stream, and passes the peer's end on. Resolves when that end has come. */
function receiveInto(to: Writable, connection: Connection): Promise<void> {
  const resumeReading = (): void => connection.pauseReading(false);
  to.on("drain", resumeReading);
  // A child or a server that has stopped reading may still have output for the peer. So the connection goes on, and
  // what the peer sends from then on is dropped.
  to.on("error", resumeReading).on("close", resumeReading);

  const write = (bytes: Buffer): void => {
    if (!to.writable) return;
    const hasRoom = to.write(bytes);
    if (!hasRoom) connection.pauseReading(true);
  };

  const peerEnded = Promise.withResolvers<void>();
  const ended = (): void => {
    peerEnded.resolve();
    to.end();
    // A stream emits no "drain" once it has been ended, so nothing else would lift a pause.
    resumeReading();
  };

  connection.scope.onClose(() => to.end());
  connection.setPeerEndPolicy({ halfClose: "stay", reset: "failure" });
  connection.handTo({ ...byteConsumer(connection, write), ended });
  return peerEnded.promise;
}

/** Sends a stream to the peer, one write at a time. Resolves at the stream's end, at its error, or at a loss. */
async function sendAll(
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
    const lost = (tailLength: number): void => losses.lost(bytes.subarray(-tailLength));
    await new Promise<void>((done) => connection.send(bytes, { done, lost }));
  };

  try {
    // By default an iterator destroys its stream when the loop is over. `from` may be a socket that is still being
    // written to, so it has to outlast its reading side.
    for await (const chunk of from.iterator({ destroyOnReturn: false })) {
      await send(converter.push(chunk));
      if (losses.matters) {
        from.destroy();
        return;
      }
    }
    await send(converter.flush());
  } catch {
    // The stream's owner hears of the error too, and knows what it means.
  }
}

/**
 * Tells the peer of a failure by resetting the connection, as an orderly close would look like success. A reset drops
 * what the kernel has yet to deliver, so this first waits until the peer has acknowledged all that was sent.
 */
export async function resetAfterOutput(connection: Connection, failure: Failure): Promise<void> {
  const { status, scope } = connection;
  while (status.outstanding && status.open) await scope.sleep(ACKNOWLEDGED_POLL_MS);
  connection.fail(failure, true);
}
