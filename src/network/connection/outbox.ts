import { type AckMeter, DIRECT_METER } from "../../system/meter.ts";
import type { Link } from "../links/link.ts";

/** What one queued write costs in memory besides its bytes. */
const WRITE_OVERHEAD_BYTES = 256;

export interface Receipts {
  /** Called once the bytes have left, or never will. Until then they must not change. */
  done?: () => void;
  lost?: OnLost;
}

/** Follows what is written to one link, from the queue through the kernel to the peer's acknowledgement. */
export class Outbox {
  /** The memory that unsent writes hold. */
  queued = 0;
  private readonly ledger = new Ledger();
  private readonly unfinished = new Set<() => void>();
  private meter: AckMeter | undefined;
  private flushed = 0;
  private known = 0;
  private closed = false;

  constructor(
    private readonly link: Link,
    private readonly onFlushed: () => void,
  ) {}

  get written(): number {
    return this.ledger.written;
  }

  /** Whether `acknowledged` is the peer's word, and not just our kernel's. */
  get exact(): boolean {
    return this.meter?.exact ?? true;
  }

  get acknowledged(): number {
    const count = this.meter && !this.closed ? Math.min(this.meter.acknowledged(this.flushed), this.written) : 0;
    if (count <= this.known) return this.known;
    this.known = count;
    this.ledger.acknowledge(count);
    return count;
  }

  get outstanding(): boolean {
    return this.acknowledged < this.written;
  }

  get alive(): boolean {
    return !this.closed && this.openMeter().alive();
  }

  write(bytes: Buffer, { done, lost }: Receipts): void {
    this.openMeter();
    // Asking lets the ledger forget the earlier writes.
    if (lost) void this.acknowledged;
    this.ledger.add(bytes.length, lost);
    const cost = bytes.length + WRITE_OVERHEAD_BYTES;
    const finish = (): void => {
      if (!this.unfinished.delete(finish)) return;
      this.queued -= cost;
      done?.();
    };
    this.queued += cost;
    this.unfinished.add(finish);
    this.link.stream.write(bytes, (error) => {
      if (!error && !this.link.stream.destroyed) this.flushed += bytes.length;
      finish();
      this.onFlushed();
    });
  }

  /** Tells each writer what it lost. `delivered` says that all is known to have arrived. */
  close(delivered = false): void {
    if (this.closed) return;
    const acknowledged = delivered ? this.written : this.acknowledged;
    this.closed = true;
    this.meter?.close();
    this.ledger.close(acknowledged);
    // A destroyed socket does not always call back.
    for (const finish of this.unfinished) finish();
  }

  private openMeter(): AckMeter {
    this.meter ??= this.link.meter?.() ?? DIRECT_METER;
    return this.meter;
  }
}

/** Told, when the connection is over, how many of a write's last bytes were never acknowledged. */
export type OnLost = (tail: number) => void;

/** Remembers whose bytes the peer has yet to acknowledge. It holds no more than the socket's buffers do. */
export class Ledger {
  written = 0;
  private readonly entries: { start: number; end: number; lost: OnLost }[] = [];

  add(length: number, lost?: OnLost): void {
    if (lost) this.entries.push({ start: this.written, end: this.written + length, lost });
    this.written += length;
  }

  /** Forgets the writes that lie within the first `count` bytes. */
  acknowledge(count: number): void {
    while ((this.entries[0]?.end ?? Infinity) <= count) this.entries.shift();
  }

  /** Reports every write that reaches past the first `acknowledged` bytes, oldest first. */
  close(acknowledged: number): void {
    this.acknowledge(acknowledged);
    for (const { start, end, lost } of this.entries.splice(0)) lost(end - Math.max(start, acknowledged));
  }
}
