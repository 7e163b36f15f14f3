import { lineAt, runOf } from "../text/run.ts";
import type { RecordedEvent, RecordFields } from "./record.ts";
import { recordText } from "./record.ts";

/** Past this, the parts of a line or a message are given out as they are. */
const MAX_JOINED_BYTES = 128 << 20;

/** Which events are put together again: the parts of a line, as the screen showed it, and the lines of a message. */
export interface JoinOptions {
  partials?: boolean;
  messages?: boolean;
  /** What --max-line-length has cut out of one line of a message. */
  pieces?: boolean;
}

interface Start {
  last: RecordedEvent;
  data: string;
  /** The records so far. */
  records: string;
  redacted: boolean;
  /** It has been given out as far as it goes. */
  shown?: boolean;
  printed: RecordedEvent["printed"];
}

/** Puts events that were recorded in parts together again. The whole takes the place of its last part. */
export class Joiner {
  /** By client and direction. */
  private starts = new Map<string, Start>();
  private readonly ready: RecordedEvent[] = [];

  constructor(private readonly joining: JoinOptions) {}

  /** Whether a record may be the rest of something, so that none may be passed over. */
  get open(): boolean {
    return this.starts.size > 0;
  }

  /** From now on, the two finish each other's lines. Returns whether that is new. */
  share({ starts }: Joiner): boolean {
    const isNew = starts !== this.starts && !this.open;
    if (isNew) this.starts = starts;
    return isNew;
  }

  next(): RecordedEvent | undefined {
    return this.ready.shift();
  }

  /** Whether `add` would do more than hand the entry on. */
  concerns({ fields }: RecordedEvent): boolean {
    return this.open || (fields !== undefined && this.goesOn(fields));
  }

  add(entry: RecordedEvent): void {
    const { conn, mark, fields, run, from, to, block, start, end } = entry;
    const key = `${conn}${mark}`;
    const earlier = this.starts.get(key);
    const goesOn = fields !== undefined && this.goesOn(fields);
    if (mark === "*" || mark === "!") this.flush(conn);
    if (!earlier && !goesOn) return void this.ready.push(entry);
    const sum = {
      last: entry,
      data: (earlier?.data ?? "") + lineAt(run, from, to),
      records: (earlier?.records ?? "") + recordText(block, start, end),
      redacted: earlier?.redacted || fields?.redacted === true,
      printed: earlier?.printed ?? { length: 0 },
    };
    this.starts.delete(key);
    const isMessage = (earlier?.last ?? entry).fields?.continued === true;
    if (goesOn && sum.records.length < MAX_JOINED_BYTES) this.starts.set(key, sum);
    else this.ready.push(joined(sum, isMessage));
  }

  /** No rest is coming: the connection has ended, or the file has. */
  flush(conn?: number): void {
    for (const [key, start] of this.starts) {
      if ((conn ?? start.last.conn) !== start.last.conn) continue;
      this.starts.delete(key);
      if (!start.shown) this.ready.push(joined(start, false));
    }
  }

  /** A file that is followed has no more for now. As on the screen, waiting text is shown, and later its whole line. */
  pause(): void {
    for (const start of this.starts.values()) {
      if (!start.shown && start.last.fields?.partial) this.ready.push(joined(start, false));
      start.shown = true;
    }
  }

  private goesOn({ partial, continued, data }: RecordFields): boolean {
    const { partials = false, messages = false, pieces = false } = this.joining;
    if (partial === true) return partials;
    return continued === true && (messages || (pieces && !String(data).endsWith("\n")));
  }
}

/** A message becomes one record. A line keeps the records that it came in. */
function joined({ last, data, records, redacted, printed }: Start, isMessage: boolean): RecordedEvent {
  const lastFields = (): RecordFields => JSON.parse(records.trimEnd().split("\n").at(-1) ?? "");
  const block = Buffer.from(
    isMessage ? JSON.stringify({ ...lastFields(), data, redacted: redacted || undefined }) : records,
  );
  const run = Buffer.concat(runOf([data]).parts);
  const fields = isMessage ? { ...last.fields, redacted, joined: true } : last.fields;
  return {
    ...last,
    fields,
    run,
    from: 0,
    to: run.length,
    block,
    start: 0,
    end: block.length,
    printed: isMessage ? undefined : printed,
  };
}
