import type { FeedEvent } from "../actor/events.ts";
import type { FeedReader } from "../actor/feed.ts";
import type { Settings } from "../actor/settings.ts";
import type { Diagnostics } from "../output/diagnostics.ts";
import { levelAt } from "../output/diagnostics.ts";
import { describe } from "../output/render.ts";
import { stdout } from "../output/stdio.ts";
import type { Display } from "./screen.ts";

/** Raw mode: the peer's bytes go to stdout untouched, and all else to stderr. */
export class RawDisplay implements Display {
  private readonly done = Promise.withResolvers<void>();
  readonly drained = this.done.promise;
  private writing = false;

  constructor(
    private readonly settings: Settings,
    private readonly inbox: FeedReader,
    private readonly diagnostics: Diagnostics,
  ) {}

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

  /** There is no backlog to skip. */
  skipRest(): void {}

  private async show(event: FeedEvent): Promise<void> {
    if ("bytes" in event) return stdout.write(event.bytes);
    if (event.kind === "certificates") return stdout.write(event.pem);
    if (event.kind === "output-end") return stdout.close();
    const text = describe(event);
    if (!text) return;
    if (event.kind === "error") {
      // Under -z the exit code is the answer, and a client's failure is no failure of the listener.
      const failsRun = this.settings.service.kind !== "probe" && event.conn === 0 && !event.quiet;
      return this.diagnostics.say(failsRun ? "error" : "fail", text, { ncatText: event.ncatText });
    }
    const ncatText = event.kind === "connection-complete" ? `${text}.` : text;
    this.diagnostics.say(levelAt(event.kind === "notice" ? event.verbosity : 1), text, { ncatText });
  }
}
