import type { Socket } from "node:net";
import { descriptorOf } from "./bun-internals.ts";
import { optionalLibc } from "./platform.ts";

/** Says how much of what was written to a link has reached the peer. */
export interface AckMeter {
  /** False where the system cannot tell. Then `acknowledged` is only what the kernel took. */
  exact: boolean;
  /** `flushed` is how many bytes have had their writes called back. */
  acknowledged(flushed: number): number;
  /** False once the kernel has given the connection up. The runtime does not say so after the peer's end. */
  alive(): boolean;
  close(): void;
}

/** For Unix sockets, where a write puts the bytes in the peer's queue, and datagrams, which nobody acknowledges. */
export const DIRECT_METER: AckMeter = {
  exact: true,
  acknowledged: (flushed) => flushed,
  alive: () => true,
  close() {},
};
export const BLIND_METER: AckMeter = { ...DIRECT_METER, exact: false };

// Asks Linux how much of a TCP stream the peer has acknowledged.

const int = "i32";
/** Loaded at the first write, so that a run that sends nothing does not pay for it. */
const calls = optionalLibc({
  fcntl: { args: [int, int, int], returns: int },
  ioctl: { args: [int, "u64", "ptr"], returns: int },
  getsockopt: { args: [int, int, int, "ptr", "ptr"], returns: int },
  setsockopt: { args: [int, int, int, "ptr", int], returns: int },
  close: { args: [int], returns: int },
});

const F_DUPFD_CLOEXEC = 1030;
const SIOCOUTQ = 0x5411;
const SOL_SOCKET = 1;
const SO_OOBINLINE = 10;
const IPPROTO_TCP = 6;
const TCP_INFO = 11;
const TCP_CLOSE = 7;
/** Where struct tcp_info has tcpi_bytes_acked. */
const BYTES_ACKED = 120;

const info = Buffer.alloc(BYTES_ACKED + 8);
const queued = new Int32Array(1);

/** Telnet's Synch sends one of its two bytes as urgent data, which the kernel would take out of the stream. */
export function keepUrgentDataInline(socket: Socket): void {
  calls()?.setsockopt(descriptorOf(socket), SOL_SOCKET, SO_OOBINLINE, Int32Array.of(1), 4);
}

export function tcpMeter(socket: Socket): AckMeter {
  const libc = calls();
  // The runtime closes its descriptor before it reports a reset, and the counts are wanted after that.
  const fd = libc?.fcntl(descriptorOf(socket), F_DUPFD_CLOEXEC, 3) ?? -1;
  if (!libc || fd < 0) return BLIND_METER;
  const readInfo = (): Buffer => {
    libc.getsockopt(fd, IPPROTO_TCP, TCP_INFO, info.fill(0), Int32Array.of(info.length));
    return info;
  };
  const everAcknowledged = (): number => Number(readInfo().readBigUInt64LE(BYTES_ACKED));
  const inKernel = (): number => (libc.ioctl(fd, SIOCOUTQ, queued) === 0 ? (queued[0] ?? 0) : 0);
  // Read in this order, an acknowledgement between the two calls can only make the later counts too low.
  const earlier = inKernel() + everAcknowledged();
  return {
    exact: true,
    // The first count also sees into a write that is half done. The second works on kernels that lack the first.
    acknowledged: (flushed) => Math.max(everAcknowledged() - earlier, flushed - inKernel()),
    alive: () => readInfo()[0] !== TCP_CLOSE,
    close: () => void libc.close(fd),
  };
}
