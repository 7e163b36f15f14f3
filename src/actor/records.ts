// What a feed carries. Each record is made of something that has passed the redactor for secrets, and a feed takes no other.

import { runOf } from "../text/run.ts";
import type { SafeLines } from "../wire/secrets/line-redactor.ts";
import type { SafeMessage } from "../wire/secrets/redactor.ts";
import type { Safe } from "../wire/secrets/safe.ts";
import type { Stamp, StatusEvent, Unfinished } from "./events.ts";
import type { PageRecord } from "./page.ts";

declare const checked: unique symbol;

export type FeedRecord = PageRecord & { readonly [checked]: true };

export function statusRecord(status: Safe<StatusEvent>, stamp: Stamp): FeedRecord {
  return encoded(status, stamp);
}

export function linesRecord(
  kind: "send" | "recv",
  { parts, count, redacted }: SafeLines,
  stamp: Stamp,
  unfinished?: Unfinished,
): FeedRecord {
  return { kind, parts, count, redacted, unfinished, ...stamp } as FeedRecord;
}

/** For the screen, and for the transcript. */
export function messageRecords(event: "send" | "recv", message: SafeMessage, stamp: Stamp): [FeedRecord, FeedRecord] {
  const { line, payload, redacted } = message;
  return [
    { kind: event, ...runOf([line]), ...stamp } as FeedRecord,
    encoded({ kind: "binary", event, text: line, base64: payload.toBase64(), redacted }, stamp),
  ];
}

export function bytesRecord(bytes: Safe<Buffer>, count: number): FeedRecord {
  const record: PageRecord = { kind: "bytes", parts: [bytes], count, at: 0, conn: 0 };
  return record as FeedRecord;
}

function encoded(status: StatusEvent, stamp: Stamp): FeedRecord {
  const count = status.kind === "partial" || status.kind === "output-end" ? 0 : 1;
  const record: PageRecord = { kind: "status", parts: [Buffer.from(JSON.stringify(status))], count, ...stamp };
  return record as FeedRecord;
}
