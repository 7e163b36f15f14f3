// A transcript records some things in several parts. A prompt such as "login: " is recorded with `partial: true` before
// the rest of its line has come, each line of a WebSocket message but the last has `continued: true`, and each piece
// that was cut off a long line has `cut: true`. This file puts the parts together again, so that a line looks as it was
// sent, and a search can match across its parts.
import { lineAt, runOf } from "../text/run.ts";
import { isStatusMark, type RecordedEvent, type RecordFields, recordText } from "./record.ts";

/**
 * Once the records of a line or a message are this many characters long, what has been joined so far is handed out.
 * That bounds the memory for a line that never ends. The limit is the same as for a single record.
 */
const MAX_JOINED_LENGTH = 128 << 20;

/** Which parts are joined. The others stay separate events. */
export interface JoinOptions {
  /** Joins a prompt and the rest of its line. */
  partials?: boolean;
  /** Joins all the lines of a WebSocket message. */
  messages?: boolean;
  /** Joins the pieces of one line of a message even if they lack `cut`, as they did before release 1.3. */
  pieces?: boolean;
  /** Joins the pieces of a line that was cut at --max-line-length. With `messages`, they become one record. */
  cuts?: boolean;
}

/** The parts of one line or message that have been read so far. */
interface JoinedParts {
  lastPart: RecordedEvent;
  /** The text of all the parts. */
  data: string;
  /** The JSON records of all the parts, one on each line. */
  records: string;
  /** Whether a secret is masked in any part. */
  redacted: boolean;
  /** Whether any part is a piece of a long line. Such a line is no prompt, however slowly it comes. */
  wasCut: boolean;
  /** Whether `pause` has dealt with these parts, so that they are not handed out again unless another part comes. */
  shown?: boolean;
  /** Counts how much of `records` --json has printed, as a growing line is handed out more than once under --follow. */
  printed: RecordedEvent["printed"];
}

/** Takes events with `add`, and hands them out with `next`. A joined event has the place and time of its last part. */
export class Joiner {
  /** By connection and direction, as the parts of different lines can be interleaved. */
  private unfinished = new Map<string, JoinedParts>();
  private readonly ready: RecordedEvent[] = [];

  constructor(private readonly options: JoinOptions) {}

  /** Whether some line or message is waiting for its rest. */
  get hasUnfinished(): boolean {
    return this.unfinished.size > 0;
  }

  /**
   * Shares the unfinished lines of another file's joiner, so that either file can finish a line that the other began.
   * Returns false, and does nothing, if the two share them already or this joiner has unfinished lines of its own.
   */
  shareUnfinished(other: Joiner): boolean {
    if (this.unfinished === other.unfinished || this.hasUnfinished) return false;
    this.unfinished = other.unfinished;
    return true;
  }

  /** The next event that is ready, if there is one. */
  next(): RecordedEvent | undefined {
    return this.ready.shift();
  }

  /** If this is false, `add` would only hand the event out again, so the caller can save itself the detour. */
  needsToSee({ fields }: RecordedEvent): boolean {
    return this.hasUnfinished || this.expectsMore(fields);
  }

  /** Keeps the event if more parts are to come. Otherwise makes it ready, joined to its earlier parts if it has any. */
  add(event: RecordedEvent): void {
    const { conn, mark, fields } = event;
    const key = `${conn}${mark}`;
    const earlier = this.unfinished.get(key);
    const expectsMore = this.expectsMore(fields, earlier);

    // After a status such as "disconnect", or an error, the unfinished lines of that connection get no more parts.
    if (isStatusMark(mark)) this.flush(conn);
    if (!earlier && !expectsMore) {
      this.ready.push(event);
      return;
    }

    const parts = withPart(earlier, event);
    this.unfinished.delete(key);
    if (expectsMore && parts.records.length < MAX_JOINED_LENGTH) {
      this.unfinished.set(key, parts);
      return;
    }

    const isMessage = (earlier?.lastPart ?? event).fields?.continued === true;
    const becomesOneRecord = isMessage || (parts.wasCut && this.options.messages === true);
    this.ready.push(becomesOneRecord ? joinedMessage(parts) : joinedLine(parts));
  }

  /** Hands out unfinished lines as they are, because no more parts will come: those of one connection, or else all. */
  flush(conn?: number): void {
    for (const [key, parts] of this.unfinished) {
      if (conn !== undefined && conn !== parts.lastPart.conn) continue;
      this.unfinished.delete(key);
      if (!parts.shown) this.ready.push(joinedLine(parts));
    }
  }

  /**
   * A file under --follow has no more for now. As on the screen, a prompt is shown while it waits, and it is kept so
   * that it can be shown again with the rest of its line.
   */
  pause(): void {
    for (const parts of this.unfinished.values()) {
      // The start of a message, or of a cut line, is no prompt. It waits for its rest.
      if (parts.wasCut || !parts.lastPart.fields?.partial) continue;
      if (!parts.shown) this.ready.push(joinedLine(parts));
      parts.shown = true;
    }
  }

  /** Whether a record is to be joined to a later record. */
  private expectsMore(fields: RecordFields | undefined, earlier?: JoinedParts): boolean {
    if (fields === undefined) return false;
    const { partials = false, messages = false, pieces = false, cuts = false } = this.options;
    if (fields.partial === true) return partials || earlier?.wasCut === true;
    if (fields.cut === true && cuts) return true;
    if (fields.continued !== true) return false;
    return messages || (pieces && !String(fields.data).endsWith("\n"));
  }
}

/** Copies the part's bytes into strings, because the next part may come with a later read, which reuses the buffer. */
function withPart(earlier: JoinedParts | undefined, part: RecordedEvent): JoinedParts {
  const record = recordText(part.block, part.recordStart, part.recordEnd);
  return {
    lastPart: part,
    data: (earlier?.data ?? "") + lineAt(part.run, part.textStart, part.textEnd),
    records: (earlier?.records ?? "") + (record.endsWith("\n") ? record : `${record}\n`),
    wasCut: earlier?.wasCut || part.fields?.cut === true,
    redacted: earlier?.redacted || part.fields?.redacted === true,
    printed: earlier?.printed ?? { length: 0 },
  };
}

/** A line keeps the records that it came in, so --json prints each of them. */
function joinedLine({ lastPart, data, records, printed }: JoinedParts): RecordedEvent {
  return { ...lastPart, ...ownBuffersFor(data, records), printed };
}

/** A message becomes a single record: that of its last part, with the text of all its parts. */
function joinedMessage({ lastPart, data, records, redacted }: JoinedParts): RecordedEvent {
  const lastRecord: RecordFields = JSON.parse(records.trimEnd().split("\n").at(-1) ?? "");
  const record = JSON.stringify({ ...lastRecord, data, redacted: redacted || undefined });
  // No file has the field `joined`. It tells --as-script that the conversation was made of messages.
  const fields = { ...lastPart.fields, redacted, joined: true };
  return { ...lastPart, ...ownBuffersFor(data, record), fields, printed: undefined };
}

type EventBuffers = Pick<RecordedEvent, "run" | "textStart" | "textEnd" | "block" | "recordStart" | "recordEnd">;

function ownBuffersFor(text: string, records: string): EventBuffers {
  const run = Buffer.concat(runOf([text]).parts);
  const block = Buffer.from(records);
  return { run, textStart: 0, textEnd: run.length, block, recordStart: 0, recordEnd: block.length };
}
