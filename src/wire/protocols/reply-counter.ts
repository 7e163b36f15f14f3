// Follows the requests and the replies on one connection, so that confab knows what the server still owes.
//
// Without that, confab could only take a silence for the end of the replies, and would cut off a slow one. Each protocol
// gives two readers: one for what the client sends, and one for what the server does. This file runs them. It has no
// I/O and no timers, and its one user is the ledger (wire/ledger.ts).

import { countNewlines } from "../../text/run.ts";
import { MAYBE_ANSWERED, type Owner, PendingRequests, type RefusedBody, type StdinCounts } from "./pending-requests.ts";
import { type Reader, ReaderDriver } from "./stream-reader.ts";

/** Why a reader of requests has stopped. Nothing that is sent after that point is counted. */
export type GivingUp =
  /** The server now speaks when it likes, or not at all, as after Redis's SUBSCRIBE. */
  | "uncountable"
  /** The request breaks the protocol, so there is no telling where the next one begins. */
  | "malformed"
  /** What follows is no longer this protocol, as after HTTP's CONNECT. */
  | "other protocol";

/** How to follow one protocol. */
export interface Counting {
  requests(pending: PendingRequests): Reader<GivingUp>;
  /** It returns if the server says something that it cannot read. */
  replies(pending: PendingRequests): Reader;
  /** Matches a line that is a refusal. This is for where the readers have stopped, and only single lines can be judged. */
  refusal: RegExp;
  /** The line that ends an "idle", which in IMAP is DONE. */
  endsIdle?: RegExp;
}

/** Who has to go on, in the middle of a request. "idle" is IMAP's IDLE, in which the server waits for DONE. */
export type MidRequest = "our turn" | "the server's turn" | "idle";

// Past either of these bounds, the later requests are not counted.
/** Bytes that were sent out of turn. No more than this can be queued for a peer either. */
const MAX_EARLY_BYTES = 16 << 20;
/** Entries in the queue of requests. Requests of one kind in a row share an entry. */
const MAX_QUEUE_RUNS = 1 << 20;
/** How much of a line is looked at, where no reader does that. RFC 5321 allows a reply 512 bytes, and Redis's are shorter. */
const LAST_LINE_BYTES = 1024;

/** What is known of the input that stdin sent after the reader of requests had stopped. */
interface UncountedInput {
  /** The end of what the server has said since the last of that input, or "" if it has said nothing. */
  lastWords: string;
}

export class ReplyCounter {
  private readonly pending = new PendingRequests((reply) => this.resume(reply));
  private readonly requests: ReaderDriver<GivingUp>;
  private readonly replies: ReaderDriver<void>;
  /** Bytes that were sent while the reader awaited a reply. What they mean depends on that reply, so they are read after it. */
  private early: { bytes: Buffer; owner: Owner }[] = [];
  private earlyBytes = 0;
  /** A line that may or may not be answered was given up on, so a late reply to it would put the count off by one. */
  private mayBeOff = false;
  private uncounted: UncountedInput | undefined;
  /** Lines that came after the reader of replies had stopped. Each may have answered a request. */
  private unreadLines = 0;
  /** Set if the body of a refused request was sent before the refusal came. */
  sentRefusedBody: RefusedBody | undefined;

  constructor(private readonly counting: Counting) {
    this.requests = new ReaderDriver(counting.requests(this.pending));
    this.replies = new ReaderDriver(counting.replies(this.pending));
  }

  get stdin(): Readonly<StdinCounts> {
    return this.pending.stdin;
  }

  /** Whether the server has said something that is not this protocol, so that no later reply can be read. */
  get lostTrackOfReplies(): boolean {
    return this.replies.want === undefined;
  }

  /** Why the reader of requests has stopped, if it has. */
  get gaveUp(): GivingUp | undefined {
    return this.requests.result;
  }

  /** The replies that are certain to be owed. A request that has not been sent whole is owed none yet. */
  get owed(): number {
    if (this.lostTrackOfReplies) return 0;
    const newestIsOwedNothing = this.newestIsUnfinished || this.awaitsDoubtfulReply;
    return this.pending.count - (newestIsOwedNothing ? 1 : 0);
  }

  /** Whether `owed` is all that the server has yet to say. */
  get exact(): boolean {
    const { requests, pending } = this;
    const allIsRead =
      (requests.want === "request" || requests.want === "turn") && !requests.midLine && this.earlyBytes === 0;
    return allIsRead && !this.lostTrackOfReplies && !pending.subscribed && !this.mayBeOff && !this.awaitsDoubtfulReply;
  }

  /** Whether the protocol says that the client must wait for a reply before it sends more. */
  get awaitsReply(): boolean {
    return this.requests.awaitsReply && !this.lostTrackOfReplies;
  }

  /** Whether the awaited reply is one that some servers never send. */
  get awaitsDoubtfulReply(): boolean {
    return this.requests.want === "turn" && this.pending.newest?.kind === MAYBE_ANSWERED;
  }

  /** If a request is known to be half sent, whose turn it is to go on with it. */
  get midRequest(): MidRequest | undefined {
    const { want, midLine } = this.requests;
    if (want === undefined || this.lostTrackOfReplies) return undefined;
    // An "answer" decides whether the request goes on, as after DATA. At a "turn" the request is whole.
    if (want === "answer") return "the server's turn";
    if (want === "turn") return this.earlyBytes > 0 ? "the server's turn" : undefined;
    if (want === "idle") return "idle";
    return want === "request" && !midLine ? undefined : "our turn";
  }

  /** Whether what is sent next makes sense only on this connection, as the rest of a request or of a transaction. */
  get isBoundToConnection(): boolean {
    if (this.gaveUp) return this.gaveUp === "malformed";
    const { midRequest } = this;
    return this.pending.inTransaction || (midRequest !== undefined && midRequest !== "idle");
  }

  /** Whether no later reply can change the count. */
  get spent(): boolean {
    return this.owed === 0 && (this.gaveUp !== undefined || this.lostTrackOfReplies || this.pending.subscribed);
  }

  /** Whether replies have shown that the server read every request of stdin's, or will once `owed` of them have come. */
  get repliesConfirmStdin(): boolean {
    return (
      !this.pending.lastIsUnconfirmed && !this.lostTrackOfReplies && !this.requests.midLine && this.earlyBytes === 0
    );
  }

  /** Whether requests of stdin's were sent out of turn, behind a line of confab's own that has had no reply. */
  get stdinIsBehindOwnLine(): boolean {
    const holdsRequest = this.early.some(({ bytes, owner }) => owner === "stdin" && bytes.some((byte) => byte > 0x20));
    return holdsRequest && this.pending.newest?.owner === "confab";
  }

  /** Removes and returns the server's answer to a typed or piped STARTTLS, if that has come. */
  takeTlsAnswer(): PendingRequests["tlsAnswer"] {
    const { tlsAnswer } = this.pending;
    this.pending.tlsAnswer = undefined;
    return tlsAnswer;
  }

  /** Whether this line would end an "idle". */
  endsIdle(line: string): boolean {
    return this.counting.endsIdle?.test(line) === true;
  }

  /** The refused request whose body these bytes would be, if they are one. */
  bodyRefusedFor(bytes: Buffer): RefusedBody | undefined {
    const { refusedBody } = this.pending;
    if (!refusedBody) return undefined;
    const firstLine = bytes.toString("latin1", 0, LAST_LINE_BYTES).split("\n", 1).join();
    return refusedBody.noBodyIf?.test(firstLine.trim()) ? undefined : refusedBody;
  }

  /** Reads bytes that have been sent, whether or not it was the client's turn. */
  sent(bytes: Buffer, owner: Owner = "stdin"): void {
    if (this.awaitsDoubtfulReply && this.earlyBytes === 0) this.skipDoubtfulReply();
    const rest = bytes.subarray(this.read(bytes, owner));
    if (rest.length === 0) return;
    // The sender uses its buffer again, so this is a copy.
    this.early.push({ bytes: Buffer.from(rest), owner });
    this.earlyBytes += rest.length;
    if (this.earlyBytes > MAX_EARLY_BYTES) this.stopReadingRequests();
  }

  /**
   * Reads bytes of stdin's that are about to be sent, up to the point where the client must wait for a reply. Returns
   * how many that is. Bytes that finish a request are not joined with the next one, so that a write either is the rest of
   * a request or begins with a whole one.
   */
  sendInTurn(bytes: Buffer): number {
    const stopsHere = this.isBoundToConnection ? (): boolean => !this.isBoundToConnection : undefined;
    return this.read(bytes, "stdin", stopsHere);
  }

  /** Stops waiting for a reply that some servers never send. */
  skipDoubtfulReply(): void {
    this.mayBeOff = true;
    this.pending.retract();
    this.resume("");
  }

  /** `readsOn` has the replies read even when they cannot change the count, so that refusals among them are seen. */
  received(bytes: Buffer, readsOn = true): void {
    if (this.uncounted) this.uncounted.lastWords = lastWordsOf(this.uncounted.lastWords, bytes);
    if (this.lostTrackOfReplies) {
      if (this.unreadLines < this.pending.count) this.unreadLines += countNewlines(bytes);
      return;
    }
    if (!readsOn && this.spent) return;

    const taken = this.replies.push(bytes);
    if (!this.lostTrackOfReplies) return;
    // The line that stopped the reader counts too.
    this.unreadLines = 1 + countNewlines(bytes.subarray(taken));
    if (this.requests.awaitsReply) this.stopReadingRequests();
  }

  /** The server has stopped sending, which ends a reply that has no length. */
  ended(): void {
    this.replies.end();
  }

  /** At the end: how many requests of this owner's are known to have had no reply. One that was never finished is among them. */
  unansweredOf(owner: Owner): number {
    const { pending } = this;
    const newestWantsNoReply = this.awaitsDoubtfulReply || this.requests.want === "idle";
    const excused = newestWantsNoReply && pending.newest?.owner === owner ? 1 : 0;
    // Where the replies could not be read, each still takes a line at least.
    return Math.max(0, pending.countOf(owner) - excused - this.unreadLines);
  }

  /**
   * At the end: a sign that the server did not act on the input that could not be counted. That is its last line, if
   * that was a refusal, or "" if it hung up without a word. Undefined if there is no such sign.
   */
  signOfDroppedInput(serverEndedFirst: boolean): string | undefined {
    if (!this.uncounted || this.gaveUp === "other protocol") return undefined;
    const lastLine = this.uncounted.lastWords.trimEnd().split("\n").at(-1) ?? "";
    if (lastLine === "") return serverEndedFirst ? "" : undefined;
    const isRefusal = this.counting.refusal.test(lastLine);
    return isRefusal && (serverEndedFirst || this.gaveUp === "malformed") ? lastLine : undefined;
  }

  private get newestIsUnfinished(): boolean {
    const { want, awaitsReply } = this.requests;
    const isBetweenRequests = want === undefined || want === "request" || awaitsReply;
    return !isBetweenRequests && !this.pending.subscribed && this.pending.count > 0;
  }

  /** Returns how many of the bytes were read. That is all of them, unless the reader awaits a reply or `stopsHere`. */
  private read(bytes: Buffer, owner: Owner, stopsHere?: () => boolean): number {
    const { pending, requests } = this;
    if (pending.runs > MAX_QUEUE_RUNS || (requests.awaitsReply && this.lostTrackOfReplies)) this.stopReadingRequests();
    if (requests.awaitsReply) return 0;

    // A heartbeat may come between a refusal and the body, and changes nothing about that body.
    if (owner === "stdin") {
      this.sentRefusedBody ??= this.bodyRefusedFor(bytes);
      pending.refusedBody = undefined;
    }
    pending.owner = owner;
    const taken = requests.push(bytes, stopsHere);
    if (!this.gaveUp) return taken;

    if (owner === "stdin") this.noteUncounted(bytes.subarray(taken));
    return bytes.length;
  }

  private noteUncounted(bytes: Buffer): void {
    this.pending.lastIsUnconfirmed = true;
    const hasText = bytes.some((byte) => byte > 0x20);
    if (hasText) this.uncounted = { lastWords: "" };
  }

  /** The awaited reply has come, so the bytes that were sent early can be read now. */
  private resume(reply: string): void {
    this.requests.resume(reply);
    for (let next = this.early[0]; next; next = this.early[0]) {
      // The doubtful reply cannot be told from that of the next line, which has been sent already.
      if (this.awaitsDoubtfulReply) this.stopReadingRequests();
      // To stop reading empties the list, and that can happen inside `read` too.
      if (this.requests.awaitsReply || this.early.length === 0) return;
      const taken = this.read(next.bytes, next.owner);
      if (this.early.length === 0) return;
      this.earlyBytes -= taken;
      next.bytes = next.bytes.subarray(taken);
      if (next.bytes.length === 0) this.early.shift();
    }
  }

  private stopReadingRequests(): void {
    if (this.awaitsDoubtfulReply) this.pending.retract();
    this.requests.stop("uncountable");
    for (const { bytes, owner } of this.early) if (owner === "stdin") this.noteUncounted(bytes);
    this.early = [];
    this.earlyBytes = 0;
  }
}

function lastWordsOf(before: string, bytes: Buffer): string {
  const tail = bytes.toString("latin1", Math.max(0, bytes.length - LAST_LINE_BYTES));
  return (before + tail).slice(-LAST_LINE_BYTES);
}
