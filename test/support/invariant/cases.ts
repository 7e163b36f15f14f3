// Draws one case from a seed: what is piped, over what, with which flags, and what the peer does wrong.

import { DIALECTS, type ProtocolName, type Request } from "./dialects.ts";

export type Transport = "tcp" | "tls" | "unix" | "ws" | "wss";

export interface Fault {
  /**
   * "closes" says goodbye, and reads on without running anything, as a careful server does. "hangs up" stops reading and
   * then closes its socket, so the kernel resets the connection if anything is unread. "stalls" neither reads nor answers
   * for as long as confab runs.
   */
  kind: "closes" | "hangs up" | "resets" | "stalls" | "refuses" | "answers late";
  /** The index of the request, or AT_CONNECT. */
  at: number;
  /** How far the peer gets with that request first. A refusal and a late answer have no use for this. */
  after: "reading" | "running" | "answering";
  lateMs: number;
}

/** The place of a fault that comes before the greeting. */
export const AT_CONNECT = -1;

export interface Flags {
  reconnect: boolean;
  fail: boolean;
  quitAfterMs?: number;
  waitMs?: number;
  pingMs?: number;
  everyMs?: number;
}

export interface Case {
  seed: number;
  protocol: ProtocolName;
  transport: Transport;
  stdin: "file" | "pipe" | "slow pipe";
  /** A slow pipe pauses for `ms` before this request, or once it has brought this many of the request's bytes. */
  pauses: { request: number; bytes: number; ms: number }[];
  /** How many pieces of work there are, and how much data each holds. */
  size: { count: number; dataBytes: number };
  flags: Flags;
  faults: Fault[];
  requests: Request[];
}

/** Random choices that depend only on the seed. */
class Dice {
  private throws = 0;

  constructor(private readonly seed: number) {}

  below(limit: number): number {
    this.throws++;
    return Number(BigInt(Bun.hash(`${this.seed} ${this.throws}`)) % BigInt(limit));
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<const Choice>(...choices: Choice[]): Choice {
    return choices[this.below(choices.length)];
  }
}

export const isWebSocket = (transport: Transport) => transport === "ws" || transport === "wss";

export function drawCase(seed: number): Case {
  const dice = new Dice(seed);
  const transport = dice.pick("tcp", "tcp", "tcp", "tls", "tls", "tls", "unix", "unix", "ws", "wss");
  // No replies are counted on a WebSocket, whatever its messages hold.
  const protocol = isWebSocket(transport) ? "none" : dice.pick(...(Object.keys(DIALECTS) as ProtocolName[]));
  const { opening = [], work, takesTurns } = DIALECTS[protocol];

  const size = drawSize(dice, takesTurns ? 300 : 20_000);
  const data = "x".repeat(size.dataBytes);
  const requests = [...opening, ...Array.from({ length: size.count }, (_, n) => work(n, data)).flat()];

  const faults = Array.from({ length: dice.pick(0, 1, 1, 1, 1, 2) }, () => drawFault(dice, requests));
  const flags = drawFlags(dice, protocol, faults);

  const stdin = dice.pick("file", "pipe", "slow pipe", "slow pipe");
  const pauses = stdin === "slow pipe" ? drawPauses(dice, requests.length, faults) : [];
  return { seed, protocol, transport, stdin, pauses, size, flags, faults, requests };
}

function drawSize(dice: Dice, many: number): Case["size"] {
  if (dice.oneIn(2)) return { count: 1 + dice.below(12), dataBytes: 5 };
  return dice.pick(
    { count: many, dataBytes: 5 },
    { count: many, dataBytes: 300 },
    // More than the kernel's buffers hold.
    { count: 300, dataBytes: 30_000 },
    // Lines of over 1 MiB, which confab sends in pieces.
    { count: 4, dataBytes: 1_500_000 },
  );
}

/** One pause comes just after each fault, so that there is input left for the next connection. */
function drawPauses(dice: Dice, requestCount: number, faults: Fault[]): Case["pauses"] {
  const places = [dice.below(requestCount), ...faults.map(({ at }) => Math.min(at + 1, requestCount))];
  places.sort((first, second) => first - second);
  // confab takes a pipe for idle after 500 ms, so there are pauses on both sides of that.
  return places.map((request) => ({ request, bytes: dice.pick(0, 0, 3), ms: dice.pick(30, 300, 300, 900) }));
}

function drawFault(dice: Dice, requests: Request[]): Fault {
  const kind = dice.pick("closes", "hangs up", "resets", "stalls", "refuses", "answers late");
  const anywhere = dice.below(requests.length);
  const early = dice.below(Math.min(requests.length, 10));
  const last = requests.length - 1;
  // A refusal does most harm where a body follows.
  const nextBody = requests.findIndex(({ isBody }, index) => isBody && index > anywhere);
  const beforeBody = nextBody < 0 ? anywhere : nextBody - 1;
  const places = kind === "refuses" ? [beforeBody, beforeBody] : [AT_CONNECT, early, early];
  return {
    kind,
    at: dice.pick(...places, anywhere, anywhere, last),
    after: dice.pick("reading", "running", "answering"),
    lateMs: dice.pick(100, 700, 1500),
  };
}

/** Draws only flags that confab accepts together, and with which docs/endings.md says that the run ends. */
function drawFlags(dice: Dice, protocol: ProtocolName, faults: Fault[]): Flags {
  const hasHeartbeat = DIALECTS[protocol].heartbeat !== undefined;
  const flags: Flags = { reconnect: dice.oneIn(2), fail: dice.oneIn(3) && protocol !== "none" };
  if (dice.oneIn(5) && hasHeartbeat) flags.pingMs = dice.pick(200, 500);
  if (dice.oneIn(5) && hasHeartbeat) flags.everyMs = dice.pick(5, 60);

  const stalls = faults.some(({ kind }) => kind === "stalls");
  if (dice.oneIn(3) || stalls) flags.waitMs = dice.pick(500, 1000);

  // With any of these the end of stdin is not passed on. And where no reply is owed, confab waits for the peer to close.
  const keepsSending = flags.reconnect || flags.pingMs || flags.everyMs;
  const waitsForEver = keepsSending || (stalls && !owesReplyWhenStalled(protocol, faults));
  if (dice.oneIn(4) || waitsForEver) flags.quitAfterMs = dice.pick(300, 1000);
  return flags;
}

/** A peer that stalls after an answer may have answered everything. */
function owesReplyWhenStalled(protocol: ProtocolName, faults: Fault[]): boolean {
  return protocol !== "none" && !faults.some(({ kind, after }) => kind === "stalls" && after === "answering");
}

/** The case's flags, as a user would type them. */
export function argumentsOf({ protocol, flags }: Case): string[] {
  const beat = DIALECTS[protocol].heartbeat?.line ?? "";
  const args = ["--bare"];
  if (protocol !== "none") args.push("--protocol", protocol);
  if (flags.reconnect) args.push("--reconnect", "--reconnect-delay", "10ms");
  if (flags.fail) args.push("--fail");
  if (flags.quitAfterMs) args.push("-q", `${flags.quitAfterMs}ms`);
  if (flags.waitMs) args.push("-w", `${flags.waitMs}ms`);
  if (flags.pingMs) args.push("--ping", beat, "--ping-interval", `${flags.pingMs}ms`);
  if (flags.everyMs) args.push("--every", `${flags.everyMs}ms=>${beat}`);
  return args;
}
