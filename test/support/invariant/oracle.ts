// Judges one run by the peer's log: did confab keep the promises of docs/endings.md?
//
// No rule says that something must happen within some time, apart from the end of the run. Where one of confab's timers
// is an excuse, the rule asks only whether enough time has passed. So a busy machine can only make the oracle milder.

import { type Case, type Fault, isWebSocket } from "./cases.ts";
import type { Run } from "./run.ts";

/** With no -q, confab leaves a WebSocket that has been silent for this long after the end of stdin. */
const WEBSOCKET_QUIET_MS = 2000;
/** The default of -w. */
const DEFAULT_WAIT_MS = 30_000;

/** Returns the promise that the run broke, in words, or undefined if it kept them all. */
export function brokenPromise(drawn: Case, run: Run): string | undefined {
  if (run.hung) return "the run did not end";
  const evidence = new Evidence(drawn, run);
  return harmDone(evidence) ?? (run.code === 0 ? falseSuccess(evidence) : falseFailure(evidence));
}

/** What must not happen, whatever the exit code. */
function harmDone(evidence: Evidence): string | undefined {
  const { drawn, run } = evidence;
  // With no protocol, lines whose acknowledgement did not come are sent again.
  const mayRepeat = drawn.protocol === "none" && run.log.connections > 1;
  const repeated = run.log.ran.findIndex((times) => times > 1);
  if (repeated >= 0 && !mayRepeat) return `request ${repeated} was run twice`;

  // A server that is silent for -w gets the rest anyway, and so may get a body that it then refuses. That is no exit 0.
  const mayGetBody = evidence.waitRanOut && evidence.refusedBeforeBody && run.code !== 0;
  if (run.log.strays.length > 0 && !mayGetBody) return `the peer got what is no request: ${run.log.strays[0]}`;
  return undefined;
}

/** Exit 0 promises that every request was answered, or with no protocol, that the peer's machine got every line. */
function falseSuccess(evidence: Evidence): string | undefined {
  const { drawn, run } = evidence;
  if (drawn.flags.fail && evidence.refused) return "exit 0 under --fail, though a request was refused";

  const hasProtocol = drawn.protocol !== "none";
  const isDone = hasProtocol ? evidence.wasHeard : run.log.read.map((times) => times > 0);
  const firstMissing = isDone.indexOf(false);
  if (firstMissing < 0) return undefined;

  // confab may leave without the rest of an idle stdin. But what it had sent by then must be accounted for.
  const onlyRestIsMissing = !isDone.includes(true, firstMissing) && run.log.ran[firstMissing] === 0;
  if (onlyRestIsMissing && evidence.leftIdleStdin) return undefined;
  if (!hasProtocol && (evidence.droppedInputAfterConfabLeft || evidence.warnedOfLinkGivenUp)) return undefined;
  return `exit 0, though request ${firstMissing} was never ${hasProtocol ? "answered" : "read"}`;
}

/** Any other exit needs something that went wrong, and a cause for it. */
function falseFailure(evidence: Evidence): string | undefined {
  const { drawn, run } = evidence;
  const { fail, quitAfterMs } = drawn.flags;
  if (run.stderr === "") return `exit ${run.code} without a word`;
  if (run.code === 3) return fail && evidence.refused ? undefined : "exit 3, though --fail saw no refusal";
  if (run.code !== 1) return `exit ${run.code}`;
  if (fail && evidence.refusalWasHeard) return "exit 1, though --fail saw a refusal";

  // A broken connection is a failure by itself, even if nothing is missing.
  if (evidence.committed("resets", "hangs up") || evidence.pingRanOut) return undefined;
  if (!evidence.wasHeard.includes(false) && run.log.strays.length === 0)
    return "exit 1, though every request was answered";

  const quitEarly = quitAfterMs !== undefined && run.stderr.includes("-q ended the run");
  const hasCause = evidence.committed("closes") || evidence.refusedBeforeBody || evidence.waitRanOut || quitEarly;
  return hasCause ? undefined : "exit 1, though the peer gave no cause";
}

/** The facts that the rules go by. */
class Evidence {
  /** For each request, whether the peer answered it and confab printed that answer. */
  readonly wasHeard: boolean[];

  constructor(
    readonly drawn: Case,
    readonly run: Run,
  ) {
    // Some lines, such as "+OK", are in many answers. So each printed line is used up by the first answer that has it.
    const printed = new Map<string, number>();
    for (const line of run.stdout) printed.set(line, (printed.get(line) ?? 0) + 1);
    this.wasHeard = drawn.requests.map(() => false);
    for (const { request, lines } of run.log.answers) {
      if (!lines.every((line) => printed.get(line))) continue;
      for (const line of lines) printed.set(line, printed.get(line) - 1);
      this.wasHeard[request] = true;
    }
  }

  committed(...kinds: Fault["kind"][]): boolean {
    return this.run.log.faults.some(({ kind }) => kinds.includes(kind));
  }

  get refused(): boolean {
    return this.committed("refuses");
  }

  get refusalWasHeard(): boolean {
    return this.run.log.answers.some(({ request, refused }) => refused && this.wasHeard[request]);
  }

  get refusedBeforeBody(): boolean {
    return this.run.log.answers.some(({ request, refused }) => refused && this.drawn.requests[request + 1]?.isBody);
  }

  get waitRanOut(): boolean {
    return this.wasSilentFor(this.drawn.flags.waitMs ?? DEFAULT_WAIT_MS);
  }

  get pingRanOut(): boolean {
    const { pingMs } = this.drawn.flags;
    return pingMs !== undefined && this.run.stderr.includes("dead link") && this.wasSilentFor(pingMs);
  }

  /** A peer that wakes to a broken connection drops what it had acknowledged. confab can only warn of that. */
  get warnedOfLinkGivenUp(): boolean {
    return this.pingRanOut && this.run.stderr.includes("confab gave up");
  }

  /** The peer stopped sending, and confab took that for a goodbye. It says so, except on a WebSocket. */
  get leftIdleStdin(): boolean {
    const { drawn, run } = this;
    if (drawn.stdin === "file" || !this.committed("closes", "hangs up")) return false;
    return isWebSocket(drawn.transport) ? drawn.stdin === "slow pipe" : run.stderr.includes("stdin was idle");
  }

  /** confab does not always wait for the peer to close, and cannot know what becomes of acknowledged lines after that. */
  get droppedInputAfterConfabLeft(): boolean {
    const { flags, transport } = this.drawn;
    const staysMs = flags.quitAfterMs ?? (isWebSocket(transport) ? WEBSOCKET_QUIET_MS : Infinity);
    const earliestLeave = this.run.times.stdinEnd + staysMs;
    return this.run.log.faults.some(({ kind, time }) => ["hangs up", "resets"].includes(kind) && time > earliestLeave);
  }

  /** Whether that much time passed, at some point of the run, with no answer to a request. */
  private wasSilentFor(ms: number): boolean {
    const { log, times } = this.run;
    const moments = [times.start, ...log.answers.map(({ time }) => time), times.exit];
    // confab's clock starts before an answer is logged, and it counts a stall in tenths.
    return moments.some((moment, index) => moment - moments[index - 1] >= 0.8 * ms);
  }
}
