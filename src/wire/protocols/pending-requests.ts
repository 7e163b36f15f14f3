// The queue in which a protocol's two readers meet. The reader of requests adds each request as it is sent, and the
// reader of replies takes it out when its reply has come. What is left in the queue is what the server still owes.

/** Who sent a request. "script" is a login or the user's script, and "confab" is a heartbeat or an automatic reply. */
export type Owner = "stdin" | "prompt" | "script" | "confab";

/** The kind of a line that some servers answer and others ignore, such as an empty one. */
export const MAYBE_ANSWERED = "(maybe answered)";

/** A run of requests of one kind from one owner. An import of a million commands is thus a single entry. */
interface RequestRun {
  /** Whatever the protocol needs to know in order to read the reply, such as an HTTP method or an IMAP tag. */
  kind: string;
  owner: Owner;
  count: number;
}

/** A request that the server turned down before its body was sent. The server would read that body as commands. */
export interface RefusedBody {
  /** The request's command, such as DATA. */
  command: string;
  reply: string;
  /** Matches a next line which shows that no body follows, such as QUIT. */
  noBodyIf?: RegExp;
}

/** What became of the requests from stdin. */
export interface StdinCounts {
  /** How many have been begun, and how many of those have been answered. A refusal is an answer too. */
  begun: number;
  answered: number;
  refused: number;
  firstRefusal?: string;
}

export class PendingRequests {
  /** How many requests are in the queue. */
  count = 0;
  readonly stdin: StdinCounts = { begun: 0, answered: 0, refused: 0 };
  /**
   * Who sent the bytes that the reader of requests is now parsing. The server's greeting is expected before any are
   * sent, and counts as the reply to a script's request.
   */
  owner: Owner = "script";
  /** From now on the server speaks when it likes. Later requests are still read, to know their ends, but are not counted. */
  subscribed = false;
  /** Requests are under way that make sense only together and on one connection, such as Redis's MULTI. */
  inTransaction = false;
  /** The server has announced that it takes several requests at once. */
  serverPipelines = false;
  /** The last request from stdin wants no reply, so nothing will show that the server has read it. */
  lastIsUnconfirmed = false;
  /** The server's answer to a STARTTLS that was typed or piped, until the connection has acted on it. */
  tlsAnswer: "agreed" | "refused" | undefined;
  /** Set from a refusal until the next bytes are sent. */
  refusedBody: RefusedBody | undefined;
  private readonly queue: RequestRun[] = [];

  /**
   * What the next sent bytes mean can depend on a reply: after SMTP's DATA, they are a mail only if the server agrees.
   * The reader of requests pauses at such a place, and `resume` gives it the reply so that it can go on.
   */
  constructor(private readonly resume: (reply: string) => void) {}

  get oldestKind(): string | undefined {
    return this.queue[0]?.kind;
  }

  get newest(): Readonly<RequestRun> | undefined {
    return this.queue[this.queue.length - 1];
  }

  /** How many entries the queue has, which is what its memory depends on. */
  get runs(): number {
    return this.queue.length;
  }

  has(kind: string | undefined): boolean {
    return this.queue.some((run) => run.kind === kind);
  }

  /** How many of the requests in the queue are this owner's. */
  countOf(owner: Owner): number {
    return this.queue.reduce((sum, run) => (run.owner === owner ? sum + run.count : sum), 0);
  }

  /** A request has begun. This is called at its first line, since a server may refuse a request before its end. */
  expect(kind = ""): void {
    if (this.subscribed) {
      this.expectNoReply();
      return;
    }
    const { owner } = this;
    const last = this.queue[this.queue.length - 1];
    if (last?.kind === kind && last.owner === owner) last.count++;
    else this.queue.push({ kind, owner, count: 1 });
    this.count++;
    if (owner !== "stdin") return;
    this.stdin.begun++;
    this.lastIsUnconfirmed = false;
  }

  /** A request has begun that the server does not answer, unless to refuse it. */
  expectNoReply(): void {
    if (this.owner === "stdin") this.lastIsUnconfirmed = true;
  }

  /** Takes back the last `expect`, as the replies to that request cannot be counted after all. */
  retract(): void {
    const last = this.queue.at(-1);
    if (!last) return;
    this.count--;
    last.count--;
    if (last.owner === "stdin") this.stdin.begun--;
    if (last.count === 0) this.queue.pop();
  }

  /** A reply has come to the oldest request, or to the oldest of this kind. A reply to nothing changes nothing. */
  answer(reply: string, kind?: string): void {
    const index = this.indexOf(kind);
    const run = this.queue[index];
    if (!run) return;
    this.count--;
    run.count--;
    if (run.owner === "stdin") this.stdin.answered++;
    if (run.count > 0) return;

    if (index === 0) this.queue.shift();
    else this.queue.splice(index, 1);
    const wasNewest = index === this.queue.length;
    if (wasNewest) this.resume(reply);
  }

  /** Like `answer`, for a reply that turns its request down. */
  refuse(reply: string, kind?: string): void {
    const owner = this.queue[this.indexOf(kind)]?.owner;
    // A refusal that matches nothing in the queue is for a request that expected no reply.
    const isStdins = owner === undefined ? this.lastIsUnconfirmed : owner === "stdin";
    if (isStdins) {
      this.stdin.refused++;
      this.stdin.firstRefusal ??= reply;
    }
    this.answer(reply, kind);
  }

  /** The server lets the client go on, though the last request has yet to get its final reply. */
  goAhead(reply: string): void {
    this.resume(reply);
  }

  /**
   * The last request was refused, and its body may come next. A person or a script sees the refusal and stops. A pipe does
   * not, so this is recorded only for stdin.
   */
  refuseBody(refusal: RefusedBody): void {
    if (this.owner === "stdin") this.refusedBody = refusal;
  }

  private indexOf(kind: string | undefined): number {
    return kind === undefined ? 0 : this.queue.findIndex((run) => run.kind === kind);
  }
}
