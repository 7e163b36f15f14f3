// What every part of the network worker shares, and how it is put together at the start of a run.
//
// Most functions need only a few of these members, and then their signatures name just those.

import type { FromNetwork, NetworkStart, Post, StdinKind } from "../actor/messages.ts";
import { frozen, isListener, reconnects, type Settings } from "../actor/settings.ts";
import { type Codec, loadCodec } from "../text/encoding.ts";
import { chooseFraming, type Framing } from "../wire/framing.ts";
import type { LedgerOptions } from "../wire/ledger.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import { Redactor } from "../wire/secrets/redactor.ts";
import { Alerts } from "./events/alerts.ts";
import { Clock } from "./events/clock.ts";
import { EventLog } from "./events/event-log.ts";
import { type Backpressure, Feeds, RawOutput } from "./events/feeds.ts";

export interface Context {
  settings: Settings;
  /** The encoding of the traffic. */
  codec: Codec;
  /** How what is sent is converted and cut into writes. */
  framing: Framing;
  /** What each connection's ledger has to keep track of. */
  ledgerOptions: LedgerOptions;
  /** Masks secrets. */
  redactor: Redactor;
  /** Takes all that happens, in order, to the screen and the transcript. */
  events: EventLog;
  /** Takes warnings to the user at once, ahead of the events. */
  alerts: Alerts;
  /** Says when the screen or the disk is so far behind that the sockets must pause. */
  backpressure: Backpressure;
  /** The clock for judging peers. It stands still under backpressure. */
  clock: Clock;
  /** stdout, in raw mode. */
  rawOutput: RawOutput;
  /** Sends the terminal a message, behind the events so far if it has room for them. */
  toTerminal: Post<FromNetwork>;
}

export async function createContext(
  start: NetworkStart,
  post: Post<FromNetwork>,
): Promise<{ context: Context; feeds: Feeds }> {
  // The copy that crosses to a worker is no longer frozen.
  const settings = frozen(start.settings);
  const { traffic, target } = settings;
  const codec = await loadCodec(traffic.encoding);
  const paced = traffic.pace !== undefined;
  const framing = chooseFraming({ ...traffic, paced, textMessages: target.websocket?.text === true }, codec);

  const showsLines = traffic.unit === "line";
  const redactor = new Redactor(settings.secrets.given, codec);
  const alerts = new Alerts(post, redactor);
  const feeds = new Feeds(start, showsLines, post, alerts);
  const clock = new Clock();
  feeds.backpressure.watch((paused) => clock.setStopped(paused));

  const context: Context = {
    settings,
    codec,
    framing,
    ledgerOptions: ledgerOptionsOf(settings, start.stdin, framing),
    redactor,
    events: new EventLog(settings, feeds, showsLines, redactor),
    alerts,
    backpressure: feeds.backpressure,
    clock,
    rawOutput: new RawOutput(feeds.screen, redactor, start.directOutput),
    toTerminal: (message) => {
      feeds.screen.deliver();
      post(message);
    },
  };
  return { context, feeds };
}

/** To follow a protocol's requests and replies takes time, so that is done only where the run has a use for it. */
function ledgerOptionsOf(
  { role, service, traffic, ending, target }: Settings,
  stdin: StdinKind,
  framing: Framing,
): LedgerOptions {
  const protocol = protocolNamed(traffic.protocol);
  const conversation = service.kind === "conversation" ? service : undefined;
  const canFollow = conversation !== undefined && !isListener(role) && traffic.carrier === "stream";

  const waitsForReplies = stdin !== "prompt" && stdin !== "unused" && ending.atEndOfInput !== "close";
  // A line of confab's own must not land inside a request, and a new connection must not begin inside one.
  const { heartbeats = [], ping } = conversation?.keepAlive ?? {};
  const sendsOwnLines = heartbeats.length > 0 || ping !== undefined || Boolean(protocol?.replies.length);
  // The reply to a STARTTLS can be told from others only by following all the requests.
  const mayStartTls = protocol?.starttls !== undefined && target.tls.start === "on-request" && stdin !== "unused";
  const needsBoundaries = sendsOwnLines || reconnects(role) || mayStartTls;

  return {
    counting: canFollow && (waitsForReplies || needsBoundaries) ? protocol?.counting : undefined,
    takesTurns: waitsForReplies && stdin !== "terminal",
    uncountedStarttls: canFollow && mayStartTls ? protocol?.starttls?.uncounted?.request : undefined,
    wantsRefusals: ending.atRefusal === "fail",
    resends: reconnects(role),
    lineEnd: framing.unit === "line" ? framing.lineEnd : undefined,
  };
}
