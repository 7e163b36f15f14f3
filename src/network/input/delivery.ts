// Gives the verdict on stdin at the end of a run: whether the peers got all of it, answered it, and accepted it.
//
// Each connection's ledger reports on its own requests. This file adds those reports up over the run, and puts the
// result in words. It is the last check on the promise that exit 0 can be trusted.

import type { StdinKind } from "../../actor/messages.ts";
import { isListener, reconnects, servesMany } from "../../actor/settings.ts";
import { EXIT_SCRIPT, Failure } from "../../base/failure.ts";
import { formatDuration, plural } from "../../base/units.ts";
import type { LedgerReport, RefusedBody } from "../../wire/ledger.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { PipedInput } from "./piped-input.ts";

/** A message quotes no more than this of a server's reply. */
const MAX_QUOTED_LENGTH = 200;

/** The sum of the reports of all connections so far. */
interface Totals {
  unanswered: number;
  /** Whether that count is complete. */
  exact: boolean;
  /** How many connections ended with input that they may not have read, and that was not sent again. */
  doubtful: number;
  /** How many connections were given up and replaced, with acknowledged input that no reply had confirmed. */
  givenUp: number;
  /** Set if such input was unacknowledged, and was kept from the next connection because the server may have run it. */
  withheld?: true;
  refused: number;
  firstRefusal?: string;
  /** Some replies could not be read, so there may have been more refusals. */
  unreadReplies?: true;
  droppedAfter?: string;
  sentRefusedBody?: RefusedBody;
  /** The server's reason for closing a connection unasked, and the piped lines that it may not have read then. */
  thrownOut?: { reason: string; unread: string | undefined };
}

export class Delivery {
  private last: Connection | undefined;
  /** The greeting of the last connection, if it turned us away. */
  private turnedAwayWith: string | undefined;
  private readonly totals: Totals = { unanswered: 0, exact: true, doubtful: 0, givenUp: 0, refused: 0 };

  constructor(
    private readonly context: Context,
    private readonly piped: PipedInput,
  ) {}

  /** To be called for each connection that is to get stdin. */
  welcome(connection: Connection): void {
    this.last = connection;
    this.turnedAwayWith = undefined;
    connection.scope.onClose(() => {
      const { report } = connection.status;
      if (report && connection.ledger.tookStdin) this.add(report, connection);
    });
  }

  /** A session has seen the refusal of a piped line, under a protocol whose replies cannot be counted. */
  noteRefusal(reply: string): void {
    this.totals.refused++;
    this.totals.firstRefusal ??= Buffer.from(reply).toString("latin1");
  }

  /** A session has seen the server close a connection unasked. The first time that it cost piped lines is kept. */
  noteThrownOut(reason: string, unread: string | undefined): void {
    if (!this.totals.thrownOut?.unread)
      this.totals.thrownOut = { reason: Buffer.from(reason).toString("latin1"), unread };
  }

  /** The server's greeting has said that it will not serve us, so that connection gets nothing of stdin. */
  noteTurnedAway(greeting: string): void {
    this.turnedAwayWith = Buffer.from(greeting).toString("latin1");
  }

  /** After the last connection. `stopped` resolves when the user asks to leave. */
  async verdict(stdin: StdinKind, stopped: Promise<void>): Promise<Failure | undefined> {
    const { settings, alerts } = this.context;
    const { piped, last } = this;
    if (!last || stdin === "prompt" || stdin === "unused") return undefined;

    // A peer that only receives has said nothing, so only more input can show whether it left too early.
    const { ending, state, error } = last.status;
    const receiverLeft = ending.lastState === "receiver" && state === "done" && !servesMany(settings.role);
    // Under -k and --fail, the user has asked for certainty, so an idle stdin is never taken for one that has ended.
    const wantsCertainty = settings.ending.atPeerEnd === "wait for stdin" || (this.isStrict && !error);
    const waitsForStdin = wantsCertainty || (receiverLeft && !error);
    const complete = await piped.countRest(waitsForStdin ? stopped : undefined);

    const loss = this.describeLoss(last, complete);
    // stdin is a terminal with no prompt, as when stdout is a pipe. The person there has seen what was answered.
    if (stdin === "terminal") {
      if (loss) alerts.warn(loss);
      return undefined;
    }
    // If stdin had nothing for it, such a peer was only looking whether the port is open.
    const receiverLeftEarly = receiverLeft && !waitsForStdin && piped.losses.anyOffered;
    const earlyEnd = complete ? undefined : this.describeEarlyEnd(last, receiverLeftEarly);
    const problem = loss ?? earlyEnd ?? this.describeDoubt();

    const refusals = this.refusalFailure(problem);
    if (refusals) return refusals;
    if (problem) return new Failure(problem);
    this.explainGuesses(last, complete);
    return undefined;
  }

  private add(report: LedgerReport, { status, ledger }: Connection): void {
    const { totals } = this;
    const { role } = this.context.settings;
    totals.unanswered += report.unanswered;
    if (report.unanswered > 0) totals.exact &&= report.exact;
    totals.droppedAfter ??= report.droppedAfter;
    totals.sentRefusedBody ??= report.sentRefusedBody;

    if (ledger.countsReplies && !report.refusals) totals.unreadReplies = true;
    totals.refused += report.refusals?.count ?? 0;
    totals.firstRefusal ??= report.refusals?.first;

    // A peer that closes on data that it has acknowledged but not read resets the connection. That usually fails the run
    // by itself. It does not if confab reconnects, or if the peer had said goodbye first, which leaves the state "done".
    const resetWentUnreported = status.wasReset && (reconnects(role) || status.state === "done");
    const mayBeUnread = report.withheld || (resetWentUnreported && ledger.acknowledged() > 0);
    if (mayBeUnread && !report.confirmed && !isListener(role)) totals.doubtful++;
    if (report.withheld && !report.confirmed) totals.withheld = true;

    // A frozen peer's kernel goes on acknowledging. When the peer wakes, it finds the connection broken, and may never
    // read those bytes. But a link that has died looks the same, and loses none of them. So this is only a warning.
    const wasReplaced = status.ending.wasGivenUp && reconnects(role);
    if (wasReplaced && ledger.acknowledged() > 0 && !report.confirmed) totals.givenUp++;
  }

  /** What is known to be lost. `complete` says that stdin was read to its end. */
  private describeLoss(last: Connection, complete: boolean): string | undefined {
    const { losses, refusedBody } = this.piped;
    const { sentRefusedBody } = this.totals;
    if (refusedBody) {
      const unsent = `its body and the rest of stdin were not sent: ${losses.amount(complete)}`;
      return `the server refused ${refusedBody.command} with "${this.quote(refusedBody.reply)}", so ${unsent}`;
    }
    if (sentRefusedBody) {
      const risk = "its body had been sent by then, and may have been taken for commands; -w waits longer";
      return `the server refused ${sentRefusedBody.command} late, with "${this.quote(sentRefusedBody.reply)}": ${risk}`;
    }
    const undelivered = losses.describe("stdin", complete);
    if (this.turnedAwayWith !== undefined && (undelivered || this.isStrict))
      return `the server turned us away: ${this.quote(this.turnedAwayWith)}${undelivered ? `; ${undelivered}` : ""}`;
    return this.describeThrownOut(undelivered) ?? undelivered ?? this.describeMissing(last) ?? this.describeDropped();
  }

  private describeThrownOut(undelivered: string | undefined): string | undefined {
    const { reason, unread } = this.totals.thrownOut ?? {};
    const explainsLoss = undelivered !== undefined && !reconnects(this.context.settings.role);
    if (reason === undefined || !(unread || explainsLoss)) return undefined;
    const closing = `the server closed the connection with "${this.quote(reason)}"`;
    const parts = [unread ? `${closing}, and may not have read the last ${unread}` : closing, undelivered];
    return parts.filter((part) => part !== undefined).join("; ");
  }

  /** The connection has ended while stdin was idle. Says why more input must have been on its way, if it must. */
  private describeEarlyEnd({ status, ledger }: Connection, receiverLeftEarly: boolean): string | undefined {
    if (receiverLeftEarly) return "the peer went away before the end of stdin";
    // Under --reconnect, that has been reported as the reason for not connecting again.
    const isNews = ledger.tookStdin && !status.userLeft && !reconnects(this.context.settings.role);
    return isNews && status.report?.cutRequest
      ? "the connection ended in the middle of a request or a transaction"
      : undefined;
  }

  /** Whether --fail was given. */
  private get isStrict(): boolean {
    return this.context.settings.ending.atRefusal === "fail";
  }

  /** Whether the run was to wait for the replies on its last connection. -w0 and --send-only do not, nor -q 0 by itself. */
  private get wantsReplies(): boolean {
    const { atEndOfInput, quitAfter } = this.context.settings.ending;
    return this.isStrict || (atEndOfInput !== "close" && quitAfter !== 0);
  }

  private describeMissing({ status, ledger }: Connection): string | undefined {
    const { role, ending } = this.context.settings;
    const { totals } = this;
    const onLast = ledger.tookStdin ? (status.report?.unanswered ?? 0) : 0;
    // What an earlier connection left unanswered counts even under -q 0. Only -w0 and --send-only read no replies at all.
    const onEarlier = ending.atEndOfInput === "close" ? 0 : totals.unanswered - onLast;
    const ofScripts = status.report?.unansweredOfScripts ?? 0;
    const count = onEarlier + (this.wantsReplies ? onLast + ofScripts : 0);
    if (count === 0) return undefined;

    let why = "the connection ended before the server had answered every request";
    if (status.ending.took("awaiting-replies", "timeout"))
      why = `the server was silent for ${formatDuration(ending.stall.limitMs)}; -w waits longer`;
    else if (onEarlier === 0 && status.userLeft && ending.quitAfter)
      why = `-q ended the run after ${formatDuration(ending.quitAfter)}`;
    else if (reconnects(role)) why += ", and a request that it may have run is not sent again";

    const isExact = totals.exact && (ofScripts === 0 || status.report?.exact === true);
    return `${isExact ? "" : "at least "}${count} ${count === 1 ? "reply is" : "replies are"} missing: ${why}`;
  }

  /** Input that could not be counted has no number, but the server may have shown that it dropped it. */
  private describeDropped(): string | undefined {
    const { droppedAfter } = this.totals;
    if (droppedAfter === undefined || !this.wantsReplies) return undefined;
    if (droppedAfter === "") return "the server closed the connection without answering the rest of stdin";
    return `the server did not answer the rest of stdin after "${this.quote(droppedAfter)}"`;
  }

  private describeDoubt(): string | undefined {
    const { doubtful } = this.totals;
    if (doubtful === 0) return undefined;
    const connections = plural(doubtful, "connection");
    const why = this.totals.withheld
      ? `${connections} ended with requests on their way, which are not sent again`
      : `the peer reset ${connections}, and may not have read all that it had acknowledged`;
    return `some of stdin may have been lost: ${why}`;
  }

  /** What --fail has to say. `problem` is what else went wrong, if anything did. */
  private refusalFailure(problem: string | undefined): Failure | undefined {
    const { refused, firstRefusal = "", unreadReplies } = this.totals;
    if (!this.isStrict) return undefined;
    if (refused === 0) {
      if (problem || !unreadReplies) return undefined;
      return new Failure("--fail cannot tell whether a request was refused: the replies do not follow the protocol");
    }

    // The message about a refused body quotes that refusal itself.
    if (refused === 1 && problem && this.piped.refusedBody) return new Failure(problem, EXIT_SCRIPT);
    const first = `${refused === 1 ? "" : ", the first"} with "${this.quote(firstRefusal)}"`;
    const failure = new Failure(`the server refused ${plural(refused, "request")}${first}`, EXIT_SCRIPT);
    failure.details = problem === undefined ? undefined : [problem];
    return failure;
  }

  /** The ledger holds a reply's bytes as Latin-1. A server may repeat a password in it. */
  private quote(reply: string): string {
    const text = Buffer.from(reply, "latin1").toString();
    return this.context.redactor.text(text, 0, { everything: true }).slice(0, MAX_QUOTED_LENGTH);
  }

  /** Nothing is known to be lost, but confab may have left on a guess. If so, it says which. */
  private explainGuesses({ status, link, ledger }: Connection, stdinEnded: boolean): void {
    const { settings, alerts, events } = this.context;
    const { ending } = status;
    if (this.totals.givenUp > 0) {
      const connections = plural(this.totals.givenUp, "connection");
      alerts.warn(`confab gave up ${connections}, and the peer may not have read all that it had acknowledged`);
    }

    if (!stdinEnded && ending.took("goodbye", "idle") && !servesMany(settings.role) && !link.websocket) {
      const advice = isListener(settings.role) ? "-k keeps listening" : "-k waits for the end of stdin";
      const text = `the peer stopped sending while stdin was idle, so confab left without the rest of stdin; ${advice}`;
      // That is how every download ends in raw mode, so there it is said only under -v.
      if (settings.traffic.unit === "line") alerts.warn(text);
      else events.notice(text, 0, 1);
    }

    const leftSilentWebSocket = link.websocket !== undefined && ending.took("awaiting-quiet", "finished");
    const heardNothing = ledger.silentSinceLastWrite || !this.piped.losses.anyOffered;
    if (leftSilentWebSocket && heardNothing && settings.traffic.direction !== "send-only")
      alerts.warn(
        "confab left because stdin had ended and the server was silent for 2 s; -q TIME waits longer, and --no-shutdown stays connected",
      );
  }
}
