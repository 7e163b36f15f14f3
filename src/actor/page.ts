// Events cross threads packed in pages of shared memory. A page is lent to its consumer, and comes back
// to be filled again. The backlog's temporary file holds the same bytes.
import { type Event, PAYLOAD_KINDS, type PayloadKind, type Stamp, type Status } from "./events.ts";
import type { PageMessage } from "./messages.ts";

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
  id: number;
  buffer: SharedArrayBuffer;
  length: number;
  /** The consumer has the buffer from an earlier loan. */
  known: boolean;
}

/** The id of a page that is too large to keep. */
const ONE_OFF = 0;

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
export function readRecord({ buffer }: Buffer, offset: number): { event: Event; end: number } {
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

/** Reuses pages, so that a flood allocates nothing. It has as many as were ever in use at once. */
export class PagePool {
  private readonly spare: Page[] = [];
  private made = 0;

  constructor(private readonly pageBytes: number = PAGE_BYTES) {}

  take(size = 0): Page {
    if (size > this.pageBytes) return { id: ONE_OFF, buffer: new SharedArrayBuffer(size), length: 0, known: false };
    return (
      this.spare.pop() ?? { id: ++this.made, buffer: new SharedArrayBuffer(this.pageBytes), length: 0, known: false }
    );
  }

  give(page: Page | undefined): void {
    if (!page || page.id === ONE_OFF) return;
    page.length = 0;
    this.spare.push(page);
  }
}

/** A buffer in a message counts as new memory and sets the collector off, so each is sent only once. */
export function lend(page: Page): PageMessage {
  const { id, length, buffer, known } = page;
  page.known = true;
  return known ? { type: "page", id, length } : { type: "page", id, length, buffer };
}

/** The consumer's side of `lend`. */
export class BorrowedPages {
  private readonly buffers = new Map<number, SharedArrayBuffer>();

  /** The bytes are valid until the consumer sends credit for them. */
  open({ id, length, buffer = this.buffers.get(id) }: PageMessage): Buffer {
    if (!buffer) throw new Error(`page ${id} was never sent`);
    if (id !== ONE_OFF) this.buffers.set(id, buffer);
    return Buffer.from(buffer, 0, length);
  }
}
