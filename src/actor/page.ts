// How events cross from one thread to another without a message for each. An event is encoded as a "record", which is a
// header of fixed size and then a payload. Records are packed one after another into a "page" of shared memory. The
// page is lent to the other thread, and comes back to be filled again.

import { LARGE_BYTES, viewOf } from "../text/byte-sink.ts";
import {
  type FeedEvent,
  PAYLOAD_KINDS,
  type PayloadKind,
  type Stamp,
  type StatusEvent,
  UNFINISHED,
  type Unfinished,
} from "./events.ts";
import type { PageMessage } from "./messages.ts";

/** Twice the largest read from a socket, so that nearly every event fits. A larger event takes several pages. */
export const PAGE_BYTES = 1 << 20;

// The offsets of the fields of a record's header. Numbers are big-endian, which is DataView's default.
const KIND_OFFSET = 0; // uint8: an index into PAYLOAD_KINDS, or STATUS_KIND
const REDACTED_OFFSET = 1; // uint8: 1 or 0
const UNFINISHED_OFFSET = 2; // int8: an index into UNFINISHED, or FINISHED
const CONN_OFFSET = 4; // uint32
const TIME_OFFSET = 8; // float64
const LENGTH_OFFSET = 16; // uint32: the bytes in the payload
const COUNT_OFFSET = 20; // uint32: the lines in the payload
const HEADER_BYTES = 24;

// Neither of these is an index into its list, so looking it up there gives undefined.
const STATUS_KIND = 255;
const FINISHED = -1;

/** An event that is ready to be written to a page. It is read back as a FeedEvent, which explains the fields. */
export interface PageRecord extends Stamp {
  /** The payload of a "status" record is a StatusEvent as JSON. */
  kind: PayloadKind | "status";
  /** The payload, in pieces, which are joined as they are copied to the page. */
  parts: Buffer[];
  /** How many lines the event stands for, on the screen or in the transcript. */
  count: number;
  redacted?: boolean;
  unfinished?: Unfinished;
}

/** A buffer of shared memory, as its producer sees it. */
export interface Page {
  /** Stands for the buffer in messages. */
  id: number;
  buffer: SharedArrayBuffer;
  /** How many bytes of the buffer are filled. */
  length: number;
  /** The consumer already has the buffer, from an earlier loan. */
  known: boolean;
}

/** How many bytes of a page the record takes, with its header. */
export function recordSize(record: PageRecord): number {
  return record.parts.reduce((size, part) => size + part.length, HEADER_BYTES);
}

/** Appends a record to a page, which must have room for it. */
export function writeRecord(page: Page, record: PageRecord): void {
  writeHeader(new DataView(page.buffer, page.length), record);
  page.length += HEADER_BYTES;

  const bytes = new Uint8Array(page.buffer);
  for (const part of record.parts) {
    bytes.set(part, page.length);
    page.length += part.length;
  }
}

/** Encodes a record that is larger than a page, as slices that each fit in one. */
export function slicesOf(record: PageRecord): Buffer[] {
  const header = Buffer.alloc(HEADER_BYTES);
  writeHeader(viewOf(header), record);

  // A very long line is the first part of its record. It is sliced where it lies, as a copy would double its memory.
  const [first, ...rest] = record.parts;
  if (first && first.length >= LARGE_BYTES) return [header, first, Buffer.concat(rest)].flatMap(cutToPageSize);
  return cutToPageSize(Buffer.concat([header, ...record.parts]));
}

function cutToPageSize(bytes: Buffer): Buffer[] {
  const slices: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += PAGE_BYTES) slices.push(bytes.subarray(at, at + PAGE_BYTES));
  return slices;
}

function writeHeader(header: DataView, record: PageRecord): void {
  header.setUint8(KIND_OFFSET, record.kind === "status" ? STATUS_KIND : PAYLOAD_KINDS.indexOf(record.kind));
  header.setUint8(REDACTED_OFFSET, record.redacted ? 1 : 0);
  header.setInt8(UNFINISHED_OFFSET, record.unfinished ? UNFINISHED.indexOf(record.unfinished) : FINISHED);
  header.setUint32(CONN_OFFSET, record.conn);
  header.setFloat64(TIME_OFFSET, record.at);
  header.setUint32(LENGTH_OFFSET, recordSize(record) - HEADER_BYTES);
  header.setUint32(COUNT_OFFSET, record.count);
}

/** Where the record that starts at `offset` ends. For a record that is larger than a page, that is beyond `bytes`. */
export function recordEnd(bytes: Buffer, offset: number): number {
  return offset + HEADER_BYTES + bytes.readUInt32BE(offset + LENGTH_OFFSET);
}

/** Decodes the record that starts at `offset`. The event's bytes are not a copy, and point into `page`. */
export function readRecord(page: Buffer, offset: number): FeedEvent {
  const header = new DataView(page.buffer, page.byteOffset + offset);
  const bytes = page.subarray(offset + HEADER_BYTES, recordEnd(page, offset));
  const kind = PAYLOAD_KINDS[header.getUint8(KIND_OFFSET)];
  const at = header.getFloat64(TIME_OFFSET);
  const conn = header.getUint32(CONN_OFFSET);
  const count = header.getUint32(COUNT_OFFSET);

  if (!kind) {
    const status = JSON.parse(bytes.toString()) as StatusEvent;
    return { ...status, at, conn, count };
  }

  const redacted = header.getUint8(REDACTED_OFFSET) === 1;
  const unfinished = UNFINISHED[header.getInt8(UNFINISHED_OFFSET)];
  return { kind, bytes, redacted, unfinished, at, conn, count };
}

/** Reuses pages, so that heavy traffic allocates nothing. It keeps as many pages as were ever in use at once. */
export class PagePool {
  private readonly spare: Page[] = [];
  private lastId = 0;

  constructor(private readonly pageBytes: number = PAGE_BYTES) {}

  /** An empty page. */
  take(): Page {
    const spare = this.spare.pop();
    if (spare) return spare;

    this.lastId++;
    return { id: this.lastId, buffer: new SharedArrayBuffer(this.pageBytes), length: 0, known: false };
  }

  /** Takes back a page whose contents are no longer needed. */
  give(page: Page | undefined): void {
    if (!page) return;
    page.length = 0;
    this.spare.push(page);
  }
}

/**
 * Makes the message that lends a page, which the caller must then post. A buffer in a message counts as new memory, and
 * sets the garbage collector off. So a page's buffer is sent only with its first loan, and after that its id is enough.
 */
export function lend(page: Page): PageMessage {
  const { id, length, buffer } = page;
  if (page.known) return { type: "page", id, length };

  page.known = true;
  return { type: "page", id, length, buffer };
}

/** The consumer's side of `lend`: it remembers each page's buffer by its id. */
export class BorrowedPages {
  private readonly buffers = new Map<number, SharedArrayBuffer>();

  /** The filled part of a lent page. The bytes are valid until the consumer returns the page with a credit message. */
  open(message: PageMessage): Buffer {
    const buffer = message.buffer ?? this.buffers.get(message.id);
    if (!buffer) throw new Error(`page ${message.id} was never sent`);
    this.buffers.set(message.id, buffer);
    return Buffer.from(buffer, 0, message.length);
  }
}
