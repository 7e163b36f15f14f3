import { isListener, reconnects } from "../../actor/settings.ts";
import type { Chunk } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import type { Counting } from "../../wire/protocols/reply-counter.ts";
import { ReplyCounter } from "../../wire/protocols/reply-counter.ts";
import type { Context } from "../context.ts";

const MAX_DEFERRED = 1000;

/**
 * Knows when a request is half sent. A line that confab sent by itself then would become a part of a mail's text or
 * of a value, and on another connection the request's rest would be taken for commands.
 */
export class RequestTracker {
  private readonly counter: ReplyCounter;
  private readonly deferred: (Chunk | string)[] = [];

  private constructor(
    private readonly counting: Counting,
    private readonly send: (data: Chunk | string) => void,
    private readonly alerts: Context["alerts"],
  ) {
    this.counter = new ReplyCounter(counting);
  }

  /** Only a client has one, if its protocol says where a request ends and the run has a use for that. */
  static of({ settings, alerts }: Context, send: (data: Chunk | string) => void): RequestTracker | undefined {
    const { traffic, service, role } = settings;
    const { heartbeats = [], ping } = service.kind === "conversation" ? service.keepAlive : {};
    const { counting, replies = [] } = protocolNamed(traffic.protocol) ?? {};
    const needed = heartbeats.length + replies.length > 0 || ping !== undefined || reconnects(role);
    const isStreamClient = !isListener(role) && traffic.carrier === "stream";
    return counting && needed && isStreamClient ? new RequestTracker(counting, send, alerts) : undefined;
  }

  /** What comes next makes sense only on this connection. */
  get unfinished(): boolean {
    return this.halfSent || this.counter.inTransaction;
  }

  private get halfSent(): boolean {
    const { midRequest } = this.counter;
    return midRequest !== undefined && midRequest !== "idle";
  }

  /** Whether some request so far has been more than one line. */
  get anyHadParts(): boolean {
    return this.counter.anyHadParts;
  }

  /** Whether this line would break into a request, and if so, who has yet to go on with that. */
  inTheWayOf(line: string): ReplyCounter["midRequest"] {
    const { midRequest } = this.counter;
    return midRequest === "idle" && this.counting.endsIdle?.test(line) ? undefined : midRequest;
  }

  /** Returns whether it has taken the data, to send once the request is whole. */
  defer(data: Chunk | string): boolean {
    if (!this.halfSent) return false;
    if (this.deferred.length < MAX_DEFERRED) this.deferred.push(data);
    else this.alerts.warnRarely("a request is still half sent: automatic replies are not being sent");
    return true;
  }

  sent(bytes: Buffer): void {
    this.counter.sent(bytes);
  }

  received(bytes: Buffer): void {
    if (!this.counter.spent) this.counter.received(bytes);
    this.flush();
  }

  flush(): void {
    if (this.deferred.length > 0 && !this.halfSent) for (const data of this.deferred.splice(0)) this.send(data);
  }
}
