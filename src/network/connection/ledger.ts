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
