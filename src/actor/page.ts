// Events cross threads packed in pages. A page is moved, not copied, and comes back to be filled
// again. The backlog's temporary file holds the same bytes.
import { type Event, PAYLOAD_KINDS, type PayloadKind, type Stamp, type Status } from "./events.ts";

/** Twice the largest socket read. A larger event gets a page of its own size. */
export const PAGE_BYTES = 1 << 20;

const KIND = 0;
const REDACTED = 1;
const CONN = 4;
const AT = 8;
const LENGTH = 16;
const COUNT = 20;
const HEADER_BYTES = 24;
/** The kind of a record whose payload is a Status as JSON. */
const STATUS = 255;

export interface PageRecord extends Stamp {
  kind: PayloadKind | "status";
  parts: Buffer[];
  count: number;
  redacted?: boolean;
}

export interface Page {
  buffer: ArrayBuffer;
  length: number;
}

export function statusRecord(status: Status, stamp: Stamp): PageRecord {
  const count = status.kind === "partial" || status.kind === "output-end" ? 0 : 1;
  return { kind: "status", parts: [Buffer.from(JSON.stringify(status))], count, ...stamp };
}

export function recordSize(record: PageRecord): number {
  return record.parts.reduce((size, part) => size + part.length, HEADER_BYTES);
}

export function writeRecord(page: Page, record: PageRecord): void {
  const header = new DataView(page.buffer, page.length);
  const bytes = new Uint8Array(page.buffer, page.length + HEADER_BYTES);
  let length = 0;
  for (const part of record.parts) {
    bytes.set(part, length);
    length += part.length;
  }
  header.setUint8(KIND, record.kind === "status" ? STATUS : PAYLOAD_KINDS.indexOf(record.kind));
  header.setUint8(REDACTED, record.redacted ? 1 : 0);
  header.setUint32(CONN, record.conn);
  header.setFloat64(AT, record.at);
  header.setUint32(LENGTH, length);
  header.setUint32(COUNT, record.count);
  page.length += HEADER_BYTES + length;
}

/** A payload points into the page. */
export function readRecord(buffer: ArrayBuffer, offset: number): { event: Event; end: number } {
  const header = new DataView(buffer, offset);
  const bytes = Buffer.from(buffer, offset + HEADER_BYTES, header.getUint32(LENGTH));
  const kind = PAYLOAD_KINDS[header.getUint8(KIND)];
  const at = header.getFloat64(AT);
  const conn = header.getUint32(CONN);
  const count = header.getUint32(COUNT);
  const event: Event = kind
    ? { kind, bytes, redacted: header.getUint8(REDACTED) === 1, at, conn, count }
    : { ...(JSON.parse(bytes.toString()) as Status), at, conn, count };
  return { event, end: offset + HEADER_BYTES + bytes.length };
}

const MAX_SPARE_PAGES = 8;

/** Reuses pages, so that a flood allocates nothing. */
export class PagePool {
  private readonly spare: ArrayBuffer[] = [];

  take(size: number): ArrayBuffer {
    return (size <= PAGE_BYTES && this.spare.pop()) || new ArrayBuffer(Math.max(size, PAGE_BYTES));
  }

  give(buffer: ArrayBuffer): void {
    if (buffer.byteLength === PAGE_BYTES && this.spare.length < MAX_SPARE_PAGES) this.spare.push(buffer);
  }
}
