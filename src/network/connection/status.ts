// What the rest of the network worker may know about a connection, and how the `status` command puts that in words.

import { formatAddress } from "../../base/address.ts";
import { formatDuration, formatSize, plural } from "../../base/units.ts";
import type { EndingState } from "../../wire/ending.ts";
import type { Ledger, LedgerReport } from "../../wire/ledger.ts";
import type { Link } from "../links/link.ts";
import { describeSession } from "../links/tls/explain.ts";
import type { Lifecycle } from "./lifecycle.ts";
import type { LineMarks } from "./line-marks.ts";
import type { LinkReader } from "./link-reader.ts";
import type { Outbox } from "./outbox.ts";
import type { TrafficLog } from "./traffic-log.ts";

interface StatusParts {
  ledger: Ledger;
  outbox: Outbox;
  reader: LinkReader;
  lifecycle: Lifecycle;
  log: TrafficLog;
  lineMarks: LineMarks;
  link(): Link;
  /** --recv-only: nothing may be sent. */
  recvOnly: boolean;
}

/** A view of one connection's parts. Only the connection itself changes it. */
export class ConnectionStatus {
  readonly openedAt = Date.now();
  /** When the peer last showed that it is there, by the connection's clock. */
  lastHeardAt = 0;
  /** The first byte that the peer sent. It can show that the peer speaks TLS. */
  firstByte: number | undefined;
  /** Whether the peer's unfinished line is a prompt for a password. */
  asksForPassword = false;
  /** What became of the requests. It is set when the connection is over. */
  report: LedgerReport | undefined;

  constructor(private readonly parts: StatusParts) {}

  get bytes(): { received: number; sent: number } {
    const { received, written } = this.parts.ledger;
    return { received, sent: written };
  }

  /** Set once a received line was not UTF-8, and was read in the fallback encoding. */
  get usedFallback(): true | undefined {
    return this.parts.log.usedFallback;
  }

  /** The server's first line, once that has come. It is kept only for a client under a protocol. */
  get firstLine(): string | undefined {
    return this.parts.lineMarks.firstLine;
  }

  /** Whether a handshake has the link. */
  get upgrading(): boolean {
    return this.open && !this.parts.reader.attached;
  }

  get state(): EndingState {
    return this.parts.lifecycle.state;
  }

  /** How the connection is ending, or has ended. */
  get ending(): Readonly<Pick<Lifecycle, "lastState" | "took" | "wasGivenUp">> {
    return this.parts.lifecycle;
  }

  /** Whether the connection is in use, and not closing or closed. */
  get open(): boolean {
    return this.parts.lifecycle.open;
  }

  get writable(): boolean {
    const { reader, link, recvOnly } = this.parts;
    return this.open && reader.attached && !link().stream.writableEnded && !recvOnly;
  }

  get peerEnded(): boolean {
    return this.parts.lifecycle.peerEnded;
  }

  /** Whether the peer reset the connection, as one does that closes on data that it has not read. */
  get wasReset(): boolean {
    return this.parts.lifecycle.wasReset;
  }

  /** What ended the connection, if it was not a close. */
  get error(): Lifecycle["error"] {
    return this.parts.lifecycle.error;
  }

  /** Whether the connection ended, or is ending, because the user asked to leave. */
  get userLeft(): boolean {
    return this.ending.lastState === "leaving";
  }

  get readingPaused(): boolean {
    return this.parts.reader.paused;
  }

  /** Whether the peer has yet to acknowledge some of what was written. */
  get outstanding(): boolean {
    return this.parts.ledger.outstanding;
  }

  /** The memory that unsent writes hold. */
  get queuedBytes(): number {
    return this.parts.outbox.queued;
  }

  /** Whether so much waits to be sent that the peer must have stopped reading. */
  get congested(): boolean {
    return this.parts.outbox.congested;
  }

  /** The lines that `status` shows for this connection. `accepted` says that it is a listener's. */
  describe(accepted: boolean): string[] {
    const link = this.parts.link();
    const remote = formatAddress(link.remote);
    const local = formatAddress(link.local) || "an unnamed socket";
    const ends = accepted ? `Connection from ${remote} to ${local}` : `Connected to ${remote} from ${local}`;

    const { recv, send } = this.parts.log.lineCounts;
    const amount = (lines: number, bytes: number): string => `${plural(lines, "line")} (${formatSize(bytes)})`;
    return [
      `${ends}, up ${formatDuration(Date.now() - this.openedAt)}`,
      `Received ${amount(recv, this.bytes.received)}, sent ${amount(send, this.bytes.sent)}`,
      ...(link.tls ? describeSession(link.tls) : ["Plaintext: no TLS"]),
    ];
  }
}
