// The display of raw mode, where confab is a plain pipe, as nc is. The peer's bytes go to stdout untouched, and what
// confab has to say goes to stderr.

import type { FeedEvent } from "../actor/events.ts";
import type { FeedReader } from "../actor/feed.ts";
import type { Settings } from "../actor/settings.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { levelAt } from "../output/diagnostics.ts";
import { describe } from "../output/render.ts";
import { stdout } from "../output/stdio.ts";
import type { Display } from "./screen.ts";

/** Writes the events of the screen's feed, one at a time and in order. */
export class RawDisplay implements Display {
  private readonly done = Promise.withResolvers<void>();
  readonly drained = this.done.promise;
  private writing = false;

  constructor(
    private readonly settings: Settings,
    private readonly inbox: FeedReader,
    private readonly diagnostics: Diagnostics,
  ) {}

  /** Writes events until there are none left. If that is under way already, it does nothing. */
  async wake(): Promise<void> {
    if (this.writing) return;
    this.writing = true;
    for (let event = this.inbox.peek(); event; event = this.inbox.peek()) {
      await this.show(event);
      this.inbox.advance();
    }
    this.writing = false;
    if (this.inbox.exhausted) this.done.resolve();
  }

  tell(text: string): void {
    this.diagnostics.say("warn", text);
  }

  /** Raw output is data, and not a view of it, so none of it is ever skipped. */
  skipRest(): void {}

  private async show(event: FeedEvent): Promise<void> {
    if ("bytes" in event) return stdout.write(event.bytes);
    if (event.kind === "certificates") return stdout.write(event.pem);
    if (event.kind === "output-end") return stdout.close();

    if (event.kind === "journal" && !stdout.isTerminal) return this.diagnostics.say("error", event.text);

    const text = describe(event);
    if (!text) return;
    if (event.kind === "error") {
      // Only an error that fails the run is always shown. Under -z the exit code is the answer, and the failure of one
      // of a listener's clients, which are numbered from 1, is no failure of the listener.
      const failsRun = this.settings.service.kind !== "probe" && event.conn === 0 && !event.quiet;
      return this.diagnostics.say(failsRun ? "error" : "fail", text, { ncatText: event.ncatText });
    }

    // Ncat ends this one message with a full stop.
    const ncatText = event.kind === "connection-complete" ? `${text}.` : text;
    this.diagnostics.say(levelAt(event.kind === "notice" ? event.verbosity : 1), text, { ncatText });
  }
}
