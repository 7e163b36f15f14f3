// Carries bytes through the runtime's TLS engine, over any link (a stream and its two addresses).
//
// The engine could be given the socket itself. But it would then take a stream that stops inside a record for one that
// ended cleanly, and would hide how many bytes it had written. So it gets a stream of ours, the carrier, and every
// encrypted byte passes through this file:
//
//   our reader and writer  <->  TlsLayer  <->  engine  <->  carrier  <->  the link's stream

import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { connectionLost, errorCode } from "../../../base/failure.ts";
import { feedTls, startHalfOpenTls } from "../../../system/bun-internals.ts";
import type { AckMeter } from "../../../system/meter.ts";
import { Layer, type WriteCallback } from "../layer.ts";
import { type Link, UnreadDataReset } from "../link.ts";
import { MAX_RECORD_BYTES, TlsRecordTracker } from "./records.ts";

/** A peer that has sent this much, and been sent nothing, is taken to serve a download. A greeting is far smaller. */
const DOWNLOAD_BYTES = 1 << 16;
/** After its close_notify, a peer gets this long to close its socket. Most do so in the same instant. */
const PEER_CLOSE_MS = 250;

/** TLS around a link. It reads and writes plaintext. */
export class TlsLayer extends Layer {
  /** The runtime's TLS, which also tells how the handshake went. */
  readonly engine: TLSSocket;
  /** Rewords an error of the engine's before this stream is destroyed with it. The owner may replace this. */
  explain = (error: Error): Error => error;
  private readonly records = new TlsRecordTracker();
  private readonly carrier: Duplex;
  /** How much plaintext has come from the peer. The inherited `sentBytes` counts plaintext too. */
  private receivedBytes = 0;
  /** Whether we have asked the engine to end. If it ends the carrier on its own, the link is left open. */
  private ending = false;

  /** `startEngine` makes a TLS client or server that talks through the carrier. */
  constructor(inner: Link, startEngine: (carrier: Duplex) => TLSSocket) {
    super(inner, MAX_RECORD_BYTES);
    this.carrier = this.createCarrier();
    this.engine = startHalfOpenTls(this.carrier, startEngine);

    this.engine.on("data", (bytes: Buffer) => {
      this.receivedBytes += bytes.length;
      this.deliver(bytes);
    });
    this.engine.on("end", () => this.deliverEnd());
    this.engine.on("error", (error) => this.destroy(this.explain(error)));
    this.attach();
  }

  /**
   * The meter asks the kernel whether the connection is alive, and may see a reset before the link's stream reports it.
   * That report says whether data was unread. So after the peer's goodbye, the link counts as alive until its end is read.
   */
  override meter(): AckMeter {
    const meter = super.meter();
    const awaitsLinkEnd = (): boolean => this.peerEnded && !this.inner.stream.readableEnded;
    const canReportError = (): boolean => !this.destroyed || this.errored !== null;
    return { ...meter, alive: () => meter.alive() || (awaitsLinkEnd() && canReportError()) };
  }

  protected decode(bytes: Buffer): void {
    this.records.push(bytes);
    feedTls(this.carrier, bytes);
  }

  protected encode(bytes: Buffer, encoded: WriteCallback): void {
    this.engine.write(bytes, encoded);
  }

  /**
   * A peer should end with a close_notify alert (RFC 8446, section 6.1), but many servers just close. So only an end
   * inside a record, which is sure to have lost data, counts as an error.
   */
  protected innerEnded(): Error | undefined {
    return this.records.midRecord ? connectionLost("the TLS stream stops in the middle of a record") : undefined;
  }

  protected sendEnd(): void {
    // A server that only sends may never read. If it closed with our close_notify unread, its kernel would reset the
    // connection, and the end of the download could be lost. TCP's own end is not data, and does no such harm.
    const isDownloading = this.sentBytes === 0 && this.receivedBytes >= DOWNLOAD_BYTES && !this.peerEnded;
    if (isDownloading) {
      this.inner.stream.end();
      return;
    }

    if (this.peerEnded && this.sentBytes > 0) this.afterPeerCloses(() => this.sendCloseNotify());
    else this.sendCloseNotify();
  }

  /**
   * A socket that is closed with data unread ends in a reset, and not in TCP's orderly end. That is the only sign that a
   * peer has said goodbye without reading all of our data. Our own close_notify could be the unread data too, so the sign
   * counts only if that has not been sent.
   */
  protected override errorAfterPeerEnd(error: Error): Error {
    const closedOnOurData = errorCode(error) === "ECONNRESET" && this.sentBytes > 0 && !this.ending;
    const linkEndedFirst = this.inner.stream.readableEnded;
    return closedOnOurData && !linkEndedFirst ? new UnreadDataReset(error.message) : super.errorAfterPeerEnd(error);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    super._destroy(error, done);
    this.engine.destroy();
  }

  /** Waits a moment to see how the peer closes its socket. Some peers close only once they have our close_notify. */
  private afterPeerCloses(action: () => void): void {
    const wire = this.inner.stream;
    const act = (): void => {
      clearTimeout(timer);
      wire.off("end", act);
      if (!wire.destroyed) action();
    };
    const timer = setTimeout(act, PEER_CLOSE_MS);
    if (wire.readableEnded) act();
    else wire.once("end", act);
  }

  private sendCloseNotify(): void {
    this.ending = true;
    // The link is ended here too, in case the engine sends its close_notify and leaves the carrier open.
    this.engine.end(() => setImmediate(() => this.inner.stream.end()));
  }

  private createCarrier(): Duplex {
    const carrier = new Duplex({
      // `decode` hands the engine its bytes as they come.
      read: () => {},
      // The engine is never made to wait. Our own writer is, until the link has taken what the engine wrote.
      write: (bytes: Buffer, _encoding, done) => {
        this.transmit(bytes);
        done();
      },
      final: (done) => {
        if (this.ending) this.inner.stream.end();
        done();
      },
    });
    // An error on a stream that has no listener would end the worker.
    return carrier.on("error", () => {});
  }
}
