import type { X509Certificate } from "node:crypto";
import type { Duplex } from "node:stream";
import type { Address } from "../../base/address.ts";
import type { Failure } from "../../base/failure.ts";
import type { AckMeter } from "../../system/meter.ts";
import { type Handshake, HandshakeRunner } from "../../wire/handshake.ts";
import type { CloseFrame } from "../../wire/websocket/frames.ts";

/** What every transport yields, and what a proxy or TLS takes and gives back. */
export interface Link {
  /**
   * It emits, and is written, `Chunk`s: for a datagram transport, one datagram at a time. It emits "heard" for a
   * read that brought no chunk, such as a pong.
   */
  stream: Duplex;
  local: Address;
  remote: Address;
  /** The TLS session, once there is one. */
  security?: TlsInfo;
  /** It cannot half-close: the end of one direction is the end of both. */
  endsBothWays?: true;
  /** Why TLS cannot be started on top of it, if it cannot. */
  refusesTls?: string;
  /** Sends a ping of the link's own, if it has such a thing. */
  ping?(): void;
  /** Whether it has a part of a message, which it cannot hand on yet. */
  midMessage?(): boolean;
  /** From now on, urgent data is read in its place in the stream. */
  keepUrgentData?(): void;
  /** Closes it with a reset, which also drops what the kernel has yet to deliver. */
  reset?(): void;
  /** The failure that the peer closed it with, if there was one. */
  rejection?(): Failure | undefined;
  /** The code and the reason that it was closed with. */
  closeFrame?(): CloseFrame | undefined;
  /** Starts counting from the next write. With none, bytes are delivered when they are written. */
  meter?: () => AckMeter;
}

export interface TlsInfo {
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

/** Runs a handshake on a stream, and leaves the stream paused with the bytes that followed put back. */
export function negotiate<T>(stream: Duplex, handshake: Handshake<T>): Promise<T> {
  const runner = new HandshakeRunner(handshake, (bytes) => stream.write(bytes));
  const { promise, resolve, reject } = Promise.withResolvers<T>();
  const closed = (): void => fail(new Error("the peer closed the connection"));
  const detach = (): void =>
    void stream.pause().off("data", push).off("end", closed).off("close", closed).off("error", fail);
  const fail = (error: unknown): void => {
    detach();
    reject(error);
  };
  const push = (chunk: Buffer): void => {
    try {
      runner.push(chunk);
    } catch (error) {
      fail(error);
    }
    if (!runner.result) return;
    detach();
    if (runner.result.rest.length > 0) stream.unshift(runner.result.rest);
    resolve(runner.result.value);
  };
  stream.on("data", push).on("end", closed).on("close", closed).on("error", fail).resume();
  if (stream.readableEnded || stream.destroyed) closed();
  else push(Buffer.alloc(0));
  return promise;
}
