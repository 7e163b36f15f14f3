const PRODUCED = 0;
const CONSUMED = 1;

/** How far a consumer is behind. It is shared memory, so it can be read while the consumer is stuck. */
export class Tally {
  private readonly counts: BigInt64Array;

  constructor(readonly shared: SharedArrayBuffer = new SharedArrayBuffer(16)) {
    this.counts = new BigInt64Array(shared);
  }

  produce(count: number): void {
    Atomics.add(this.counts, PRODUCED, BigInt(count));
  }

  consume(count: number): void {
    Atomics.add(this.counts, CONSUMED, BigInt(count));
  }

  get waiting(): number {
    const consumed = Atomics.load(this.counts, CONSUMED);
    return Number(Atomics.load(this.counts, PRODUCED) - consumed);
  }
}
