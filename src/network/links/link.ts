import type { X509Certificate } from "node:crypto";
import type { Duplex } from "node:stream";
import type { Address } from "../../base/address.ts";
import type { Meter } from "../../system/meter.ts";
import type { Farewell } from "../../wire/websocket/frames.ts";

/** What every transport yields, and what a proxy or TLS takes and gives back. */
export interface Link {
  /** A datagram transport emits, and is written, one datagram at a time. */
  stream: Duplex;
  local: Address;
  remote: Address;
  /** The TLS session, once there is one. */
  security?: Security;
  /** A WebSocket has pings of its own, and its peer's end is the end of both directions. */
  websocket?: { ping(): void; readonly midMessage: boolean; farewell: Farewell | undefined };
  /** Starts counting from the next write. With none, bytes are delivered when they are written. */
  meter?: () => Meter;
}

/** A WebSocket link gives and takes lines, and says beside them what the messages were. */
export type Chunk = Buffer & {
  /** The places of the LFs that only mark the end of a message. */
  added?: number[];
  /** The chunk stands for this one binary message. */
  binary?: Buffer;
};

export interface Security {
  version: string;
  cipher: string;
  alpn?: string;
  verified: boolean;
  /** The peer's certificate, and then those of its issuers. */
  chain(): X509Certificate[];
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
