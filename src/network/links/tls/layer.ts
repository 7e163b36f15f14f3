import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { connectionLost } from "../../../base/failure.ts";
import { feedTls, startHalfOpenTls } from "../../../system/bun-internals.ts";
import { Layer } from "../layer.ts";
import type { Link } from "../link.ts";
import { MAX_RECORD_BYTES, RecordCounter } from "./records.ts";

/** A peer that has sent this much and been sent nothing is serving a download, and may never read. */
const DOWNLOAD_BYTES = 1 << 16;

/**
 * TLS around a link. The runtime's engine gets the bytes through a stream of ours, and not the socket itself:
 * on the socket it would take an end inside a record for a clean one, and hide what the peer has acknowledged.
 */
export class TlsLayer extends Layer {
  readonly engine: TLSSocket;
  /** Under TLS 1.3 a server refuses our certificate only after the handshake, so a later error may need words too. */
  explain = (error: Error): Error => error;
  private readonly records = new RecordCounter();
  private readonly carrier: Duplex;
  private receivedBytes = 0;
  private ending = false;

  constructor(inner: Link, startEngine: (carrier: Duplex) => TLSSocket) {
    super(inner, MAX_RECORD_BYTES);
    this.carrier = new Duplex({
      read: () => {},
      write: (bytes: Buffer, _, done) => {
        this.transmit(bytes);
        done();
      },
      final: (done) => {
        if (this.ending) inner.stream.end();
        done();
      },
    }).on("error", () => {});
    this.engine = startHalfOpenTls(this.carrier, startEngine);
    this.engine
      .on("data", (bytes: Buffer) => {
        this.receivedBytes += bytes.length;
        this.deliver(bytes);
      })
      .on("end", () => this.deliverEnd())
      .on("error", (error) => this.destroy(this.explain(error)));
    this.attach();
  }

  protected decode(bytes: Buffer): void {
    this.records.push(bytes);
    feedTls(this.carrier, bytes);
  }

  protected encode(bytes: Buffer, encoded: (error?: Error | null) => void): void {
    this.engine.write(bytes, encoded);
  }

  /** Many servers close with no close_notify, so only an end inside a record is known to be a cut. */
  protected innerEnded(): Error | undefined {
    return this.records.midRecord ? connectionLost("the TLS stream stops in the middle of a record") : undefined;
  }

  protected sendEnd(): void {
    // Unread, a close_notify would make such a server reset the connection as it closes. TCP's own end does not.
    if (this.sentBytes === 0 && this.receivedBytes >= DOWNLOAD_BYTES && !this.peerEnded) {
      this.inner.stream.end();
      return;
    }
    this.ending = true;
    this.engine.end(() => setImmediate(() => this.inner.stream.end()));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    super._destroy(error, done);
    this.engine.destroy();
  }
}
