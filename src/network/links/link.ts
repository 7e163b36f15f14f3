// What a connection runs over: the one shape that TCP, UDP, Unix sockets, proxies, TLS and WebSocket all have, so that
// they can be stacked in any way and the rest of the program need not know which it has. At the end are two helpers for
// the handshake that comes before each new layer.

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
   * Its data are `Chunk`s in both directions, and on a datagram transport each chunk is one datagram. A WebSocket's
   * stream also emits "heard" after each read, so that a read with no data in it, such as a pong, shows a live peer.
   */
  stream: Duplex;
  local: Address;
  remote: Address;
  /**
   * Makes a meter of what the peer acknowledges, which counts from the next write. The transport provides one, and
   * each layer, such as TLS, replaces it with one that counts its own bytes. With no meter, bytes count as delivered once they are written.
   */
  meter?: () => AckMeter;
  /** Set by the transports whose socket can be reset: TCP and SCTP. */
  socket?: SocketControls;
  /** Set once a TLS or DTLS handshake has finished. */
  tls?: TlsInfo;
  /** Set once the link has been upgraded to a WebSocket. Such a link cannot half-close: one end is the end of both. */
  websocket?: WebSocketControls;
}

/** What can be done with the socket at the bottom of a link, beyond reading and writing. */
export interface SocketControls {
  /** Closes the socket with a reset, which also drops what the kernel has yet to deliver. */
  reset(): void;
  /** From now on, TCP's urgent data is read in its place in the stream, as Telnet needs. */
  keepUrgentData?(): void;
}

/** What a WebSocket has that a plain stream has not. */
export interface WebSocketControls {
  /** Sends a ping frame. */
  ping(): void;
  /** Whether a part of a message has come, which cannot be handed on yet. */
  readonly midMessage: boolean;
  /** Set if the peer closed the WebSocket with a code that means a failure. */
  readonly rejection: Failure | undefined;
  /** The code and the reason that the WebSocket was closed with. */
  readonly closeFrame: CloseFrame | undefined;
  /** The code that we close with, if we close first. */
  ownCloseCode: number;
}

/** What a TLS or DTLS handshake agreed on. */
export interface TlsInfo {
  version: string;
  cipher: string;
  /** The application protocol, if ALPN chose one. */
  alpn?: string;
  /** Whether the peer's certificate was checked. A certificate that fails the check gives no link at all. */
  verified: boolean;
  /** The peer's certificate, and then those of its issuers. */
  chain(): X509Certificate[];
}

/** One or more sockets that wait for peers. */
export interface Listener {
  /** The addresses that were bound. For port 0, they have the port that the system chose. */
  addresses: Address[];
  /** Takes no more peers. The peers that it has accepted stay connected. */
  close(): void;
}

/** The peer said goodbye in TLS, and then closed its socket on data of ours that it had not read. */
export class UnreadDataReset extends Error {
  readonly code = "ECONNRESET";
}

/** The error of a handshake that the peer leaves before its end. */
export function peerClosedError(): Error {
  return new Error("the peer closed the connection");
}

/**
 * Waits for a handshake that `start` sets going, and resolves with what `start` reports. If the handshake fails, or the
 * stream fails or closes first, this destroys the stream and rejects.
 */
export function beforeClose<T>(
  stream: Duplex,
  start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
): Promise<T> {
  const { promise, resolve, reject } = Promise.withResolvers<T>();
  const closed = (): void => reject(peerClosedError());

  // The error listener is never removed, because an error on a stream that has no listener would end the worker.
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

/**
 * Runs a handshake, such as a proxy's or a WebSocket's, on a stream. The peer's first data may come in the same read as
 * the end of the handshake, so those bytes are put back, and the stream is left paused for its next reader.
 */
export function negotiate<T>(stream: Duplex, handshake: Handshake<T>): Promise<T> {
  const runner = new HandshakeRunner(handshake, (bytes) => stream.write(bytes));
  const { promise, resolve, reject } = Promise.withResolvers<T>();

  const detach = (): void => {
    stream.pause().off("data", received).off("end", closed).off("close", closed).off("error", fail);
  };
  const fail = (error: unknown): void => {
    detach();
    reject(error);
  };
  const closed = (): void => fail(peerClosedError());
  const received = (chunk: Buffer): void => {
    try {
      runner.push(chunk);
    } catch (error) {
      fail(error);
    }
    if (!runner.result) return;

    const { value, rest } = runner.result;
    detach();
    if (rest.length > 0) stream.unshift(rest);
    resolve(value);
  };

  stream.on("data", received).on("end", closed).on("close", closed).on("error", fail).resume();
  if (stream.readableEnded || stream.destroyed) {
    closed();
  } else {
    // An empty chunk lets a handshake in which we speak first send its opening.
    received(Buffer.alloc(0));
  }
  return promise;
}
