import type { ConnectionEvent, FeedEvent, Payload, Stamp } from "../actor/events.ts";
import { timeOfDay, twoDigits } from "../base/units.ts";
import type { ByteSink } from "../text/byte-sink.ts";
import { escapeControls } from "../text/escapes.ts";
import { type Layout, layOut } from "../text/layout.ts";
import { MASK } from "../wire/secrets/spans.ts";

/** Local time with six decimals and a numeric offset. The offset is looked up anew, as DST changes it. */
export function timestamp(microseconds: number): string {
  const date = new Date(Math.floor(microseconds / 1000));
  const day = `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
  const fraction = String(microseconds % 1e6).padStart(6, "0");
  const east = -date.getTimezoneOffset();
  const offset = `${east < 0 ? "-" : "+"}${twoDigits(Math.floor(Math.abs(east) / 60))}:${twoDigits(Math.abs(east) % 60)}`;
  return `${day}T${timeOfDay(date)}.${fraction}${offset}`;
}

export function formatConnectionEvent(event: FeedEvent & ConnectionEvent, sink: ByteSink): void {
  const record = {
    timestamp: timestamp(event.at),
    event: event.kind,
    ...fieldsOf(event),
    conn: event.conn || undefined,
  };
  sink.text(`${escapeControls(JSON.stringify(record))}\n`);
}

function fieldsOf(event: ConnectionEvent): object {
  switch (event.kind) {
    case "connection-start":
      return { host: event.host, port: event.port, listen: event.listening, encoding: event.encoding };
    case "connection-complete":
      return { peer_ip: event.peer.host, peer_port: event.incoming ? event.peer.port : undefined };
    case "error":
      return { data: event.message, details: event.details, fallback: event.fallback };
    case "tls-complete":
      return event.session ?? {};
    case "disconnect":
      return {
        code: event.code,
        reason: event.code === undefined ? undefined : (event.reason ?? ""),
        fallback: event.fallback,
      };
    case "binary":
      return { event: event.event, data: event.text, binary: event.base64, redacted: event.redacted || undefined };
    case "tls-start":
      return {};
  }
}

const inJson = (line: string): string => escapeControls(JSON.stringify(line).slice(1, -1));

export function jsonLayout({ at, kind, unfinished, conn }: Payload & Stamp): Layout {
  return {
    opening: `{"timestamp":"${timestamp(at)}","event":"${kind}","data":"`,
    closing: `"${unfinished ? `,"${unfinished}":true` : ""}${conn ? `,"conn":${conn}` : ""}}\n`,
    escape: inJson,
    format: "json",
  };
}

/** Writes lines from byte `from` on until the sink has `budget` bytes, and returns where it stopped. */
export function formatLines(event: Payload & Stamp, from: number, sink: ByteSink, budget: number): number {
  const [layout, start] = [jsonLayout(event), sink.length];
  const to = layOut(layout, event.bytes, from, sink, budget);
  if (!event.redacted) return to;
  // Only the lines that have the mask are marked, so that a flood with a secret here and there stays one run.
  const written = sink.bytes.toString("latin1", start, sink.length);
  let [marked, copied] = ["", 0];
  for (let at = written.indexOf(MASK); at >= 0; at = written.indexOf(MASK, copied)) {
    const fieldsEnd = written.indexOf("\n", at) + 2 - layout.closing.length;
    marked += `${written.slice(copied, fieldsEnd)},"redacted":true`;
    copied = fieldsEnd;
  }
  marked += written.slice(copied);
  sink.length = start;
  sink.reserve(marked.length);
  sink.length += sink.bytes.write(marked, start, "latin1");
  return to;
}

const ROW_BYTES = 16;

/** Ncat's -x layout: offsets count within one read or write, and a space is a dot like any unprintable byte. */
export function formatHexDump(bytes: Buffer, sink: ByteSink): void {
  for (let offset = 0; offset < bytes.length; offset += ROW_BYTES) {
    const row = bytes.subarray(offset, offset + ROW_BYTES);
    const hex = row
      .toString("hex")
      .replace(/../g, "$& ")
      .padEnd(3 * ROW_BYTES);
    const text = row.toString("latin1").replace(/[^!-~]/g, ".");
    sink.text(
      `${offset.toString(16).padStart(4, "0")}   ${hex.slice(0, 24)} ${hex.slice(24)} ${text.padEnd(ROW_BYTES)}\n`,
    );
  }
}
