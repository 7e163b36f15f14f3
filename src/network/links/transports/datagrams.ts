// What the datagram transports share: a stream for each peer of a socket.
import { Duplex } from "node:stream";
import { type Address, formatAddress } from "../../../base/address.ts";
import type { SendDatagram } from "../../../system/libc/socket.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link } from "../link.ts";

/** Datagrams cannot be slowed down. Past this much unread, a peer's are dropped, with a warning. */
const MAX_UNREAD_BYTES = 8 << 20;
const DATAGRAM_OVERHEAD_BYTES = 256;

/** Object mode keeps datagrams from being joined. */
export class DatagramStream extends Duplex {
  private readonly unread: (Buffer | null)[] = [];
  private unreadBytes = 0;
  private wanted = false;

  constructor(
    private readonly alerts: Alerts,
    private readonly send: SendDatagram,
    private readonly dispose: () => void,
    /** Tells the peer that we have ended, where there is a way to. */
    final?: (done: () => void) => void,
  ) {
    super({ objectMode: true, highWaterMark: 1, final });
    this.on("error", () => {});
  }

  deliver(datagram: Buffer): void {
    if (this.unreadBytes > MAX_UNREAD_BYTES) {
      this.alerts.warnRarely("dropping datagrams: they arrive faster than they can be passed on");
      return;
    }
    this.unread.push(datagram);
    this.unreadBytes += datagram.length + DATAGRAM_OVERHEAD_BYTES;
    if (this.wanted) this._read();
  }

  /** Only DTLS has a way to say goodbye. */
  deliverEnd(): void {
    if (this.unread.at(-1) !== null && !this.readableEnded) this.unread.push(null);
    if (this.wanted) this._read();
  }

  override _read(): void {
    const datagram = this.unread.shift();
    this.wanted = datagram === undefined;
    if (datagram) this.unreadBytes -= datagram.length + DATAGRAM_OVERHEAD_BYTES;
    if (datagram !== undefined) this.push(datagram);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.dispose();
    done(error);
  }

  override _write(bytes: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.send(bytes, done);
  }
}

/** Sorts a listening socket's datagrams by sender. The first from a new one is its connection. */
export class DatagramPeers {
  private readonly streams = new Map<string, DatagramStream>();
  private accepting = true;

  constructor(
    private readonly alerts: Alerts,
    private readonly local: Address,
    private readonly accept: (link: Link) => void,
  ) {}

  stopAccepting(): void {
    this.accepting = false;
  }

  deliver(datagram: Buffer, remote: Address, reply: SendDatagram): void {
    const key = formatAddress(remote);
    let stream = this.streams.get(key);
    if (!stream && this.accepting) {
      stream = new DatagramStream(this.alerts, reply, () => this.streams.delete(key));
      this.streams.set(key, stream);
      this.accept({ stream, local: this.local, remote });
    }
    stream?.deliver(datagram);
  }
}
