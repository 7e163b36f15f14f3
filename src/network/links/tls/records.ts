// The little that confab itself knows of TLS's format. A TLS stream is a series of records, each a header and a body
// (RFC 8446, section 5.1). The headers are not encrypted, so they can be followed without any key.

/** A header has one byte for the record's type, two for a version, and two for the length of the body. */
const HEADER_BYTES = 5;
const LENGTH_OFFSET = 3;
/** The most plaintext that the RFC allows in one record. */
export const MAX_RECORD_BYTES = 16384;
/** The type, and so the first byte, of a record that holds an alert. */
export const TLS_ALERT = 0x15;
/** The size of a whole alert record that is not encrypted. Its body is a level and a description, of a byte each. */
export const TLS_ALERT_BYTES = HEADER_BYTES + 2;

/** Follows the record headers in a TLS stream, to tell an end between two records from an end inside one. */
export class TlsRecordTracker {
  /** The header that is being read, which may be split over several chunks. */
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private headerLength = 0;
  /** How many bytes of the current record's body are still to come. */
  private bodyLeft = 0;

  /** Whether a record has begun, and is not yet complete. */
  get midRecord(): boolean {
    return this.headerLength > 0 || this.bodyLeft > 0;
  }

  /** Takes the next bytes of the stream. */
  push(chunk: Buffer): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.bodyLeft > 0) {
        const skipped = Math.min(this.bodyLeft, chunk.length - at);
        this.bodyLeft -= skipped;
        at += skipped;
      } else {
        this.takeHeaderByte(chunk[at] as number);
        at++;
      }
    }
  }

  private takeHeaderByte(byte: number): void {
    this.header[this.headerLength] = byte;
    this.headerLength++;
    if (this.headerLength < HEADER_BYTES) return;

    this.bodyLeft = this.header.readUInt16BE(LENGTH_OFFSET);
    this.headerLength = 0;
  }
}
