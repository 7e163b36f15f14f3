import { recordSize } from "../../actor/page.ts";
import type { FeedRecord } from "../../actor/records.ts";

/** Of the traffic that may never be shown, the last this much is kept. */
const MAX_BYTES = 1 << 20;

/** Stands in for the screen's feed while it is not yet known whether an attempt's events are wanted. */
export class WithheldScreen {
  /** How many lines there were before those that are kept. */
  dropped = 0;
  private readonly records: FeedRecord[] = [];
  private bytes = 0;

  push(record: FeedRecord): void {
    if (record.count === 0) return;
    this.records.push({ ...record, parts: [Buffer.concat(record.parts)] });
    this.bytes += recordSize(record);
    while (this.bytes > MAX_BYTES && this.records.length > 2) {
      const oldest = this.records.shift() as FeedRecord;
      this.bytes -= recordSize(oldest);
      this.dropped += oldest.count;
    }
  }

  take(): FeedRecord[] {
    return this.records.splice(0);
  }
}
