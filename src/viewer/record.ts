// A transcript has one JSON object on each line, called a record. This file parses a record, whichever program wrote
// it, and says what the screen showed for it. It also defines the event that the rest of the viewer passes around.
import { isUtf8 } from "node:buffer";
import type { ConnectionEvent } from "../actor/events.ts";
import { describe, type LineMark } from "../output/render.ts";

/** The JSON object of a record. Anyone may have written or edited the file, so a field can have any type. */
export type RecordFields = Record<string, unknown>;

/** A record's timestamp. */
export interface RecordTime {
  /** Microseconds since the epoch. */
  at: number;
  /** How many minutes the writer's clock was ahead of UTC. */
  utcOffset: number;
}

/** --since and --until, in microseconds since the epoch. `since` is inside the range, and `until` is not. */
export interface TimeRange {
  since: number;
  until: number;
}

/** A record that is valid JSON, and has the fields that the viewer cannot do without. */
export interface ParsedRecord extends RecordTime {
  fields: RecordFields;
}

/**
 * An event that was read back from a transcript. To save a copy for each line, it points into its parser's buffers.
 * Those are overwritten when the next block of the file is read, so whoever keeps an event for longer must copy its
 * bytes.
 */
export interface RecordedEvent extends RecordTime {
  /** The client's number where a listener had several clients, and otherwise 0. */
  conn: number;
  /** What the screen puts before the text: "<" if received, ">" if sent, "*" for a status and "!" for an error. */
  mark: LineMark;
  /** A run of lines (UTF-8 lines packed into one buffer) that holds the text to show. Some events have no text. */
  run: Buffer;
  textStart: number;
  textEnd: number;
  /** The block of the file that holds the event's record, as JSON. */
  block: Buffer;
  recordStart: number;
  recordEnd: number;
  /**
   * The record's fields. An ordinary sent or received line is read with no JSON parser, and then this is undefined or,
   * for a listener's client, has only `conn`, `peer_ip` and `peer_port`, in an object that the client's events share.
   * So `fields?.peer_ip` and `fields?.peer_port` name the sender whichever way the record was read, unless a release
   * before 1.3 wrote it. A copied event has no fields.
   */
  fields: RecordFields | undefined;
  /** The line is not one that --from and --channel ask for, so it can be printed only as the context of a match. */
  isUnwanted?: boolean;
  /** In a search with context lines: some events just before this event were left out. */
  afterGap?: boolean;
  /**
   * Under --follow, an unfinished line is handed out again each time it grows. Those events share this object, in which
   * the printer counts the characters of their records that --json has printed already.
   */
  printed?: { length: number };
}

/** A timestamp of RFC 3339. Other writers may put a space for the T, or leave the colon out of the offset. */
const TIMESTAMP = /^(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,6})\d*)?(?:Z|([+-])(\d\d):?(\d\d))$/i;

/** The marks of the events that carry their text in `data`. */
const DATA_MARKS = new Map<string, LineMark>([
  ["recv", "<"],
  ["send", ">"],
  ["error", "!"],
]);

/** Whether the mark is that of a status or an error, which confab wrote, as opposed to a sent or received line. */
export function isStatusMark(mark: LineMark): boolean {
  return mark === "*" || mark === "!";
}

/** Whether --since or --until was given. */
export function isBounded({ since, until }: TimeRange): boolean {
  return since > -Infinity || until < Infinity;
}

/** What the writer's clock showed: the day as YYYY-MM-DD, the time as HH:MM:SS, and the day of the week from 0 for Sunday. */
export function wallClockOf({ at, utcOffset }: RecordTime): { day: string; timeOfDay: string; weekday: number } {
  // The date is shifted so that its UTC fields read as that clock did.
  const shifted = new Date(Math.floor(at / 1000) + 60_000 * utcOffset);
  const [day = "", time = ""] = shifted.toISOString().split("T");
  return { day, timeOfDay: time.slice(0, "HH:MM:SS".length), weekday: shifted.getUTCDay() };
}

/** Decodes a record. If it is not UTF-8, an editor on Windows most likely saved it, so it is read as Windows-1252. */
export function recordText(block: Buffer, start: number, end: number): string {
  const text = block.toString("utf8", start, end);
  if (!text.includes("\ufffd") || isUtf8(block.subarray(start, end))) return text;
  return new TextDecoder("windows-1252").decode(block.subarray(start, end));
}

/** Returns undefined if the value is not a timestamp. Digits beyond the microseconds are dropped. */
export function parseTimestamp(timestamp: unknown): RecordTime | undefined {
  const match = typeof timestamp === "string" && TIMESTAMP.exec(timestamp);
  if (!match) return undefined;
  const [, year, month, day, hour, minute, second, fraction = "", sign, offsetHours = 0, offsetMinutes = 0] = match;

  const utcOffset = (sign === "-" ? -1 : 1) * (60 * Number(offsetHours) + Number(offsetMinutes));
  const utcMinute = Number(minute) - utcOffset;
  const ms = Date.UTC(Number(year), Number(month) - 1, Number(day), Number(hour), utcMinute, Number(second));
  const microseconds = Number(fraction.padEnd(6, "0"));
  return { at: 1000 * ms + microseconds, utcOffset };
}

/** Parses one line of a transcript. Returns undefined if the record is damaged. */
export function parseRecord(line: string): ParsedRecord | undefined {
  try {
    // Files that were joined with cat can have a byte order mark in the middle.
    const fields: RecordFields = JSON.parse(line.replace(/^\ufeff/, ""));
    const time = parseTimestamp(fields.timestamp);
    if (!time || typeof fields.event !== "string") return undefined;
    if (DATA_MARKS.has(fields.event) && typeof fields.data !== "string") return undefined;
    return { at: time.at, utcOffset: time.utcOffset, fields };
  } catch {
    return undefined;
  }
}

/** The value of a field if that is a number, and otherwise undefined. */
export function asNumber(value: unknown): number | undefined {
  return typeof value === "number" ? value : undefined;
}

function asString(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

/** Says what the screen showed for each record of one file. It must be given the records in their order. */
export class RecordDescriber {
  /** The port of the latest "connection-start", because a client's "connection-complete" does not repeat it. */
  private port: number | undefined;

  /** An event that is not known has no lines, and a field that is not known is ignored. */
  describe(fields: RecordFields): { mark: LineMark; lines: string[] } {
    const mark = DATA_MARKS.get(String(fields.event));
    if (mark) {
      const details = mark === "!" && Array.isArray(fields.details) ? fields.details : [];
      const lines = [fields.data, ...details].filter((line) => typeof line === "string");
      return { mark, lines };
    }

    const event = this.connectionEventOf(fields);
    const text = event && describe(event);
    return { mark: "*", lines: text === undefined ? [] : [text] };
  }

  /** Rebuilds as much of the live event as its status line needs. */
  private connectionEventOf(fields: RecordFields): ConnectionEvent | undefined {
    const kind = fields.event;
    switch (kind) {
      case "connection-start":
        this.port = asNumber(fields.port) || undefined;
        return { kind, host: "", port: 0, listening: fields.listen === true };
      case "connection-complete": {
        const peer = { host: asString(fields.peer_ip) ?? "?", port: asNumber(fields.peer_port) ?? this.port };
        return { kind, peer, incoming: fields.peer_port !== undefined };
      }
      case "disconnect":
        return { kind, code: asNumber(fields.code), reason: asString(fields.reason) };
      case "tls-start":
      case "tls-complete":
        return { kind };
      default:
        return undefined;
    }
  }
}
