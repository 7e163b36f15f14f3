import type { X509Certificate } from "node:crypto";
import type { Duplex } from "node:stream";
import type { Address } from "../../base/address.ts";
import type { Failure } from "../../base/failure.ts";
import type { AckMeter } from "../../system/meter.ts";
import { type Handshake, HandshakeRunner } from "../../wire/handshake.ts";
import type { CloseFrame } from "../../wire/websocket/frames.ts";

/**
 * A duplex stream and its two addresses. A transport yields one, and a proxy, TLS and WebSocket each take a link and
 * give back a new one. Each layer adds its own group of members, and passes on those of the layers below.
 */
export interface Link {
  /**
   * It emits, and is written, `Chunk`s: for a datagram transport, one datagram at a time. It emits "heard" for a
   * read that brought no chunk, such as a pong.
   */
  stream: Duplex;
  local: Address;
  remote: Address;
  /**
   * Makes a meter of what the peer acknowledges, which counts from the next write. The outermost layer provides it.
   * With no meter, bytes count as delivered once they are written.
   */
  meter?: () => AckMeter;
  /** Set by the transports whose socket can be reset: TCP and SCTP. */
  socket?: SocketControls;
  /** Set once a TLS or DTLS handshake has finished. */
  tls?: TlsInfo;
  /** Set once the link has been upgraded to a WebSocket. Such a link cannot half-close: one end is the end of both. */
  websocket?: WebSocketControls;
}

export interface SocketControls {
  /** Closes the socket with a reset, which also drops what the kernel has yet to deliver. */
  reset(): void;
  /** From now on, TCP's urgent data is read in its place in the stream, as Telnet needs. */
  keepUrgentData?(): void;
}

export interface WebSocketControls {
  /** Sends a ping frame. */
  ping(): void;
  /** Whether a part of a message has come, which cannot be handed on yet. */
  readonly midMessage: boolean;
  /** Set if the peer closed the WebSocket with a code that means a failure. */
  readonly rejection: Failure | undefined;
  /** The code and the reason that the WebSocket was closed with. */
  readonly closeFrame: CloseFrame | undefined;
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
