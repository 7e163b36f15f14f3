// Makes datagrams look like connections. The rest of the program expects a stream for each peer, where a datagram
// socket has only single messages from anyone. UDP, DTLS, and the datagram forms of Unix and vsock sockets share this.

import { Duplex } from "node:stream";
import { type Address, formatAddress } from "../../../base/address.ts";
import type { SendDatagram } from "../../../system/libc/socket.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link } from "../link.ts";

/**
 * A sender of datagrams cannot be slowed down, so once this much of a peer's is unread, the next are dropped with a
 * warning. More would ride out a longer pause, at the cost of that much memory for each peer.
 */
const MAX_UNREAD_BYTES = 8 << 20;
/** A rough charge for the object that holds a datagram, so that a flood of empty ones meets the limit too. */
const DATAGRAM_OVERHEAD_BYTES = 256;

/** What a `DatagramStream` needs of the socket, or the DTLS session, below it. */
interface DatagramChannel {
  send: SendDatagram;
  /** Tells the peer that we have ended. Only DTLS has a way to. */
  sendEnd?: (done: () => void) => void;
  /** Frees what the stream stood on, once the stream is destroyed. */
  dispose: () => void;
}

/** The datagrams of one peer. The stream is in object mode, so that two datagrams are never joined. */
export class DatagramStream extends Duplex {
  /** What has come and has not been read, oldest first. As in `push`, null stands for the end. */
  private readonly unread: (Buffer | null)[] = [];
  private unreadBytes = 0;
  /** Whether the reader has asked for a datagram, and there was none to give. */
  private readerWaits = false;

  constructor(
    private readonly alerts: Alerts,
    private readonly channel: DatagramChannel,
  ) {
    super({ objectMode: true, highWaterMark: 1, final: channel.sendEnd });
    // An error on a stream that has no listener would end the worker.
    this.on("error", () => {});
  }

  /** Takes a datagram that has come from the peer. */
  deliver(datagram: Buffer): void {
    if (this.unreadBytes > MAX_UNREAD_BYTES) {
      this.alerts.warnRarely("dropping datagrams: they arrive faster than they can be passed on");
      return;
    }

    this.unread.push(datagram);
    this.unreadBytes += datagram.length + DATAGRAM_OVERHEAD_BYTES;
    if (this.readerWaits) this._read();
  }

  /** Ends the stream after the datagrams that are still unread. Only a DTLS peer can say that it has ended. */
  deliverEnd(): void {
    const alreadyEnded = this.unread.at(-1) === null || this.readableEnded;
    if (!alreadyEnded) this.unread.push(null);
    if (this.readerWaits) this._read();
  }

  override _read(): void {
    const next = this.unread.shift();
    this.readerWaits = next === undefined;
    if (next === undefined) return;

    if (next !== null) this.unreadBytes -= next.length + DATAGRAM_OVERHEAD_BYTES;
    this.push(next);
  }

  override _write(bytes: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.channel.send(bytes, done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.channel.dispose();
    done(error);
  }
}

/** Sorts a listening socket's datagrams by sender. The first datagram from a new sender counts as a connection. */
export class DatagramPeers {
  /** Each peer's stream, by its address as text. */
  private readonly streams = new Map<string, DatagramStream>();
  private accepting = true;

  constructor(
    private readonly alerts: Alerts,
    private readonly local: Address,
    private readonly accept: (link: Link) => void,
  ) {}

  /** From now on, the datagrams of new senders are ignored. */
  stopAccepting(): void {
    this.accepting = false;
  }

  /** Gives a datagram to its sender's stream. If the sender is new, its stream will write through `reply`. */
  deliver(datagram: Buffer, remote: Address, reply: SendDatagram): void {
    const key = formatAddress(remote);
    let stream = this.streams.get(key);
    if (!stream && this.accepting) {
      stream = new DatagramStream(this.alerts, { send: reply, dispose: () => this.streams.delete(key) });
      this.streams.set(key, stream);
      this.accept({ stream, local: this.local, remote });
    }
    stream?.deliver(datagram);
  }
}
