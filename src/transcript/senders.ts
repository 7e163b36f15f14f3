// A listener's client can stay connected for weeks, and the file that recorded its arrival may be long gone. So each
// of its records repeats its address. This file remembers the addresses for the recorder.
import type { FeedEvent } from "../actor/events.ts";
import { escapeControls } from "../text/escapes.ts";

/**
 * An error can follow a client's end by a few seconds, as when its child process is slow to exit. So an address is
 * kept until at least this many later clients have ended, and at most twice as many. That is the largest burst that a
 * listener lets wait.
 */
const MIN_ENDED_CLIENTS = 4096;

/** Knows each numbered client's address, as the JSON that goes into its records: `,"peer_ip":"::1","peer_port":5`. */
export class Senders {
  private readonly connected = new Map<number, string>();
  private ended = new Map<number, string>();
  private endedEarlier = new Map<number, string>();

  /** The fields for a record with this `conn`, or "" if that is not the number of a listener's client. */
  fieldsOf(conn: number): string {
    return this.connected.get(conn) ?? this.ended.get(conn) ?? this.endedEarlier.get(conn) ?? "";
  }

  /** Must be given each event that begins or ends a connection. */
  observe(event: FeedEvent): void {
    if (event.conn === 0) return;
    if (event.kind === "disconnect" || event.kind === "error") this.markEnded(event.conn);
    if (event.kind !== "connection-complete" || !event.incoming) return;

    const json = JSON.stringify({ peer_ip: event.peer.host, peer_port: event.peer.port });
    this.connected.set(event.conn, `,${escapeControls(json.slice(1, -1))}`);
  }

  private markEnded(conn: number): void {
    const fields = this.connected.get(conn);
    if (fields === undefined) return;
    this.connected.delete(conn);

    if (this.ended.size >= MIN_ENDED_CLIENTS) {
      this.endedEarlier = this.ended;
      this.ended = new Map();
    }
    this.ended.set(conn, fields);
  }
}
