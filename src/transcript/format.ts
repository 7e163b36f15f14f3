import type { Event, Milestone, Payload, Stamp } from "../actor/events.ts";
import { type ByteSink, viewOf } from "../wire/text/byte-sink.ts";
import { escapeControls, unicodeEscape } from "../wire/text/json.ts";
import { CR, CUT, copyPlain, INNER_LF, LF } from "../wire/text/run.ts";
import { timeOfDay, twoDigits } from "../wire/units.ts";

/** Local time with six decimals and a numeric offset. The offset is looked up anew, as DST changes it. */
export function timestamp(microseconds: number): string {
  const date = new Date(Math.floor(microseconds / 1000));
  const day = `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
  const fraction = String(microseconds % 1e6).padStart(6, "0");
  const east = -date.getTimezoneOffset();
  const offset = `${east < 0 ? "-" : "+"}${twoDigits(Math.floor(Math.abs(east) / 60))}:${twoDigits(Math.abs(east) % 60)}`;
  return `${day}T${timeOfDay(date)}.${fraction}${offset}`;
}

export function formatMilestone(event: Event & Milestone, sink: ByteSink): void {
  const record = {
    timestamp: timestamp(event.at),
    event: event.kind,
    ...fieldsOf(event),
    conn: event.conn || undefined,
  };
  sink.text(`${escapeControls(JSON.stringify(record))}\n`);
}

function fieldsOf(event: Milestone): object {
  switch (event.kind) {
    case "connection-start":
      return { host: event.host, port: event.port, listen: event.listening };
    case "connection-complete":
      return { peer_ip: event.peer.host, peer_port: event.incoming ? event.peer.port : undefined };
    case "error":
      return { data: event.message, details: event.details };
    case "tls-complete":
      return event.session ?? {};
    case "disconnect":
      return { code: event.code, reason: event.code === undefined ? undefined : (event.reason ?? "") };
    case "binary":
      return { event: event.event, data: event.text, binary: event.base64 };
    case "tls-start":
      return {};
  }
}

const ESCAPES: Buffer[] = Array.from({ length: 0xa0 }, (_, code) =>
  Buffer.from(code < 0x7f ? JSON.stringify(String.fromCharCode(code)).slice(1, -1) : unicodeEscape(code)),
);
const BACKSLASH_N = 0x5c6e;
const BACKSLASH_R = 0x5c72;

/**
 * Formats the run's lines from byte `from` until the sink holds `budget` bytes, and returns where it
 * stopped. The run is valid UTF-8, so it is copied four bytes at a time up to whatever needs an escape.
 */
export function formatLines(event: Payload & Stamp, from: number, sink: ByteSink, budget: number): number {
  const opening = `{"timestamp":"${timestamp(event.at)}","event":"${event.kind}","data":"`;
  const closing = `"${event.redacted ? ',"redacted":true' : ""}${event.conn ? `,"conn":${event.conn}` : ""}}\n`;
  const between = Buffer.from(closing + opening);
  const source = viewOf(event.bytes);
  const end = event.bytes.length;
  const slack = between.length + 16;
  sink.text(opening);
  for (let at = from; ; ) {
    sink.reserve(end - at + slack);
    const { view, bytes } = sink;
    let out = sink.length;
    // Leaves when escapes have used up the room that was reserved.
    while (out + (end - at) + slack <= bytes.length) {
      const plain = copyPlain(source, at, end, view, out);
      at += plain;
      out += plain;
      const byte = source.getUint8(at++);
      if (byte === LF || byte === CUT) {
        if (byte === LF) {
          view.setUint16(out, BACKSLASH_N);
          out += 2;
        }
        if (at === end || out >= budget) {
          sink.length = out;
          sink.text(closing);
          return at;
        }
        bytes.set(between, out);
        out += between.length;
      } else if (byte === CR || byte === INNER_LF) {
        view.setUint16(out, byte === CR ? BACKSLASH_R : BACKSLASH_N);
        out += 2;
      } else if (byte < 0x80 || (byte === 0xc2 && source.getUint8(at) < 0xa0)) {
        const escaped = ESCAPES[byte < 0x80 ? byte : source.getUint8(at++)] as Buffer;
        bytes.set(escaped, out);
        out += escaped.length;
      } else {
        bytes[out++] = byte;
      }
    }
    sink.length = out;
  }
}
