// confab needs a few things of sockets and TLS that Bun's public interface does not offer. Every use of Bun's private
// parts is gathered here. test/e2e/bun-internals.test.ts has a test for each, which fails if an upgrade changes it.

import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { SecureContext, TLSSocket } from "node:tls";

/** The native object that Bun keeps behind a net.Socket. */
interface SocketHandle {
  fd: number;
  /** Stops reading at once. The socket's public `pause` still takes one more buffer from the kernel. */
  pause(): void;
  resume(): void;
}

/** The native object behind a socket, or undefined once the socket is closed. */
export function handleOf(socket: Socket): SocketHandle | undefined {
  return socket.destroyed ? undefined : (socket as unknown as { _handle?: SocketHandle })._handle;
}

/** The socket's file descriptor, or -1 once the socket is closed. */
export function descriptorOf(socket: Socket): number {
  return handleOf(socket)?.fd ?? -1;
}

/** Calls `action` when an error is about to destroy the socket, the last moment at which its descriptor is open. */
export function beforeErrorCloses(socket: Socket, action: () => void): void {
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error): Socket => {
    if (error) action();
    return destroy(error);
  };
}

/** Keeps each write to the kernel within `maxBytes`. SCTP needs this, because it makes one message of each write. */
export function limitWriteSize(socket: Socket, maxBytes: number): void {
  const write = socket._write.bind(socket);
  // Without `_writev`, the stream cannot join several queued writes into one.
  socket._writev = undefined;
  socket._write = async (bytes: Buffer, encoding, done): Promise<void> => {
    let error: Error | null | undefined;
    for (let at = 0; at < bytes.length && !error; at += maxBytes) {
      const piece = bytes.subarray(at, at + maxBytes);
      error = await new Promise((resolve) => write(piece, encoding, resolve));
    }
    done(error);
  };
}

/** Trusts these PEM certificates as well as the default ones. The public `ca` option would replace the defaults. */
export function trustAlso(secureContext: SecureContext, pem: string): void {
  secureContext.context.addCACert(pem);
}

/**
 * Starts TLS that can go on writing after the peer's close_notify. `carrier` is a stream of confab's own that carries
 * the encrypted bytes, and `start` wraps it in a TLS client or server. Bun reads `allowHalfOpen` twice, and keeps the
 * writing side open only if the flag is false when TLS starts and true afterwards.
 */
export function startHalfOpenTls(carrier: Duplex, start: (carrier: Duplex) => TLSSocket): TLSSocket {
  carrier.allowHalfOpen = false;
  const engine = start(carrier);
  engine.allowHalfOpen = true;
  return engine;
}

/**
 * Gives encrypted bytes from the network to the TLS socket that wraps `carrier`. The caller may reuse the buffer as
 * soon as this returns, which the public `carrier.push` would not allow.
 */
export function feedTls(carrier: Duplex, bytes: Buffer): void {
  carrier.emit("data", bytes);
}
