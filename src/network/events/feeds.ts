import { Feed, Tally } from "../../actor/feed.ts";
import type { FromNetwork, NetworkStart, Post } from "../../actor/messages.ts";
import type { Alerts } from "./alerts.ts";
import { Backpressure } from "./backpressure.ts";

/** The feeds to the screen and to the transcript, and the backpressure that they make together. */
export class Feeds {
  readonly screen: Feed;
  readonly transcript: Feed | undefined;
  readonly backpressure: Backpressure;

  constructor(
    { settings, screenTally, transcript }: NetworkStart,
    private readonly showsLines: boolean,
    post: Post<FromNetwork>,
    private readonly alerts: Alerts,
  ) {
    const changed = (): void => this.checkPressure();
    this.backpressure = new Backpressure(showsLines || transcript !== undefined);
    // A raw stream slows down with its reader, so it gets no backlog.
    this.screen = new Feed(post, new Tally(screenTally), showsLines ? settings.maxBacklog : 0, changed);
    if (!transcript) return;
    const { port, tally } = transcript;
    const feed = new Feed((message) => port.postMessage(message), new Tally(tally), settings.maxBacklog, changed);
    port.addEventListener("message", () => feed.credited());
    port.start();
    this.transcript = feed;
  }

  end(): void {
    this.screen.end();
    this.transcript?.end();
  }

  private checkPressure(): void {
    const screen = this.screen.pressure;
    const transcript = this.transcript?.pressure;
    if (screen?.warning && this.showsLines)
      this.alerts.warnRarely(`paused reading until the screen catches up: ${screen.warning}`);
    if (transcript?.warning)
      this.alerts.warnRarely(`paused reading until the transcript catches up: ${transcript.warning}`);
    this.backpressure.set(Boolean(screen || transcript));
  }
}
