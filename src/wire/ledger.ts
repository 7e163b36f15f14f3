// The ledger of one connection says what became of each request.
//
// A request is written, then acknowledged by the peer's TCP, and then answered or refused by the server. If the
// connection ends on the way, the request is lost. Exit 0 must mean that none was, so everything that decides how a run
// ends asks here: whether piped input may be sent now, whether a heartbeat would break into a request, whether the peer
// is making progress, and at the end, what is missing and what can safely be sent again.
//
// With no protocol, a line is a request that wants no reply, and the acknowledgement is all there is to know. With one,
// a `ReplyCounter` reads both directions. The ledger has no I/O and no timers.

import type { Owner, RefusedBody } from "./protocols/pending-requests.ts";
import { type Counting, type MidRequest, ReplyCounter } from "./protocols/reply-counter.ts";

export type { Owner, RefusedBody };

export interface LedgerOptions {
  /** How to follow the protocol. Undefined if there is none, or if the run has no use for its replies. */
  counting: Counting | undefined;
  /** Whether piped input waits for the server wherever the protocol says that a client must. */
  takesTurns: boolean;
  /** --fail: every refusal must be seen, so the replies are read even where they cannot be counted. */
  wantsRefusals: boolean;
  /** --reconnect: what is reported as lost will be sent again on the next connection. */
  resends: boolean;
  /** Matches a line that asks for TLS, under a protocol whose replies cannot be counted. */
  uncountedStarttls?: RegExp;
  /** The last byte of a line. Undefined in raw mode, which has no lines. */
  lineEnd: number | undefined;
}

/** Called when the connection is over, with how many of a write's last bytes were not delivered. */
export type OnLost = (tail: number) => void;

/** What piped input may do next. */
export type Permission =
  | { kind: "send"; length: number }
  /** A `doubtful` reply is one that some servers never send, so it is worth only a short wait. */
  | { kind: "wait for the server"; doubtful: boolean }
  /** The next bytes are the body of a request that the server has refused. */
  | { kind: "stop"; refusal: RefusedBody };

/** How far the peer had come at some moment. See `Ledger.hasProgressed`. */
export interface ProgressMark {
  acknowledged: number;
  received: number;
  hadBacklog: boolean;
}

/** What the connection knows about its own end. */
export interface ConnectionEnd {
  /** The peer ended its side, or reset the connection, before we ended ours. */
  peerEndedFirst: boolean;
  /** How many bytes beyond the acknowledged ones the peer's program may have read. Infinity if that is not known. */
  inFlight: number;
}

/** What became of the requests, once the connection is over. */
export interface LedgerReport {
  /** How many of stdin's requests the server may have got, and did not answer. */
  unanswered: number;
  /** The same for the lines of scripts, and for a greeting that never came. An unanswered heartbeat is no loss. */
  unansweredOfScripts: number;
  /** Whether those counts are complete. Otherwise more may be missing. */
  exact: boolean;
  /** Whether the server's replies account for all of stdin that it got. If not, a reset may hide a loss. */
  confirmed: boolean;
  /** Some of stdin was neither acknowledged nor sent again, because the server may have run it. */
  withheld: boolean;
  /** The rest of stdin begins in the middle of a request or a transaction, so it cannot go to another connection. */
  cutRequest: boolean;
  /** How many of stdin's requests were refused, and the first such reply. Undefined if the replies could not be read. */
  refusals: { count: number; first: string | undefined } | undefined;
  /**
   * Input cannot be counted after a malformed request, or after one such as Redis's SUBSCRIBE. This is set if the server
   * dropped such input. It is the server's last line, or "" if it had none.
   */
  droppedAfter: string | undefined;
  /** Set if the body of a refused request had been sent, as the refusal came only after the wait for it was given up. */
  sentRefusedBody: RefusedBody | undefined;
}

/** The place of a write of stdin's among the requests. */
interface RequestPosition {
  /** It begins with a whole request, outside any transaction, so it would mean the same on a new connection. */
  startsAfresh: boolean;
  /** How many of stdin's requests had been begun before it. */
  requestsBefore: number;
}

/** A write that the peer has yet to acknowledge. Its offsets count the bytes written to this connection. */
interface UnacknowledgedWrite {
  start: number;
  end: number;
  lost: OnLost;
  /** Undefined unless the write holds counted requests of stdin's. */
  position: RequestPosition | undefined;
}

export class Ledger {
  /** How many bytes have been written. */
  written = 0;
  /** How many bytes have been received. */
  received = 0;
  /** Whether the peer has sent nothing since our last write. */
  silentSinceLastWrite = false;
  private knownAcknowledged = 0;
  private readonly counter: ReplyCounter | undefined;
  /** Only those whose writers want to hear of a loss. There are no more than the socket's buffers hold. */
  private readonly writes: UnacknowledgedWrite[] = [];
  /** Where the last write of stdin's ends, and where the last write ends that was not confab's own. */
  private stdinEnd = 0;
  private userEnd = 0;
  /** The last write of stdin's ended inside a line, which was too long to be held whole. */
  private stdinIsMidLine = false;
  /** The position of the bytes that `next` has let through, until `wrote` is called for them. */
  private admitted: RequestPosition | undefined;
  /** Piped input has stopped waiting for the current reply, as the server has ended or has been silent too long. */
  private waitIsOver = false;
  private peerHasEnded = false;
  /** How far a typed or piped STARTTLS has come, where there is no counter to follow it. */
  private uncountedTls: "asked" | "agreed" | "refused" | undefined;

  constructor(
    private readonly options: LedgerOptions,
    /** Says how many of the written bytes the peer has acknowledged by now. */
    private readonly readAcknowledged: () => number,
  ) {
    this.counter = options.counting && new ReplyCounter(options.counting);
  }

  /** How many of the written bytes the peer has acknowledged. */
  acknowledged(): number {
    if (this.knownAcknowledged === this.written) return this.written;
    const count = Math.min(this.readAcknowledged(), this.written);
    this.knownAcknowledged = Math.max(this.knownAcknowledged, count);
    while ((this.writes[0]?.end ?? Infinity) <= this.knownAcknowledged) this.writes.shift();
    return this.knownAcknowledged;
  }

  /** Whether the peer has yet to acknowledge some of what was written. */
  get outstanding(): boolean {
    return this.acknowledged() < this.written;
  }

  /** The same, for stdin alone. */
  get stdinOutstanding(): boolean {
    return this.acknowledged() < this.stdinEnd;
  }

  /** Whether any of stdin was written to this connection. */
  get tookStdin(): boolean {
    return this.stdinEnd > 0;
  }

  get countsReplies(): boolean {
    return this.counter !== undefined;
  }

  /** The replies that the server is known to owe, and whether that is all that it has yet to say. */
  get owed(): { count: number; exact: boolean } {
    return { count: this.counter?.owed ?? 0, exact: this.counter?.exact ?? false };
  }

  get owesStdinReplies(): boolean {
    return this.owed.count > 0 && (this.counter?.unansweredOf("stdin") ?? 0) > 0;
  }

  mark(): ProgressMark {
    const acknowledged = this.acknowledged();
    return { acknowledged, received: this.received, hadBacklog: acknowledged < this.userEnd };
  }

  /**
   * The one question that timers ask: has the peer made progress since the mark? It has if it worked through some of a
   * backlog of our bytes, or sent some of the replies that it owes. An acknowledgement with no backlog proves nothing,
   * as the kernel of a frozen server goes on acknowledging until its buffer is full.
   */
  hasProgressed(since: ProgressMark): boolean {
    const now = this.mark();
    const tookBacklog = now.acknowledged > since.acknowledged && (since.hadBacklog || now.hadBacklog);
    const isAnswering = now.received > since.received && this.owed.count > 0;
    return tookBacklog || isAnswering;
  }

  /** Says how much of this piped input may be sent now. Exactly that much must then be written, before anything else. */
  next(bytes: Buffer): Permission {
    const { counter } = this;
    if (!counter && this.mustWait) return { kind: "wait for the server", doubtful: false };
    if (!counter) return { kind: "send", length: this.endOfStarttlsIn(bytes) ?? bytes.length };

    const { takesTurns } = this.options;
    const refusal = takesTurns ? counter.bodyRefusedFor(bytes) : undefined;
    if (refusal) return { kind: "stop", refusal };
    if (this.mustWait) return { kind: "wait for the server", doubtful: counter.awaitsDoubtfulReply };

    this.admitted = { startsAfresh: !counter.isBoundToConnection, requestsBefore: counter.stdin.begun };
    if (takesTurns && !counter.awaitsReply) return { kind: "send", length: counter.sendInTurn(bytes) };
    counter.sent(bytes, "stdin");
    return { kind: "send", length: bytes.length };
  }

  /** Whether piped input has to wait for a reply now. */
  get mustWait(): boolean {
    return (
      this.options.takesTurns &&
      (this.counter?.awaitsReply ?? this.awaitsUncountedAnswer) &&
      !this.waitIsOver &&
      !this.peerHasEnded
    );
  }

  get awaitsUncountedAnswer(): boolean {
    return this.uncountedTls === "asked";
  }

  /** The connection has read the answer to a STARTTLS that no counter follows. */
  uncountedAnswer(agrees: boolean): void {
    if (this.awaitsUncountedAnswer) this.uncountedTls = agrees ? "agreed" : "refused";
  }

  /** Removes and returns the server's answer to a typed or piped STARTTLS, if that has come. */
  takeTlsAnswer(): "agreed" | "refused" | undefined {
    const { counter, uncountedTls } = this;
    if (counter || uncountedTls === "asked") return counter?.takeTlsAnswer();
    this.uncountedTls = undefined;
    return uncountedTls;
  }

  /** The awaited reply has taken too long, so piped input goes on without it. */
  stopWaiting(): void {
    if (this.counter?.awaitsDoubtfulReply) this.counter.skipDoubtfulReply();
    else this.waitIsOver = true;
  }

  /** Whether a line of confab's own would land inside a line of stdin's now. */
  get midLine(): boolean {
    return this.stdinIsMidLine;
  }

  /** Whether a line of confab's own would become a part of a request now, such as the text of a mail. */
  get midRequest(): boolean {
    const turn = this.counter?.midRequest;
    return this.midLine || (turn !== undefined && turn !== "idle");
  }

  /** Whether something keeps this heartbeat or ping from being sent now, and if so, what: see `MidRequest`. */
  obstacleTo(line: string): MidRequest | undefined {
    const { counter } = this;
    if (this.midLine) return "our turn";
    if (!counter || counter.awaitsDoubtfulReply) return undefined;
    if (counter.awaitsReply) return "the server's turn";
    return counter.midRequest === "idle" && counter.endsIdle(line) ? undefined : counter.midRequest;
  }

  /** Records a write. `wireLength` differs from the length of the bytes where Telnet has escaped some of them. */
  wrote(bytes: Buffer, wireLength: number, owner: Owner, lost?: OnLost): void {
    // The bytes of stdin have been read already, by `next`.
    if (owner !== "stdin") this.counter?.sent(bytes, owner);
    const start = this.written;
    const end = start + wireLength;
    if (lost) {
      // Asking lets the list drop the writes that have been acknowledged.
      this.acknowledged();
      const lostOfBytes: OnLost = (tail) => lost(Math.min(tail, bytes.length));
      this.writes.push({ start, end, lost: lostOfBytes, position: owner === "stdin" ? this.admitted : undefined });
    }
    this.written = end;
    this.silentSinceLastWrite = true;

    if (owner !== "confab") this.userEnd = end;
    if ((owner === "stdin" || owner === "prompt") && this.endOfStarttlsIn(bytes)) this.uncountedTls = "asked";
    if (owner !== "stdin") return;
    const { lineEnd } = this.options;
    this.stdinEnd = end;
    this.stdinIsMidLine = lineEnd !== undefined && bytes.at(-1) !== lineEnd;
    this.admitted = undefined;
  }

  /** Records a write that is no part of the conversation, such as Telnet's own commands. */
  wroteCommand(length: number): void {
    this.written += length;
  }

  heard(bytes: Buffer): void {
    this.received += bytes.length;
    this.silentSinceLastWrite = false;
    this.counter?.received(bytes, this.options.wantsRefusals);
    if (!(this.counter?.awaitsReply ?? this.awaitsUncountedAnswer)) this.waitIsOver = false;
  }

  peerEnded(): void {
    this.peerHasEnded = true;
    this.counter?.ended();
  }

  /** The connection is over. Tells each writer what it lost, oldest first, and reports on the requests. */
  close(end: ConnectionEnd): LedgerReport {
    const acknowledged = this.acknowledged();
    const unacknowledged = this.writes.splice(0);
    const firstResent = this.options.resends
      ? this.firstSafeToResend(unacknowledged, acknowledged + end.inFlight)
      : undefined;

    let withheld = false;
    for (const write of unacknowledged) {
      const isResent = firstResent !== undefined && write.start >= firstResent.start;
      // To report a request as lost would have it sent again, and a request such as INCR must not run twice.
      if (this.options.resends && write.position && !isResent) withheld = true;
      else write.lost(write.end - Math.max(write.start, acknowledged));
    }
    return this.report(end, firstResent?.position, withheld);
  }

  /** Where the first line of these bytes ends that asks for TLS, under a protocol that has no counter. */
  private endOfStarttlsIn(bytes: Buffer): number | undefined {
    const match = this.options.uncountedStarttls?.exec(bytes.toString("latin1"));
    return match ? match.index + match[0].length : undefined;
  }

  /** The first write that the server cannot have got, and from which a new connection could go on. */
  private firstSafeToResend(writes: UnacknowledgedWrite[], mayHaveArrived: number): UnacknowledgedWrite | undefined {
    const answered = this.counter?.stdin.answered ?? 0;
    return writes.find(
      ({ start, position }) => start >= mayHaveArrived && position?.startsAfresh && position.requestsBefore >= answered,
    );
  }

  /** `resentFrom` is the position from which stdin will be sent again, if any of it will. */
  private report(end: ConnectionEnd, resentFrom: RequestPosition | undefined, withheld: boolean): LedgerReport {
    const { counter } = this;
    const resent = counter && resentFrom ? counter.stdin.begun - resentFrom.requestsBefore : 0;
    // Requests are counted only once the one before them is answered. A heartbeat that never was is no loss by itself,
    // so it must not hide them: there is one at least.
    const uncounted = counter?.stdinIsBehindOwnLine && !resentFrom ? 1 : 0;
    const canReadReplies = counter !== undefined && !counter.lostTrackOfReplies;
    // A write that is cut off in mid-request leaves the count open, but not if that very write is to be sent again.
    const isExactByResending = resentFrom !== undefined && counter?.repliesConfirmStdin === true;
    return {
      unanswered: Math.max(0, (counter?.unansweredOf("stdin") ?? 0) - resent) + uncounted,
      unansweredOfScripts: canReadReplies ? Math.min(counter.unansweredOf("script"), counter.owed) : 0,
      exact: counter?.exact === true || isExactByResending,
      confirmed: counter?.repliesConfirmStdin === true,
      withheld,
      cutRequest: counter?.isBoundToConnection === true && !resentFrom,
      refusals: canReadReplies ? { count: counter.stdin.refused, first: counter.stdin.firstRefusal } : undefined,
      droppedAfter: counter?.signOfDroppedInput(end.peerEndedFirst),
      sentRefusedBody: counter?.sentRefusedBody,
    };
  }
}
