// Makes the records in which events travel to the screen and to the transcript.
//
// No password may reach either of those, and the type checker sees to that. A feed, the stream of events to another
// thread, takes only a `FeedRecord`. Only the functions here can make one, and they take only `Safe` values, which are
// those whose secrets the redactor has masked.

import { runOf } from "../text/run.ts";
import type { SafeLines } from "../wire/secrets/line-redactor.ts";
import type { SafeMessage } from "../wire/secrets/redactor.ts";
import type { Safe } from "../wire/secrets/safe.ts";
import type { Stamp, StatusEvent, Unfinished } from "./events.ts";
import type { PageRecord } from "./page.ts";

/** This exists only for the type checker. It is not exported, so no other file can write a FeedRecord by accident. */
declare const checked: unique symbol;

/** An event that has had its secrets masked, and is ready to be pushed to a feed. */
export type FeedRecord = PageRecord & { readonly [checked]: true };

/** A record of something that happened, such as a connection or an error. */
export function statusRecord(status: Safe<StatusEvent>, stamp: Stamp): FeedRecord {
  return encodeStatus(status, stamp);
}

/** A record of lines that were sent or received. */
export function linesRecord(
  kind: "send" | "recv",
  { parts, count, redacted }: SafeLines,
  stamp: Stamp,
  unfinished?: Unfinished,
): FeedRecord {
  return asChecked({ kind, parts, count, redacted, unfinished, ...stamp });
}

/** For a binary WebSocket message, the screen gets a line that stands for it, and the transcript gets its bytes. */
export function messageRecords(
  event: "send" | "recv",
  { line, payload, redacted }: SafeMessage,
  stamp: Stamp,
): [forScreen: FeedRecord, forTranscript: FeedRecord] {
  const forScreen = asChecked({ kind: event, ...runOf([line]), ...stamp });
  const forTranscript = encodeStatus(
    { kind: "binary", event, text: line, base64: payload.toBase64(), redacted },
    stamp,
  );
  return [forScreen, forTranscript];
}

/**
 * A record of bytes for raw output or for a dump, neither of which shows a time or a client's number. `count` is what
 * the record adds to the number of lines by which its consumer is behind.
 */
export function bytesRecord(bytes: Safe<Buffer>, count: number): FeedRecord {
  return asChecked({ kind: "bytes", parts: [bytes], count, at: 0, conn: 0 });
}

function encodeStatus(status: StatusEvent, stamp: Stamp): FeedRecord {
  const addsNoLine = status.kind === "partial" || status.kind === "output-end" || status.kind === "nick";
  const json = Buffer.from(JSON.stringify(status));
  return asChecked({ kind: "status", parts: [json], count: addsNoLine ? 0 : 1, ...stamp });
}

function asChecked(record: PageRecord): FeedRecord {
  return record as FeedRecord;
}
