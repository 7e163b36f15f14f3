// Every use of a part of Bun that is not its public interface. test/e2e/bun-internals.test.ts pins each one, so an
// upgrade of Bun that changes any of them fails there.
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { SecureContext, TLSSocket } from "node:tls";

/** What Bun keeps behind a net.Socket. Its `pause` stops reading at once, where the stream's reads one more buffer. */
interface SocketHandle {
  fd: number;
  pause(): void;
  resume(): void;
}

export function handleOf(socket: Socket): SocketHandle | undefined {
  return socket.destroyed ? undefined : (socket as unknown as { _handle?: SocketHandle })._handle;
}

/** -1 once the socket is closed. */
export function descriptorOf(socket: Socket): number {
  return handleOf(socket)?.fd ?? -1;
}

/** Calls `action` when an error is about to destroy the socket, which is the last moment that its descriptor is open. */
export function beforeErrorCloses(socket: Socket, action: () => void): void {
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error): Socket => {
    if (error) action();
    return destroy(error);
  };
}

/** Keeps each write to the kernel within `maxBytes`. */
export function limitWriteSize(socket: Socket, maxBytes: number): void {
  const write = socket._write.bind(socket);
  socket._writev = undefined;
  socket._write = async (bytes: Buffer, encoding, done): Promise<void> => {
    let error: Error | null | undefined;
    for (let at = 0; at < bytes.length && !error; at += maxBytes)
      error = await new Promise((resolve) => write(bytes.subarray(at, at + maxBytes), encoding, resolve));
    done(error);
  };
}

/** Trusts these PEM certificates as well as the default ones. The public `ca` option would replace those. */
export function trustAlso(secureContext: SecureContext, pem: string): void {
  secureContext.context.addCACert(pem);
}

/**
 * Starts TLS over a stream of ours, so that it goes on writing after the peer's close_notify. Bun reads
 * `allowHalfOpen` twice, and does that only if it is false at the start and true afterwards.
 */
export function startHalfOpenTls(carrier: Duplex, start: (carrier: Duplex) => TLSSocket): TLSSocket {
  carrier.allowHalfOpen = false;
  const engine = start(carrier);
  engine.allowHalfOpen = true;
  return engine;
}

/** Gives bytes from the wire to the TLS on this carrier. Unlike `push`, it is done with them when it returns. */
export function feedTls(carrier: Duplex, bytes: Buffer): void {
  carrier.emit("data", bytes);
}
