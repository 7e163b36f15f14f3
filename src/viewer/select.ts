// What stands between the merge and the printer: --tail, and the lines around a match.

import type { EventSink } from "./merge.ts";
import type { RecordedEvent } from "./record.ts";

/** The latest entries. Those that are still wanted when their blocks are about to be spoilt are copied. */
class Latest {
  private entries: RecordedEvent[] = [];
  /** This many of the first are copies. */
  private owned = 0;

  constructor(
    private readonly count: number,
    /** Whether an entry's record is needed, beside its text. */
    private readonly keepsRecords: boolean,
  ) {}

  /** Returns whether there was no room for an earlier one. */
  add(entry: RecordedEvent): boolean {
    if (this.entries.push(entry) > 2 * this.count) return this.trim() > 0;
    return this.entries.length > this.count;
  }

  keep(): void {
    if (this.entries.length - this.owned > this.count) this.trim();
    const fresh = this.entries.slice(this.owned);
    const sizeOf = ({ from, to, start, end }: RecordedEvent): number =>
      to - from + (this.keepsRecords ? end - start : 0);
    const copy = Buffer.allocUnsafeSlow(fresh.reduce((sum, entry) => sum + sizeOf(entry), 0));
    let at = 0;
    for (const entry of fresh) {
      const from = at;
      const to = from + entry.run.copy(copy, from, entry.from, entry.to);
      at = to + (this.keepsRecords ? entry.block.copy(copy, to, entry.start, entry.end) : 0);
      entry.run = entry.block = copy;
      [entry.from, entry.to, entry.start, entry.end, entry.fields] = [from, to, to, at, undefined];
    }
    this.owned = this.entries.length;
  }

  take(): RecordedEvent[] {
    this.trim();
    this.owned = 0;
    return this.entries.splice(0);
  }

  private trim(): number {
    const extra = Math.max(0, this.entries.length - this.count);
    if (extra > 0) this.entries = this.entries.slice(extra);
    this.owned = Math.max(0, this.owned - extra);
    return extra;
  }
}

/** Keeps back all entries, and of them only the last. */
export class Tail implements EventSink {
  readonly latest: Latest;

  constructor(count: number, keepsRecords: boolean) {
    this.latest = new Latest(count, keepsRecords);
  }

  take(entry: RecordedEvent): void {
    this.latest.add(entry);
  }

  async flush(): Promise<boolean> {
    this.latest.keep();
    return true;
  }
}

export interface ContextLines {
  before: number;
  after: number;
}

/** Hands on the entries that match, with some before and after each, as grep's -B and -A do. */
export class WithContext implements EventSink {
  private readonly earlier: Latest;
  private left = 0;
  private gap = false;

  constructor(
    private readonly around: ContextLines,
    private readonly matches: (entry: RecordedEvent) => boolean,
    private readonly outlet: () => EventSink,
    keepsRecords: boolean,
  ) {
    this.earlier = new Latest(around.before, keepsRecords);
  }

  take(entry: RecordedEvent): void {
    if (this.matches(entry)) {
      for (const each of [...this.earlier.take(), entry]) {
        this.outlet().take(Object.assign(each, { afterGap: this.gap }));
        this.gap = false;
      }
      this.left = this.around.after;
    } else if (this.left-- > 0) this.outlet().take(entry);
    else if (this.earlier.add(entry)) this.gap = true;
  }

  flush(): Promise<boolean> {
    this.earlier.keep();
    return this.outlet().flush();
  }
}
