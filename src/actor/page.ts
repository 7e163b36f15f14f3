// Events cross threads packed in pages of shared memory. A page is lent to its consumer, and comes back
// to be filled again. The backlog's temporary file holds the same bytes.
import { LARGE_BYTES, viewOf } from "../text/byte-sink.ts";
import type { Unfinished } from "./events.ts";
import { type FeedEvent, PAYLOAD_KINDS, type PayloadKind, type Stamp, type StatusEvent, UNFINISHED } from "./events.ts";
import type { PageMessage } from "./messages.ts";

/** Twice the largest socket read. A larger event goes on in the next pages. */
export const PAGE_BYTES = 1 << 20;

const KIND = 0;
const REDACTED = 1;
const UNFINISHED_AS = 2;
const CONN = 4;
const AT = 8;
const LENGTH = 16;
const COUNT = 20;
const HEADER_BYTES = 24;
/** The kind of a record whose payload is a StatusEvent as JSON. */
const STATUS = 255;

export interface PageRecord extends Stamp {
  kind: PayloadKind | "status";
  parts: Buffer[];
  count: number;
  redacted?: boolean;
  unfinished?: Unfinished;
}

export interface Page {
  id: number;
  buffer: SharedArrayBuffer;
  length: number;
  /** The consumer has the buffer from an earlier loan. */
  known: boolean;
}

export function recordSize(record: PageRecord): number {
  return record.parts.reduce((size, part) => size + part.length, HEADER_BYTES);
}

export function writeRecord(page: Page, record: PageRecord): void {
  const bytes = new Uint8Array(page.buffer);
  writeHeader(new DataView(page.buffer, page.length), record);
  page.length += HEADER_BYTES;
  for (const part of record.parts) {
    bytes.set(part, page.length);
    page.length += part.length;
  }
}

/** The contents of the pages of a record that is larger than one. A very long line is not copied. */
export function slicesOf(record: PageRecord): Buffer[] {
  const header = Buffer.alloc(HEADER_BYTES);
  writeHeader(viewOf(header), record);
  const [first = header, ...rest] = record.parts;
  const pieces =
    first.length >= LARGE_BYTES ? [header, first, Buffer.concat(rest)] : [Buffer.concat([header, ...record.parts])];
  return pieces.flatMap((piece) =>
    Array.from({ length: Math.ceil(piece.length / PAGE_BYTES) }, (_, index) =>
      piece.subarray(index * PAGE_BYTES, (index + 1) * PAGE_BYTES),
    ),
  );
}

function writeHeader(header: DataView, record: PageRecord): void {
  header.setUint8(KIND, record.kind === "status" ? STATUS : PAYLOAD_KINDS.indexOf(record.kind));
  header.setUint8(REDACTED, record.redacted ? 1 : 0);
  header.setInt8(UNFINISHED_AS, record.unfinished ? UNFINISHED.indexOf(record.unfinished) : -1);
  header.setUint32(CONN, record.conn);
  header.setFloat64(AT, record.at);
  header.setUint32(LENGTH, recordSize(record) - HEADER_BYTES);
  header.setUint32(COUNT, record.count);
}

/** Where the record at `offset` ends, which may be beyond these bytes. */
export function recordEnd(bytes: Buffer, offset: number): number {
  return offset + HEADER_BYTES + bytes.readUInt32BE(offset + LENGTH);
}

/** A payload points into the page. */
export function readRecord(page: Buffer, offset: number): FeedEvent {
  const header = new DataView(page.buffer, page.byteOffset + offset);
  const bytes = page.subarray(offset + HEADER_BYTES, recordEnd(page, offset));
  const kind = PAYLOAD_KINDS[header.getUint8(KIND)];
  const at = header.getFloat64(AT);
  const conn = header.getUint32(CONN);
  const count = header.getUint32(COUNT);
  return kind
    ? {
        kind,
        bytes,
        redacted: header.getUint8(REDACTED) === 1,
        unfinished: UNFINISHED[header.getInt8(UNFINISHED_AS)],
        at,
        conn,
        count,
      }
    : { ...(JSON.parse(bytes.toString()) as StatusEvent), at, conn, count };
}

/** Reuses pages, so that a flood allocates nothing. It has as many as were ever in use at once. */
export class PagePool {
  private readonly spare: Page[] = [];
  private made = 0;

  constructor(private readonly pageBytes: number = PAGE_BYTES) {}

  take(): Page {
    return (
      this.spare.pop() ?? { id: ++this.made, buffer: new SharedArrayBuffer(this.pageBytes), length: 0, known: false }
    );
  }

  give(page: Page | undefined): void {
    if (!page) return;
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
    this.buffers.set(id, buffer);
    return Buffer.from(buffer, 0, length);
  }
}
