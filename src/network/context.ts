import type { FromNetwork, NetworkStart, Post, StdinKind } from "../actor/messages.ts";
import type { Settings } from "../actor/settings.ts";
import { frozen, isListener } from "../actor/settings.ts";
import type { Codec } from "../text/encoding.ts";
import { loadCodec } from "../text/encoding.ts";
import type { Framing } from "../wire/framing.ts";
import { chooseFraming } from "../wire/framing.ts";
import { protocolNamed } from "../wire/protocols/index.ts";
import type { Counting } from "../wire/protocols/reply-counter.ts";
import { Redactor } from "../wire/secrets/redactor.ts";
import { Alerts } from "./events/alerts.ts";
import { Clock } from "./events/clock.ts";
import { EventLog } from "./events/event-log.ts";
import type { Backpressure } from "./events/feeds.ts";
import { Feeds, RawOutput } from "./events/feeds.ts";

/** What every part of the network worker shares. */
export interface Context {
  settings: Settings;
  codec: Codec;
  framing: Framing;
  /** How to count the replies that a server owes, where the run has a use for that. */
  counting: Counting | undefined;
  redactor: Redactor;
  events: EventLog;
  alerts: Alerts;
  backpressure: Backpressure;
  /** It stands still under backpressure. */
  clock: Clock;
  rawOutput: RawOutput;
  /** Sends the terminal a message, behind the events so far if it has room for them. */
  toTerminal: Post<FromNetwork>;
}

/** Only a client whose requests come from stdin has, and only if it means to wait for the replies. */
function countsReplies({ role, service, traffic, ending }: Settings, stdin: StdinKind): boolean {
  const waits = service.kind === "conversation" && ending.atEndOfInput !== "close";
  return !isListener(role) && traffic.carrier === "stream" && waits && stdin !== "prompt" && stdin !== "unused";
}

export async function createContext(
  start: NetworkStart,
  post: Post<FromNetwork>,
): Promise<{ context: Context; feeds: Feeds }> {
  // The copy that crosses to a worker is no longer frozen.
  const settings = frozen(start.settings);
  const codec = await loadCodec(settings.traffic.encoding);
  const paced = settings.traffic.lineDelay !== undefined;
  const framing = chooseFraming(
    { ...settings.traffic, paced, textMessages: settings.target.websocket?.text === true },
    codec,
  );
  const showsLines = framing.unit === "line";
  const redactor = new Redactor(settings.secrets.given, codec);
  const alerts = new Alerts(post, redactor);
  const feeds = new Feeds(start, showsLines, post, alerts);
  const clock = new Clock();
  feeds.backpressure.watch((paused) => clock.setStopped(paused));
  const context: Context = {
    clock,
    settings,
    codec,
    framing,
    counting: countsReplies(settings, start.stdin) ? protocolNamed(settings.traffic.protocol)?.counting : undefined,
    alerts,
    events: new EventLog(settings, feeds, showsLines, redactor),
    redactor,
    backpressure: feeds.backpressure,
    rawOutput: new RawOutput(feeds.screen, redactor, start.directOutput),
    toTerminal: (message) => {
      feeds.screen.deliver();
      post(message);
    },
  };
  return { context, feeds };
}
