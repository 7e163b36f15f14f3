// A server that answers a case's requests, commits its faults, and logs what it did. That log is the oracle's evidence.

import { AT_CONNECT, type Case, type Fault } from "./cases.ts";
import type { Channel } from "./channels.ts";
import { DIALECTS } from "./dialects.ts";

/** Before it hangs up or resets, the peer stops reading for this long, so that input gathers unread in its kernel. */
const LAST_PAUSE_MS = 30;

export interface PeerLog {
  /** For each request, how often it was read whole, and how often it was run. A refused one counts as run. */
  read: number[];
  ran: number[];
  answers: { request: number; lines: string[]; refused: boolean; time: number }[];
  /** The faults that were committed. The time is taken afterwards. */
  faults: { kind: Fault["kind"]; time: number }[];
  /** What was neither a request in its place nor a heartbeat. */
  strays: string[];
  connections: number;
}

/** A request that has been read whole, by its index, or else a heartbeat. */
type Arrival = number | "heartbeat";

export class Peer {
  readonly log: PeerLog;
  /** The index of each request by its text. Those that follow another are known by their place instead. */
  readonly indexByText = new Map<string, number>();
  /** The first lines of requests that have more, with the count of their lines. */
  readonly lineCounts = new Map<string, number>();
  private readonly faultsLeft: Fault[];
  private readonly sessions: Session[] = [];

  constructor(readonly drawn: Case) {
    const zeros = () => drawn.requests.map(() => 0);
    this.log = { read: zeros(), ran: zeros(), answers: [], faults: [], strays: [], connections: 0 };
    this.faultsLeft = [...drawn.faults];
    for (const [index, { lines, follows }] of drawn.requests.entries()) {
      if (!follows) this.indexByText.set(lines.join("\n"), index);
      if (lines.length > 1) this.lineCounts.set(lines[0], lines.length);
    }
  }

  accept(channel: Channel): void {
    this.log.connections++;
    this.sessions.push(new Session(this, channel));
  }

  /** Each fault is committed once, by the first connection that comes to its place. */
  takeFault(at: number): Fault | undefined {
    const index = this.faultsLeft.findIndex((fault) => fault.at === at);
    return index < 0 ? undefined : this.faultsLeft.splice(index, 1)[0];
  }

  /** confab has gone. Resolves when the peer has worked through all that reached it, as a frozen server would on waking. */
  async finish(): Promise<void> {
    this.faultsLeft.length = 0;
    await Promise.all(this.sessions.map((session) => session.finish()));
  }
}

/** One connection of the peer's. */
class Session {
  /** "leaving" reads on but runs nothing. "unheard" runs what it reads, but has nobody left to answer. */
  private state: "serving" | "frozen" | "leaving" | "unheard" = "serving";
  /** The lines of a request that is not yet whole. */
  private lines: string[] = [];
  private lastRead: number | undefined;
  private lastRefused: number | undefined;
  private arrivals: Arrival[] = [];
  private output: string[] = [];
  private clientEnded = false;

  constructor(
    private readonly peer: Peer,
    private readonly channel: Channel,
  ) {
    channel.start({
      opened: () => this.greet(),
      lines: (lines) => {
        for (const line of lines) this.read(line);
        this.work();
      },
      ended: () => {
        this.clientEnded = true;
        this.work();
      },
    });
  }

  finish(): Promise<void> {
    if (this.state !== "leaving") this.state = "unheard";
    this.channel.resume();
    this.work();
    return this.channel.closed;
  }

  private get dialect() {
    return DIALECTS[this.peer.drawn.protocol];
  }

  private greet(): void {
    const { greeting } = this.dialect;
    const sayHello = () => this.say(greeting ? [greeting] : []);
    const fault = this.peer.takeFault(AT_CONNECT);
    if (fault) this.commit(fault, sayHello);
    else sayHello();
    this.work();
  }

  private read(line: string): void {
    const { log, lineCounts, indexByText, drawn } = this.peer;
    if (this.lines.length === 0 && line === this.dialect.heartbeat?.line) {
      this.arrivals.push("heartbeat");
      return;
    }
    this.lines.push(line);
    if (this.lines.length < (lineCounts.get(this.lines[0]) ?? 1)) return;

    const text = this.lines.splice(0).join("\n");
    const next = this.lastRead === undefined ? 0 : this.lastRead + 1;
    const index = drawn.requests[next]?.lines.join("\n") === text ? next : indexByText.get(text);
    if (index === undefined) {
      log.strays.push(text.slice(0, 60));
      return;
    }
    this.lastRead = index;
    log.read[index]++;
    this.arrivals.push(index);
  }

  /** Serves what has arrived, until a fault stops that. */
  private work(): void {
    let served = 0;
    while (served < this.arrivals.length && (this.state === "serving" || this.state === "unheard")) {
      this.serve(this.arrivals[served]);
      served++;
    }
    this.arrivals = this.arrivals.slice(served);
    this.flush();
    if (this.clientEnded && this.state !== "frozen") this.channel.sayGoodbye();
  }

  private serve(arrival: Arrival): void {
    if (arrival === "heartbeat") {
      this.say([this.dialect.heartbeat.reply]);
      return;
    }
    const { log, drawn } = this.peer;
    if (drawn.requests[arrival].isBody && this.lastRefused === arrival - 1) log.strays.push("a refused request's body");

    const fault = this.peer.takeFault(arrival);
    const answersAnyway = !fault || fault.kind === "refuses" || fault.kind === "answers late";
    if (answersAnyway || fault.after !== "reading") log.ran[arrival]++;
    const answer = () => this.answer(arrival, fault?.kind === "refuses");
    if (!fault || (!answersAnyway && fault.after === "answering")) answer();
    if (fault) this.commit(fault, answer);
  }

  private answer(request: number, refused: boolean): void {
    if (this.state !== "serving") return;
    const { reply, refusal } = this.peer.drawn.requests[request];
    const lines = refused ? refusal : reply;
    if (refused) this.lastRefused = request;
    this.peer.log.answers.push({ request, lines, refused, time: performance.now() });
    this.say(lines);
  }

  /** `answer` gives the reply that is due, which only some faults do. */
  private commit({ kind, lateMs }: Fault, answer: () => void): void {
    const { channel } = this;
    const logFault = () => this.peer.log.faults.push({ kind, time: performance.now() });
    this.flush();
    switch (kind) {
      case "refuses":
        answer();
        break;
      case "closes":
        this.state = "leaving";
        channel.sayGoodbye();
        break;
      case "stalls":
        this.freeze();
        break;
      case "answers late":
        this.freeze(lateMs, () => {
          this.state = "serving";
          answer();
          channel.resume();
          this.work();
        });
        break;
      case "hangs up":
      case "resets":
        this.freeze(LAST_PAUSE_MS, () => {
          this.state = "leaving";
          if (kind === "resets") channel.reset();
          else channel.close();
          logFault();
        });
        break;
    }
    logFault();
  }

  /** Stops reading and answering. `wake` is called after `ms`, unless confab has gone by then. */
  private freeze(ms?: number, wake?: () => void): void {
    this.state = "frozen";
    this.channel.pause();
    if (wake) setTimeout(() => this.state === "frozen" && wake(), ms);
  }

  private say(lines: string[]): void {
    if (this.state === "serving") this.output.push(...lines);
  }

  private flush(): void {
    this.channel.send(this.output.splice(0));
  }
}
