import type { Chunk } from "../../wire/incoming.ts";
import { protocolNamed } from "../../wire/protocols/index.ts";
import { ReplyCounter } from "../../wire/protocols/reply-counter.ts";
import type { Context } from "../context.ts";

const MAX_DEFERRED = 1000;

/**
 * Keeps what confab sends by itself, such as a heartbeat, out of the middle of a request, where it would become a
 * part of a mail's text or of a value. It is sent when that request is whole.
 */
export class RequestTracker {
  /** A heartbeat that falls due twice is sent once. */
  private readonly deferred = new Set<Chunk | string>();

  private constructor(
    private readonly counter: ReplyCounter,
    private readonly send: (data: Chunk | string) => void,
    private readonly alerts: Context["alerts"],
  ) {}

  /** Only a client that sends by itself, and whose protocol says where a request ends, has any. */
  static of({ settings, alerts }: Context, send: (data: Chunk | string) => void): RequestTracker | undefined {
    const { counting, replies = [] } = protocolNamed(settings.protocol) ?? {};
    const interjects = settings.heartbeats.length + replies.length > 0 || settings.ping !== undefined;
    if (!counting || !interjects || settings.listen || settings.endpoint.datagrams || settings.websocket)
      return undefined;
    return new RequestTracker(new ReplyCounter(counting), send, alerts);
  }

  /** The server has good reason to be silent, as it waits for the rest of a request. */
  get serverWaits(): boolean {
    return this.counter.midRequest === "our turn";
  }

  /** Returns whether it has taken the data, to send later. */
  defer(data: Chunk | string): boolean {
    if (!this.counter.midRequest) return false;
    if (this.deferred.size < MAX_DEFERRED) this.deferred.add(data);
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
    for (const data of this.deferred) {
      if (this.counter.midRequest) return;
      this.deferred.delete(data);
      this.send(data);
    }
  }
}
