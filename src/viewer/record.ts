// One line of a transcript, read the plain way: ours, the original confab's, or any other writer's.
import { isUtf8 } from "node:buffer";
import type { ConnectionEvent } from "../actor/events.ts";
import { describe, type Mark } from "../output/render.ts";

export type RecordFields = Record<string, unknown>;

export interface RecordTime {
  /** Microseconds since the epoch. */
  at: number;
  /** How many minutes the writer's clock was ahead of UTC. */
  offset: number;
}

/** An event that was read back. Its bytes are valid until its scanner gets the next block. */
export interface RecordedEvent extends RecordTime {
  conn: number;
  mark: Mark;
  /** What it shows lies in this run, from `from` to `to`. Some events show nothing. */
  run: Buffer;
  from: number;
  to: number;
  /** Its record lies in this block, from `start` to `end`. */
  block: Buffer;
  start: number;
  end: number;
  /** A plain recv or send of ours has none. */
  fields: RecordFields | undefined;
  /** In a search with context, lines before it were left out. */
  afterGap?: boolean;
  /** A line that is followed is given out again as it grows. This much of its records has been printed already. */
  printed?: { length: number };
}

/** A record that is not UTF-8 was most likely saved by an editor on Windows. */
export function recordText(block: Buffer, start: number, end: number): string {
  const text = block.toString("utf8", start, end);
  if (!text.includes("\ufffd") || isUtf8(block.subarray(start, end))) return text;
  return new TextDecoder("windows-1252").decode(block.subarray(start, end));
}

const TIMESTAMP = /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,6})\d*)?(?:Z|([+-])(\d\d):?(\d\d))$/i;
const MARKS: RecordFields = { recv: "<", send: ">", error: "!" };

export function timeOf(timestamp: unknown): RecordTime | undefined {
  const match = typeof timestamp === "string" && TIMESTAMP.exec(timestamp);
  if (!match) return undefined;
  const part = (index: number): number => Number(match[index] ?? 0);
  const offset = (match[8] === "-" ? -1 : 1) * (60 * part(9) + part(10));
  const ms = Date.UTC(part(1), part(2) - 1, part(3), part(4), part(5) - offset, part(6));
  return { at: 1000 * ms + Number((match[7] ?? "").padEnd(6, "0")), offset };
}

/** Undefined if the record is damaged. */
export function parseRecord(record: string): (RecordTime & { fields: RecordFields }) | undefined {
  try {
    // Files that were joined with cat can have a BOM in the middle.
    const fields: RecordFields = JSON.parse(record.replace(/^\ufeff/, ""));
    const time = timeOf(fields.timestamp);
    const whole = typeof fields.event === "string" && (!markOf(fields) || typeof fields.data === "string");
    return time && whole ? { at: time.at, offset: time.offset, fields } : undefined;
  } catch {
    return undefined;
  }
}

function markOf({ event }: RecordFields): Mark | undefined {
  return Object.hasOwn(MARKS, String(event)) ? (MARKS[String(event)] as Mark) : undefined;
}

export function numberIn(value: unknown): number | undefined {
  return typeof value === "number" ? value : undefined;
}

/** Says what each record of one file looked like on the screen. Unknown fields and events are passed over. */
export class RecordDescriber {
  /** "connection-complete" has no port of its own. */
  private port: number | undefined;

  tell(fields: RecordFields): { mark: Mark; lines: string[] } {
    const mark = markOf(fields);
    const details = mark === "!" && Array.isArray(fields.details) ? fields.details : [];
    if (mark) return { mark, lines: [fields.data, ...details].filter((line) => typeof line === "string") };
    const milestone = this.milestoneOf(fields);
    const text = milestone && describe(milestone);
    return { mark: "*", lines: text === undefined ? [] : [text] };
  }

  private milestoneOf({
    event,
    port,
    listen,
    peer_ip,
    peer_port,
    code,
    reason,
  }: RecordFields): ConnectionEvent | undefined {
    if (event === "connection-start") {
      this.port = numberIn(port) || undefined;
      return { kind: event, host: "", port: 0, listening: listen === true };
    }
    if (event === "connection-complete") {
      const peer = { host: typeof peer_ip === "string" ? peer_ip : "?", port: numberIn(peer_port) ?? this.port };
      return { kind: event, peer, incoming: peer_port !== undefined };
    }
    if (event === "disconnect")
      return { kind: event, code: numberIn(code), reason: typeof reason === "string" ? reason : undefined };
    return event === "tls-start" || event === "tls-complete" ? { kind: event } : undefined;
  }
}
