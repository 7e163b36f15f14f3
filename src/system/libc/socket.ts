import { Socket } from "node:net";
import type { Address } from "../../base/address.ts";
import { errorCode } from "../../base/failure.ts";
import { check, libc, systemError } from "./calls.ts";
import { whenReady } from "./readiness.ts";
import { decodeAddress, encodeAddress, MAX_SOCKADDR_BYTES } from "./sockaddr.ts";

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOL_SOCKET = 1;
const SO_ERROR = 4;
const NONBLOCK_CLOEXEC = 0o4000 | 0o2000000;
const MSG_NOSIGNAL = 0x4000;
const LISTEN_BACKLOG = 1024;
/** More than a Unix datagram can hold under Linux's default socket buffer. */
const MAX_DATAGRAM_BYTES = 1 << 18;
/** How many to take before letting the event loop turn. */
const BURST = 64;
/** An unconnected socket polls as writable even when its receiver is full, so a full one is retried by the clock. */
const SEND_RETRY_MS = 5;

export type SendDatagram = (bytes: Buffer, done: (error?: Error | null) => void) => void;

/** A socket made through libc. It does what the runtime cannot, and hands a connected stream over to it. */
export class LibcSocket {
  private readonly closing = new AbortController();

  private constructor(
    private readonly fd: number,
    private readonly family: number,
  ) {}

  static create(family: number, type: number, protocol: number): LibcSocket {
    return new LibcSocket(check(libc.socket(family, type | NONBLOCK_CLOEXEC, protocol)), family);
  }

  get local(): Address {
    return withAddress((bytes, length) => libc.getsockname(this.fd, bytes, length)).address;
  }

  /** Whether the kernel has a value for an option, which may be up to 256 bytes. */
  hasOption(level: number, name: number): boolean {
    return libc.getsockopt(this.fd, level, name, Buffer.alloc(256), Int32Array.of(256)) === 0;
  }

  setOption(level: number, name: number, value: Buffer | number): void {
    const bytes = typeof value === "number" ? Int32Array.of(value) : value;
    check(libc.setsockopt(this.fd, level, name, bytes, bytes.byteLength));
  }

  bind(address: Address): void {
    const bytes = encodeAddress(this.family, address);
    check(libc.bind(this.fd, bytes, bytes.length));
  }

  async connect(address: Address, signal: AbortSignal): Promise<void> {
    const bytes = encodeAddress(this.family, address);
    try {
      check(libc.connect(this.fd, bytes, bytes.length));
    } catch (error) {
      if (errorCode(error) !== "EINPROGRESS") throw error;
      await whenReady(this.fd, "writable", signal);
      signal.throwIfAborted();
      const errno = Int32Array.of(0);
      check(libc.getsockopt(this.fd, SOL_SOCKET, SO_ERROR, errno, Int32Array.of(4)));
      if (errno[0]) throw systemError(errno[0]);
    }
  }

  listen(accept: (socket: LibcSocket, remote: Address) => void, onError: (error: unknown) => void): void {
    check(libc.listen(this.fd, LISTEN_BACKLOG));
    void this.whileReadable(onError, () => {
      const { result, address } = withAddress((bytes, length) =>
        libc.accept4(this.fd, bytes, length, NONBLOCK_CLOEXEC),
      );
      accept(new LibcSocket(result, this.family), address);
    });
  }

  receive(deliver: (datagram: Buffer, sender: Address) => void, onError: (error: unknown) => void): void {
    const buffer = Buffer.allocUnsafe(MAX_DATAGRAM_BYTES);
    void this.whileReadable(onError, () => {
      const { result, address } = withAddress((bytes, length) =>
        libc.recvfrom(this.fd, buffer, buffer.length, 0, bytes, length),
      );
      deliver(Buffer.from(buffer.subarray(0, result)), address);
    });
  }

  /** With no address, it sends to the connected peer. */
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

  /** The runtime owns the descriptor from here on. */
  intoStream(): Socket {
    return new Socket({ fd: this.fd, readable: true, writable: true, allowHalfOpen: true })
      .pause()
      .on("error", () => {});
  }

  close(): void {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    libc.close(this.fd);
  }

  private async whileReadable(onError: (error: unknown) => void, take: () => void): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      await whenReady(this.fd, "readable", signal);
      try {
        for (let taken = 0; taken < BURST && !signal.aborted; taken++) take();
      } catch (error) {
        if (errorCode(error) === "EAGAIN") continue;
        onError(error);
        // Such as running out of descriptors, which trying again at once would not cure.
        await Bun.sleep(100);
      }
    }
  }
}

function withAddress(call: (bytes: Buffer, length: Int32Array) => number): { result: number; address: Address } {
  const bytes = Buffer.alloc(MAX_SOCKADDR_BYTES);
  const length = Int32Array.of(bytes.length);
  const result = check(call(bytes, length));
  return { result, address: decodeAddress(bytes.subarray(0, length[0])) };
}
