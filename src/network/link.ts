import type { Duplex } from "node:stream";
import type { Address } from "../wire/address.ts";

/** What every transport yields, and what a proxy or TLS takes and gives back. */
export interface Link {
  /** A datagram transport emits, and is written, one datagram at a time. */
  stream: Duplex;
  local: Address;
  remote: Address;
  /** Lines that describe the TLS session, once there is one. */
  security?: () => string[];
}

export interface Listener {
  addresses: Address[];
  /** Takes no more peers. Those it has stay connected. */
  close(): void;
}

/** Resolves with what `start` reports, or destroys the stream and rejects when it fails or closes first. */
export function beforeClose<T>(
  stream: Duplex,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
): Promise<T> {
  const { promise, resolve, reject } = Promise.withResolvers<T>();
  const closed = (): void => reject(new Error("the peer closed the connection"));
  // The error listener stays: a stream with none would end the worker.
  stream.on("error", reject).on("end", closed).on("close", closed);
  if (stream.readableEnded) closed();
  start(resolve, reject);
  return promise
    .catch((error: unknown) => {
      stream.destroy();
      throw error;
    })
    .finally(() => stream.off("end", closed).off("close", closed));
}
