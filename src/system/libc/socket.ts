// A socket that is made through libc, for the kinds that Bun cannot make: SCTP, vsock, Unix datagrams, and TCP with a
// source route. Once a stream socket is connected, Bun can take it over. Datagrams are sent and received here.

import { Socket } from "node:net";
import type { Address } from "../../base/address.ts";
import { errorCode } from "../../base/failure.ts";
import { check, libc, systemError } from "./calls.ts";
import { whenReady } from "./readiness.ts";
import { decodeAddress, encodeAddress, MAX_SOCKADDR_BYTES } from "./sockaddr.ts";

// These seven come from Linux's <sys/socket.h>.
/** The socket type of a connected stream of bytes. */
export const SOCK_STREAM = 1;
/** The socket type of datagrams. */
export const SOCK_DGRAM = 2;
/** The level of the options that every kind of socket has. */
export const SOL_SOCKET = 1;
const SO_ERROR = 4;
const SOCK_NONBLOCK = 0o4000;
const SOCK_CLOEXEC = 0o2000000;
const MSG_NOSIGNAL = 0x4000;

/** No call may block this thread, and no child process may inherit a socket. */
const SOCKET_FLAGS = SOCK_NONBLOCK | SOCK_CLOEXEC;
/** How many connections may wait to be accepted. The kernel lowers this to net.core.somaxconn if that is less. */
const LISTEN_BACKLOG = 1024;
/** Room for the value of any option that `hasOption` is asked about. */
const MAX_OPTION_BYTES = 256;
/** More than a Unix datagram can hold under Linux's default socket buffer. */
const MAX_DATAGRAM_BYTES = 1 << 18;
/** How many datagrams or connections to take before letting the event loop turn. More would keep timers waiting. */
const TAKES_PER_TURN = 64;
/**
 * When a datagram's receiver is full, the send is tried again after this long. Waiting for the socket to be writable
 * would spin, because an unconnected socket polls as writable even then.
 */
const SEND_RETRY_MS = 5;
/** The pause after an error such as running out of descriptors, which trying again at once would not cure. */
const ERROR_PAUSE_MS = 100;

/** Sends one datagram, and calls `done` when the kernel has taken it or refused it. */
export type SendDatagram = (bytes: Buffer, done: (error?: Error | null) => void) => void;

/** A non-blocking socket. A method whose system call fails throws an error with a `code`, such as "EADDRINUSE". */
export class LibcSocket {
  /** Aborted by `close`, which ends the loop that accepts or receives. */
  private readonly closing = new AbortController();

  private constructor(
    private readonly fd: number,
    private readonly family: number,
  ) {}

  /** The arguments are those of socket(2). */
  static create(family: number, type: number, protocol: number): LibcSocket {
    const fd = check(libc.socket(family, type | SOCKET_FLAGS, protocol));
    return new LibcSocket(fd, family);
  }

  /** The address that the socket is bound to. */
  get local(): Address {
    return withAddress((bytes, length) => libc.getsockname(this.fd, bytes, length)).address;
  }

  /** Whether the kernel has a value for an option. */
  hasOption(level: number, name: number): boolean {
    const value = Buffer.alloc(MAX_OPTION_BYTES);
    return libc.getsockopt(this.fd, level, name, value, Int32Array.of(value.length)) === 0;
  }

  /** A number is passed to the kernel as a C int. */
  setOption(level: number, name: number, value: Buffer | number): void {
    const bytes = typeof value === "number" ? Int32Array.of(value) : value;
    check(libc.setsockopt(this.fd, level, name, bytes, bytes.byteLength));
  }

  bind(address: Address): void {
    const bytes = encodeAddress(this.family, address);
    check(libc.bind(this.fd, bytes, bytes.length));
  }

  /** Resolves once the socket is connected. Aborting `signal` ends the wait, and rejects. */
  async connect(address: Address, signal: AbortSignal): Promise<void> {
    const bytes = encodeAddress(this.family, address);
    try {
      check(libc.connect(this.fd, bytes, bytes.length));
    } catch (error) {
      if (errorCode(error) !== "EINPROGRESS") throw error;
      await whenReady(this.fd, "writable", signal);
      signal.throwIfAborted();

      // The socket becomes writable whether or not it has connected. As connect(2) says, SO_ERROR tells which.
      const errno = Int32Array.of(0);
      check(libc.getsockopt(this.fd, SOL_SOCKET, SO_ERROR, errno, Int32Array.of(errno.byteLength)));
      if (errno[0]) throw systemError(errno[0]);
    }
  }

  /** Accepts connections until the socket is closed. It goes on after calling `onError`. */
  listen(accept: (socket: LibcSocket, remote: Address) => void, onError: (error: unknown) => void): void {
    check(libc.listen(this.fd, LISTEN_BACKLOG));
    void this.whileReadable(onError, () => {
      const { result: fd, address } = withAddress((bytes, length) =>
        libc.accept4(this.fd, bytes, length, SOCKET_FLAGS),
      );
      accept(new LibcSocket(fd, this.family), address);
    });
  }

  /** Receives datagrams until the socket is closed. It goes on after calling `onError`. */
  receive(deliver: (datagram: Buffer, sender: Address) => void, onError: (error: unknown) => void): void {
    const buffer = Buffer.allocUnsafe(MAX_DATAGRAM_BYTES);
    void this.whileReadable(onError, () => {
      const { result: size, address } = withAddress((bytes, length) =>
        libc.recvfrom(this.fd, buffer, buffer.length, 0, bytes, length),
      );
      deliver(Buffer.from(buffer.subarray(0, size)), address);
    });
  }

  /** Makes a function that sends to `to`, or else to the connected peer. After `close`, it drops what it is given. */
  sender(to?: Address): SendDatagram {
    const target = to ? encodeAddress(this.family, to) : null;
    const send: SendDatagram = (bytes, done) => {
      try {
        if (!this.closing.signal.aborted)
          check(libc.sendto(this.fd, bytes, bytes.length, MSG_NOSIGNAL, target, target?.length ?? 0));
      } catch (error) {
        if (errorCode(error) === "EAGAIN") setTimeout(send, SEND_RETRY_MS, bytes, done);
        else done(error as Error);
        return;
      }
      done();
    };
    return send;
  }

  /** Hands a connected socket over to Bun, which owns the descriptor from here on. The stream starts paused. */
  intoStream(): Socket {
    const stream = new Socket({ fd: this.fd, readable: true, writable: true, allowHalfOpen: true });
    stream.pause();
    // An error that came before the stream's new owner was listening would be thrown, and end the thread.
    stream.on("error", () => {});
    return stream;
  }

  close(): void {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    libc.close(this.fd);
  }

  /** Calls `take` again and again until the socket is closed. When `take` throws EAGAIN, this waits for more. */
  private async whileReadable(onError: (error: unknown) => void, take: () => void): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      await whenReady(this.fd, "readable", signal);
      try {
        for (let taken = 0; taken < TAKES_PER_TURN && !signal.aborted; taken++) take();
      } catch (error) {
        if (errorCode(error) === "EAGAIN") continue;
        onError(error);
        await Bun.sleep(ERROR_PAUSE_MS);
      }
    }
  }
}

/** Makes a call that fills in a struct sockaddr and its length, and returns the call's result with that address. */
function withAddress(call: (bytes: Buffer, length: Int32Array) => number): { result: number; address: Address } {
  const bytes = Buffer.alloc(MAX_SOCKADDR_BYTES);
  const length = Int32Array.of(bytes.length);
  const result = check(call(bytes, length));
  return { result, address: decodeAddress(bytes.subarray(0, length[0])) };
}
