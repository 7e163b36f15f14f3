const HEADER_BYTES = 5;
export const MAX_RECORD_BYTES = 16384;
/** An alert is a record of this type, with two bytes in it. */
export const TLS_ALERT = 0x15;
export const TLS_ALERT_BYTES = HEADER_BYTES + 2;

/** Follows the record headers in a TLS stream, to tell an end between two records from an end inside one. */
export class RecordCounter {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private headerLength = 0;
  private bodyLeft = 0;

  get midRecord(): boolean {
    return this.headerLength > 0 || this.bodyLeft > 0;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      const skipped = Math.min(this.bodyLeft, chunk.length - at);
      this.bodyLeft -= skipped;
      at += skipped;
      if (skipped > 0) continue;
      this.header[this.headerLength++] = chunk[at++] as number;
      if (this.headerLength < HEADER_BYTES) continue;
      this.bodyLeft = this.header.readUInt16BE(3);
      this.headerLength = 0;
    }
  }
}
