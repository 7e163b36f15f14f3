// Counts the replies that a server owes, so that the end of a conversation rests on a fact and not on a silence.
//
// A protocol gives two readers, as generators: one for what the client sends, and one for what the server does. Each
// yields what it wants next, and gets it however the bytes were split. They meet in a queue of unanswered requests.
// A reader that returns has met something that cannot be counted.

/**
 * "start" is the first line of a request, and "line" any other; each comes without its ending, and without its
 * middle if it is long. `take` gives a few bytes. A number skips that many, "dotted" skips to a line with one dot,
 * and "close" to the end.
 * "idle" is a line that the server waits for as long as it takes.
 * "answer" waits for the reply to the last request, as what the next bytes mean depends on it.
 */
export type Want = "start" | "line" | "idle" | "dotted" | "close" | "answer" | number | { take: number };
export type Reader<Result = void> = Generator<Want, Result, string>;

export interface Counting {
  requests(unanswered: Unanswered): Reader;
  replies(unanswered: Unanswered): Reader;
  /** The line that an "idle" waits for. */
  endsIdle?: RegExp;
}

const HEAD_LENGTH = 512;
const TAIL_LENGTH = 64;
/** Past either of these, the later requests are not counted. */
const MAX_UNREAD_BYTES = 16 << 20;
const MAX_QUEUE_ENTRIES = 1 << 20;

/** The requests that have no reply yet, oldest first. A request's kind is whatever its protocol needs to read the reply. */
export class Unanswered {
  count = 0;
  /** From now on the server speaks when it likes. Later requests are still read, to know their ends, but not counted. */
  subscribed = false;
  /** Whole requests that make sense only on one connection: whether those are under way. Undefined until there are any. */
  inTransaction: boolean | undefined;
  private readonly queue: { kind: string; count: number }[] = [];

  constructor(private readonly resume: (reply: string) => void) {}

  get oldest(): string | undefined {
    return this.queue[0]?.kind;
  }

  get full(): boolean {
    return this.queue.length > MAX_QUEUE_ENTRIES;
  }

  /** To be called as soon as a request begins, since a server may refuse it before it has ended. */
  expect(kind = ""): void {
    if (this.subscribed) return;
    const last = this.queue[this.queue.length - 1];
    if (last?.kind === kind) last.count++;
    else this.queue.push({ kind, count: 1 });
    this.count++;
  }

  /** The last request has turned out to be one whose replies cannot be counted. */
  retract(): void {
    const last = this.queue.at(-1);
    if (!last) return;
    this.count--;
    if (--last.count === 0) this.queue.pop();
  }

  /** Answers the oldest request, or the oldest of this kind. A reply to nothing changes nothing. */
  answer(reply: string, kind?: string): void {
    const index = kind === undefined ? 0 : this.queue.findIndex((entry) => entry.kind === kind);
    const entry = this.queue[index];
    if (!entry) return;
    this.count--;
    if (--entry.count > 0) return;
    if (index === 0) this.queue.shift();
    else this.queue.splice(index, 1);
    if (index === this.queue.length) this.resume(reply);
  }

  /** The server asks for the rest of the last request. */
  goAhead(reply: string): void {
    this.resume(reply);
  }
}

export class ReplyCounter {
  private readonly unanswered = new Unanswered((reply) => this.requests.resume(reply));
  private readonly requests: Scanner;
  private readonly replies: Scanner;

  constructor({ requests, replies }: Counting) {
    this.requests = new Scanner(requests(this.unanswered));
    this.replies = new Scanner(replies(this.unanswered));
  }

  /** The replies that are certain to be owed. A request that has not been sent whole is owed none. */
  get owed(): number {
    if (this.replies.want === undefined) return 0;
    const { want } = this.requests;
    const unfinished = want !== undefined && want !== "start" && want !== "answer" && !this.unanswered.subscribed;
    return Math.max(0, this.unanswered.count - Number(unfinished));
  }

  /** Whether `owed` is all that the server has yet to say. */
  get exact(): boolean {
    const { requests, replies, unanswered } = this;
    return requests.want === "start" && !requests.midLine && replies.want !== undefined && !unanswered.subscribed;
  }

  /** If a request is known to be half sent, whose turn it is to go on with it. */
  get midRequest(): "our turn" | "the server's turn" | "idle" | undefined {
    const { want, midLine } = this.requests;
    if (want === undefined || this.replies.want === undefined) return undefined;
    if (want === "answer") return "the server's turn";
    if (want === "idle") return want;
    return want === "start" && !midLine ? undefined : "our turn";
  }

  get inTransaction(): boolean {
    return this.unanswered.inTransaction === true && this.requests.want !== undefined;
  }

  get anyHadParts(): boolean {
    return this.requests.anyHadParts || this.unanswered.inTransaction !== undefined;
  }

  /** No later byte can change the count. */
  get spent(): boolean {
    return (
      this.owed === 0 &&
      (this.requests.want === undefined || this.replies.want === undefined || this.unanswered.subscribed)
    );
  }

  sent(bytes: Buffer): void {
    if (this.unanswered.full) this.requests.stop();
    this.requests.push(bytes);
  }

  received(bytes: Buffer): void {
    this.replies.push(bytes);
  }

  /** The server has stopped sending, which ends a reply that has no length. */
  ended(): void {
    this.replies.end();
  }
}

/** Gives a reader what it wants of a stream. It keeps no more than the ends of one line, except during an "answer". */
class Scanner {
  /** Undefined once the reader has returned. */
  want: Want | undefined;
  anyHadParts = false;
  private partial = "";
  private unread: Buffer[] = [];
  private unreadBytes = 0;
  private readonly copies = new WeakSet<ArrayBufferLike>();

  constructor(private readonly reader: Reader) {
    this.give("");
  }

  get midLine(): boolean {
    return this.partial !== "";
  }

  push(bytes: Buffer): void {
    let text: string | undefined;
    for (let at = 0; at < bytes.length; ) {
      const { want } = this;
      if (want === undefined || want === "close") return;
      if (want === "answer") return void this.keep(bytes.subarray(at));
      if (typeof want === "number") {
        const skipped = Math.min(want, bytes.length - at);
        at += skipped;
        if (skipped < want) this.want = want - skipped;
        else this.give("");
        continue;
      }
      text ??= bytes.toString("latin1");
      if (typeof want === "object") {
        const taken = this.partial + text.slice(at, at + want.take - this.partial.length);
        at += taken.length - this.partial.length;
        this.partial = taken.length < want.take ? taken : "";
        if (!this.partial) this.give(taken);
        continue;
      }
      // Only a line that begins with a dot can end a body, so the others are passed over together.
      if (want === "dotted" && !this.partial && text[at] !== ".")
        at = text.indexOf("\n.", at) + 1 || Math.max(at, text.lastIndexOf("\n") + 1);
      const newline = text.indexOf("\n", at);
      const line = clipped(this.partial + text.slice(at, newline < 0 ? undefined : newline));
      this.partial = newline < 0 ? line : "";
      if (newline < 0) return;
      at = newline + 1;
      const content = line.endsWith("\r") ? line.slice(0, -1) : line;
      if (want !== "dotted" || content === ".") this.give(content);
    }
  }

  resume(reply: string): void {
    if (this.want !== "answer") return;
    const { unread } = this;
    [this.unread, this.unreadBytes] = [[], 0];
    this.give(reply);
    for (const bytes of unread) this.push(bytes);
  }

  end(): void {
    if (this.want === "close") this.give("");
  }

  stop(): void {
    this.want = undefined;
    this.unread = [];
  }

  private give(text: string): void {
    const { done, value } = this.reader.next(text);
    this.want = done ? undefined : value;
    if (value === 0) this.give("");
    else if (value !== "start" && value !== "answer" && !done) this.anyHadParts = true;
  }

  private keep(bytes: Buffer): void {
    // The sender uses its buffer again. What is kept a second time is a copy already.
    const own = this.copies.has(bytes.buffer) ? bytes : Buffer.from(new Uint8Array(bytes).buffer);
    this.copies.add(own.buffer);
    this.unread.push(own);
    this.unreadBytes += bytes.length;
    if (this.unreadBytes > MAX_UNREAD_BYTES) this.stop();
  }
}

function clipped(line: string): string {
  return line.length > HEAD_LENGTH + TAIL_LENGTH ? line.slice(0, HEAD_LENGTH) + line.slice(-TAIL_LENGTH) : line;
}

/**
 * Makes the reader of a protocol that has a greeting, and then a command to a line. `request` notes one command and
 * reads its rest. It returns whether the counting can go on.
 */
export function commandLines(
  request: (line: string, unanswered: Unanswered) => Reader<boolean> | boolean,
): Counting["requests"] {
  return function* (unanswered) {
    unanswered.expect();
    for (;;) {
      const line = (yield "start").trim();
      // Some servers answer an empty line, and some do not.
      const goesOn = line !== "" && request(line, unanswered);
      if (!(typeof goesOn === "boolean" ? goesOn : yield* goesOn)) return;
    }
  };
}

/** Reads a command that is followed by a dot-ended text, if the server gives this go-ahead. */
export function* textAfter(unanswered: Unanswered, goAhead: RegExp): Reader<boolean> {
  if (!goAhead.test(yield "answer")) return true;
  unanswered.expect();
  yield "dotted";
  return true;
}

/** Reads the rest of a login, in which each challenge asks for one more line. */
export function* responsesTo(unanswered: Unanswered, challenge: RegExp): Reader {
  while (challenge.test(yield "answer")) {
    yield "line";
    unanswered.expect();
  }
}

/** Reads the replies of SMTP and FTP. One that begins "250-" goes on to a line that begins "250 ". */
export function* numberedReplies(unanswered: Unanswered): Reader {
  for (;;) {
    const [, code, mark] = /^(\d{3})([ -]|$)/.exec(yield "line") ?? [];
    if (!code) return;
    for (let more = mark === "-"; more; ) more = !`${yield "line"} `.startsWith(`${code} `);
    // A preliminary reply, such as FTP's 150, is followed by another.
    if (!code.startsWith("1")) unanswered.answer(code);
  }
}
