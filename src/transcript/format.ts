// How events are written down: as the transcript's JSON records, one to a line, and as the hex dump of -x.
// docs/transcript.md describes the records. Every later release must be able to read what is written here.
import type { ConnectionEvent, FeedEvent, Payload, Stamp, Unfinished } from "../actor/events.ts";
import { timeOfDay, twoDigits } from "../base/units.ts";
import type { ByteSink } from "../text/byte-sink.ts";
import { escapeControls } from "../text/escapes.ts";
import { type Layout, layOut } from "../text/layout.ts";
import { MASK } from "../wire/secrets/spans.ts";

/** A time since the epoch as RFC 3339 local time, such as 2026-03-01T14:05:09.000250+01:00. */
export function timestamp(microseconds: number): string {
  const date = new Date(Math.floor(microseconds / 1000));
  const day = `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
  const fraction = String(microseconds % 1e6).padStart(6, "0");
  return `${day}T${timeOfDay(date)}.${fraction}${utcOffset(date)}`;
}

/** The offset is looked up for each date, because daylight saving time can change it while confab runs. */
function utcOffset(date: Date): string {
  const minutesEast = -date.getTimezoneOffset();
  const sign = minutesEast < 0 ? "-" : "+";
  const minutes = Math.abs(minutesEast);
  return `${sign}${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
}

/**
 * Appends the record of something that happened to a connection, such as its start, an error or its end. Here and
 * below, `senderFields` is the JSON that names a listener's client, and is the last thing in each of its records.
 */
export function formatConnectionEvent(event: FeedEvent & ConnectionEvent, sink: ByteSink, senderFields = ""): void {
  const record = {
    timestamp: timestamp(event.at),
    event: event.kind,
    ...fieldsOf(event),
    conn: event.conn || undefined,
  };
  const ownFields = escapeControls(JSON.stringify(record)).slice(1, -1);
  const namesSender = event.kind === "connection-complete";
  sink.text(`{${ownFields}${namesSender ? "" : senderFields}}\n`);
}

/** The fields that only this kind of event has. JSON.stringify leaves out those that are undefined. */
function fieldsOf(event: ConnectionEvent): object {
  switch (event.kind) {
    case "connection-start":
      return { host: event.host, port: event.port, listen: event.listening, encoding: event.encoding };
    case "connection-complete":
      return { peer_ip: event.peer.host, peer_port: event.incoming ? event.peer.port : undefined };
    case "error":
      return {
        data: event.message,
        details: event.details,
        fallback: event.fallback,
        refused: event.refused?.count,
        peer_ip: event.refused?.peer.host,
        peer_port: event.refused?.peer.port,
      };
    case "tls-complete":
      return event.session ?? {};
    case "disconnect":
      return {
        code: event.code,
        reason: event.code === undefined ? undefined : (event.reason ?? ""),
        fallback: event.fallback,
      };
    case "binary":
      // A binary WebSocket message is recorded as a "send" or a "recv", so this `event` replaces the kind.
      return { event: event.event, data: event.text, binary: event.base64, redacted: event.redacted || undefined };
    case "tls-start":
      return {};
  }
}

/** A line as it stands between the quotes of a JSON string. No control character is left to act on a terminal. */
function escapeForJson(line: string): string {
  return escapeControls(JSON.stringify(line).slice(1, -1));
}

const UNFINISHED_FIELDS: Record<Unfinished, string> = {
  partial: ',"partial":true',
  continued: ',"continued":true',
  cut: ',"cut":true',
  "continued-cut": ',"continued":true,"cut":true',
};

/** Sent or received lines. On IRC, `nick` is the nick under which they were sent. */
export type LinesToRecord = Payload & Stamp & { nick?: string };

/** The text around each sent or received line. The lines of one event share a time, so this is built once for all. */
export function jsonLayout({ at, kind, unfinished, conn, nick }: LinesToRecord, senderFields = ""): Layout {
  const nickField = nick ? `,"nick":"${escapeForJson(nick)}"` : "";
  // A search skips a record that ends in a string, as an ordinary line does. So this mark must come after the nick.
  const unfinishedField = unfinished ? UNFINISHED_FIELDS[unfinished] : "";
  const connField = conn ? `,"conn":${conn}${senderFields}` : "";
  return {
    opening: `{"timestamp":"${timestamp(at)}","event":"${kind}","data":"`,
    closing: `"${nickField}${unfinishedField}${connField}}\n`,
    escape: escapeForJson,
    format: "json",
  };
}

/**
 * Appends a record for each line of the event, starting at byte `from` of its lines, until the sink holds `budget`
 * bytes. Returns the byte at which the next call must go on.
 */
export function formatLines(
  event: LinesToRecord,
  from: number,
  sink: ByteSink,
  budget: number,
  senderFields = "",
): number {
  const layout = jsonLayout(event, senderFields);
  const firstRecord = sink.length;
  const stoppedAt = layOut(layout, event.bytes, from, sink, budget);
  if (event.redacted) markRedacted(sink, firstRecord, layout);
  return stoppedAt;
}

/**
 * Adds `"redacted":true` to each record from byte `start` of the sink on that holds the mask of a secret. Marking the
 * records afterwards lets a flood with a secret here and there be laid out in one go, like any other.
 */
function markRedacted(sink: ByteSink, start: number, layout: Layout): void {
  // Latin-1 gives one character for each byte, so the UTF-8 comes back unchanged.
  const records = sink.bytes.toString("latin1", start, sink.length);
  // The new field goes straight after the quote that ends "data", which is the first character of the closing.
  const lengthAfterData = Buffer.byteLength(layout.closing) - 1;

  let marked = "";
  let copied = 0;
  for (let mask = records.indexOf(MASK); mask >= 0; mask = records.indexOf(MASK, copied)) {
    const recordEnd = records.indexOf("\n", mask) + 1;
    const dataEnd = recordEnd - lengthAfterData;
    marked += `${records.slice(copied, dataEnd)},"redacted":true${records.slice(dataEnd, recordEnd)}`;
    copied = recordEnd;
  }
  marked += records.slice(copied);

  sink.length = start;
  sink.reserve(marked.length);
  sink.length += sink.bytes.write(marked, start, "latin1");
}

/** Ncat shows 16 bytes in a row, each as two digits and a space, with a gap after the first eight. */
const ROW_BYTES = 16;
const HEX_WIDTH = 3 * ROW_BYTES;

/**
 * Appends the bytes of one read or write in the layout of Ncat's -x. As there, the offsets start again at 0 each
 * time, and the column of text shows a space as a dot, like any byte that cannot be printed.
 */
export function formatHexDump(bytes: Buffer, sink: ByteSink): void {
  for (let offset = 0; offset < bytes.length; offset += ROW_BYTES) {
    const row = bytes.subarray(offset, offset + ROW_BYTES);
    const label = offset.toString(16).padStart(4, "0");
    const hex = row.toString("hex").replace(/../g, "$& ").padEnd(HEX_WIDTH);
    const text = row.toString("latin1").replace(/[^!-~]/g, ".");
    sink.text(`${label}   ${hex.slice(0, HEX_WIDTH / 2)} ${hex.slice(HEX_WIDTH / 2)} ${text.padEnd(ROW_BYTES)}\n`);
  }
}
