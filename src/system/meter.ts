// A write to a socket succeeds as soon as the kernel has taken the bytes, which may still never arrive. To tell the
// user what was lost, confab needs to know how much the peer has acknowledged. A meter answers that for one
// connection. For TCP on Linux it asks the kernel, through libc.

import type { Socket } from "node:net";
import { descriptorOf } from "./bun-internals.ts";
import { optionalLibc } from "./platform.ts";

/** Says how much of what was written to a connection has reached the peer. */
export interface AckMeter {
  /** False where the system cannot tell. `acknowledged` then counts all that the kernel took. */
  exact: boolean;
  /** How many bytes have reached the peer. `flushed` is the number of bytes whose writes have completed. */
  acknowledged(flushed: number): number;
  /**
   * How many unacknowledged bytes have left this machine, and so may have arrived. If a meter lacks this method, the
   * caller must assume that all of them have left.
   */
  inFlight?(): number;
  /** False once the kernel has given the connection up. Bun does not report that after the peer has half-closed. */
  alive(): boolean;
  /** Frees what the meter holds. A TCP connection stays open until its meter is closed. */
  close(): void;
}

/**
 * For Unix sockets, where a write puts the bytes in the peer's queue. It serves for datagrams too: nobody acknowledges those,
 * so all that confab promises of them is that they were sent, and that it does know exactly.
 */
export const DIRECT_METER: AckMeter = {
  exact: true,
  acknowledged: (flushed) => flushed,
  alive: () => true,
  close() {},
};

/** For connections on which written bytes can be lost, but of which the system cannot be asked. */
export const BLIND_METER: AckMeter = { ...DIRECT_METER, exact: false };

const int = "i32";
const loadLibc = optionalLibc({
  fcntl: { args: [int, int, int], returns: int },
  ioctl: { args: [int, "u64", "ptr"], returns: int },
  getsockopt: { args: [int, int, int, "ptr", "ptr"], returns: int },
  setsockopt: { args: [int, int, int, "ptr", int], returns: int },
  close: { args: [int], returns: int },
});

/** From Linux's <fcntl.h>. */
const F_DUPFD_CLOEXEC = 1030;
/** From <linux/sockios.h>. It asks how many written bytes are unsent, or sent and not yet acknowledged. */
const SIOCOUTQ = 0x5411;
/** From the same header. It asks how many of those are unsent. */
const SIOCOUTQNSD = 0x894b;
// From <sys/socket.h>.
const SOL_SOCKET = 1;
const SO_OOBINLINE = 10;
/** From <netinet/in.h>. */
const IPPROTO_TCP = 6;
// From <netinet/tcp.h>: a socket option, and the state of a connection that is over.
const TCP_INFO = 11;
const TCP_CLOSE = 7;
// The offsets of tcpi_state (8 bits) and tcpi_bytes_acked (64 bits) in struct tcp_info, from <linux/tcp.h>.
const TCPI_STATE = 0;
const TCPI_BYTES_ACKED = 120;

/** A duplicate descriptor must not take the number of stdin, stdout or stderr. */
const LOWEST_DUPLICATE_FD = 3;

// The kernel writes its answers into these. Each answer is read at once, so all the meters can share them.
const tcpInfo = Buffer.alloc(TCPI_BYTES_ACKED + 8);
const queueLength = new Int32Array(1);

/**
 * Makes TCP's urgent data arrive with the other bytes. Telnet's Synch sends one of its two bytes as urgent data. By
 * default the kernel takes that byte out of the stream, and the other would be misread.
 */
export function keepUrgentDataInline(socket: Socket): void {
  const on = Int32Array.of(1);
  loadLibc()?.setsockopt(descriptorOf(socket), SOL_SOCKET, SO_OOBINLINE, on, on.byteLength);
}

/** A meter for what is written to a TCP socket from now on. It is BLIND_METER if the kernel cannot be asked. */
export function tcpMeter(socket: Socket): AckMeter {
  const libc = loadLibc();
  if (!libc) return BLIND_METER;
  // Bun closes its descriptor before it reports a reset, and that is when the counts matter most. So the meter keeps a
  // descriptor of its own.
  const fd = libc.fcntl(descriptorOf(socket), F_DUPFD_CLOEXEC, LOWEST_DUPLICATE_FD);
  if (fd < 0) return BLIND_METER;

  const readTcpInfo = (): Buffer => {
    tcpInfo.fill(0);
    libc.getsockopt(fd, IPPROTO_TCP, TCP_INFO, tcpInfo, Int32Array.of(tcpInfo.length));
    return tcpInfo;
  };
  const totalAcknowledged = (): number => Number(readTcpInfo().readBigUInt64LE(TCPI_BYTES_ACKED));
  const askQueue = (request: number): number => {
    const result = libc.ioctl(fd, request, queueLength);
    return result === 0 ? (queueLength[0] ?? 0) : 0;
  };
  const unacknowledged = (): number => askQueue(SIOCOUTQ);

  // Bytes that were written before now, such as a proxy's handshake, are not counted. The order of the two calls
  // matters. Bytes that are acknowledged between them are in both terms, which makes later answers too low. In the
  // other order the answers would be too high, and would hide a loss.
  const writtenEarlier = unacknowledged() + totalAcknowledged();

  return {
    exact: true,
    acknowledged(flushed) {
      // The kernel's total also counts the acknowledged part of a write that has not completed. Old kernels do not keep it.
      const byTotal = totalAcknowledged() - writtenEarlier;
      const byQueue = flushed - unacknowledged();
      return Math.max(byTotal, byQueue);
    },
    inFlight: () => unacknowledged() - askQueue(SIOCOUTQNSD),
    alive: () => readTcpInfo()[TCPI_STATE] !== TCP_CLOSE,
    close() {
      libc.close(fd);
    },
  };
}
