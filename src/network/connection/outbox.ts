// The writing side of a connection. It puts bytes on the link, and asks the link's meter how far they have come. What
// those bytes meant, and so what their loss means, is the ledger's business (wire/ledger.ts).

import { type AckMeter, DIRECT_METER } from "../../system/meter.ts";
import type { Link } from "../links/link.ts";

/** About what one queued write costs in memory besides its bytes, so that a flood of tiny writes is bounded too. */
const WRITE_OVERHEAD_BYTES = 256;
/** With this much waiting to be sent, a peer has stopped reading, and is offered no more. */
export const MAX_QUEUED_BYTES = 16 << 20;

export class Outbox {
  /** The memory that unsent writes hold. */
  queued = 0;
  /** The `done` of each write that has yet to leave. */
  private readonly unfinished = new Set<() => void>();
  /** Opened at the first write, since a meter takes a descriptor and many connections only receive. */
  private meter: AckMeter | undefined;
  private written = 0;
  /** How many bytes were written before the last upgrade, and how many of the later ones the link has taken. */
  private beforeUpgrade = 0;
  private flushed = 0;
  private closed = false;

  constructor(
    private link: Link,
    /** Called each time that a write has left. */
    private readonly onFlushed: () => void,
  ) {}

  /** Whether `acknowledged` is the peer's word, and not just our kernel's. */
  get exact(): boolean {
    return this.meter?.exact ?? true;
  }

  /** False once the kernel has given the connection up. */
  get alive(): boolean {
    return !this.closed && this.openMeter().alive();
  }

  get congested(): boolean {
    return this.queued > MAX_QUEUED_BYTES;
  }

  /** How many of the written bytes the peer is known to have. Once the outbox is closed, nothing more can be learnt. */
  acknowledged(): number {
    const onThisLink = this.meter && !this.closed ? this.meter.acknowledged(this.flushed) : 0;
    return this.beforeUpgrade + onThisLink;
  }

  /** How many bytes beyond the acknowledged ones have left this machine. Infinity if the system cannot tell. */
  inFlight(): number {
    return this.meter?.inFlight?.() ?? Infinity;
  }

  /** `done` is called once the bytes have left, or never will. Until then they must not change. */
  write(bytes: Buffer, done?: () => void): void {
    const { stream } = this.link;
    const cost = bytes.length + WRITE_OVERHEAD_BYTES;
    const finish = (): void => {
      if (!this.unfinished.has(finish)) return;
      this.unfinished.delete(finish);
      this.queued -= cost;
      done?.();
    };

    this.openMeter();
    this.written += bytes.length;
    this.queued += cost;
    this.unfinished.add(finish);
    stream.write(bytes, (error) => {
      const wasTaken = !error && !stream.destroyed && stream === this.link.stream;
      if (wasTaken) this.flushed += bytes.length;
      finish();
      this.onFlushed();
    });
  }

  /** Goes on over the link that a handshake has given. The peer answered that handshake, so it has all that went before. */
  upgraded(link: Link): void {
    this.release();
    this.link = link;
    this.meter = undefined;
    this.beforeUpgrade = this.written;
    this.flushed = 0;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.release();
  }

  private release(): void {
    this.meter?.close();
    // A destroyed socket does not always call back.
    for (const finish of this.unfinished) finish();
  }

  private openMeter(): AckMeter {
    this.meter ??= this.link.meter?.() ?? DIRECT_METER;
    return this.meter;
  }
}
