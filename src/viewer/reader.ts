import type { Milestone } from "../actor/events.ts";
import { describe, type Mark } from "../output/render.ts";

export interface ShownLine {
  /** HH:MM:SS, on the clock of whoever wrote the transcript. */
  time: string;
  conn: number;
  mark: Mark;
  text: string;
}

type Fields = Record<string, unknown>;

const TIMESTAMP = /^\d{4}-\d\d-\d\d[T ](\d\d:\d\d:\d\d)(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$/i;

/** Reads transcript records back, ours and the original confab's. Unknown fields and events are passed over. */
export class TranscriptReader {
  /** "connection-complete" has no port of its own. */
  private port: number | undefined;

  read(record: string): ShownLine | "damaged" | undefined {
    if (record.trim() === "") return undefined;
    const fields = parseObject(record);
    const time = TIMESTAMP.exec(String(typeof fields.timestamp === "string" && fields.timestamp))?.[1];
    const { event, data } = fields;
    if (!time || typeof event !== "string") return "damaged";
    const conn = numberIn(fields.conn) ?? 0;
    if (event === "recv" || event === "send" || event === "error") {
      return typeof data === "string"
        ? { time, conn, mark: event === "recv" ? "<" : event === "send" ? ">" : "!", text: data }
        : "damaged";
    }
    const milestone = this.milestoneOf(fields);
    const text = milestone && describe(milestone);
    return text === undefined ? undefined : { time, conn, mark: "*", text };
  }

  private milestoneOf({ event, port, listen, peer_ip, peer_port }: Fields): Milestone | undefined {
    if (event === "connection-start") {
      this.port = numberIn(port) || undefined;
      return { kind: event, host: "", port: 0, listening: listen === true };
    }
    if (event === "connection-complete") {
      const peer = { host: typeof peer_ip === "string" ? peer_ip : "?", port: numberIn(peer_port) ?? this.port };
      return { kind: event, peer, incoming: peer_port !== undefined };
    }
    return event === "tls-start" || event === "tls-complete" || event === "disconnect" ? { kind: event } : undefined;
  }
}

function numberIn(value: unknown): number | undefined {
  return typeof value === "number" ? value : undefined;
}

function parseObject(record: string): Fields {
  try {
    // Files that were joined with cat can have a BOM in the middle.
    return { ...JSON.parse(record.replace(/^\ufeff/, "")) };
  } catch {
    return {};
  }
}
