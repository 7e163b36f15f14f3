import { Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";

/** How long a congested peer may keep the others waiting before it is dropped. */
const CATCH_UP_MS = 1000;

/** The peers that get what is typed, piped or relayed. */
export class Broadcast {
  readonly connections = new Set<Connection>();
  private readonly awaitingJoin = new Set<() => void>();
  private readonly catchingUp = new Map<Connection, Promise<void>>();

  join(connection: Connection): void {
    this.connections.add(connection);
    connection.scope.onClose(() => this.connections.delete(connection));
    for (const wake of this.awaitingJoin) wake();
    this.awaitingJoin.clear();
  }

  recipients(except?: Connection): Connection[] {
    return [...this.connections].filter((connection) => connection !== except && connection.status.writable);
  }

  async someone(): Promise<void> {
    while (this.recipients().length === 0) await new Promise<void>((resolve) => this.awaitingJoin.add(resolve));
  }

  /** Resolves when the fastest peer has taken the bytes, so that the sender goes at its pace. */
  async send(bytes: Buffer, except?: Connection, lost?: (tail: number, connection: Connection) => void): Promise<void> {
    const recipients = this.recipients(except);
    if (recipients.length === 0) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    // A newcomer is not to wait for a stuck peer that was alone until now.
    this.awaitingJoin.add(resolve);
    for (const connection of recipients)
      connection.send(bytes, { done: resolve, lost: lost && ((tail) => lost(tail, connection)) });
    await promise;
    this.awaitingJoin.delete(resolve);
    await Promise.all(
      recipients.filter((connection) => connection.status.congested).map((connection) => this.catchUp(connection)),
    );
  }

  private catchUp(connection: Connection): Promise<void> {
    const wait =
      this.catchingUp.get(connection) ?? this.waitOrDrop(connection).finally(() => this.catchingUp.delete(connection));
    this.catchingUp.set(connection, wait);
    return wait;
  }

  private async waitOrDrop(connection: Connection): Promise<void> {
    const target = connection.status.outbox.queued / 2;
    const cancel = connection.scope.after(CATCH_UP_MS, () => {
      if (connection.status.outbox.queued > target)
        connection.fail(new Failure("dropped a client that read too slowly for the others"));
    });
    while (connection.status.outbox.queued > target && connection.status.open) await connection.scope.sleep(10);
    cancel();
  }
}

/** Spaces sent lines out under --delay. */
export class LineDelay {
  private nextAt = 0;

  constructor(private readonly delayMs = 0) {}

  /** Returns how long the next line must wait. */
  nextWait(): number {
    const start = Math.max(performance.now(), this.nextAt);
    this.nextAt = start + this.delayMs;
    return Math.max(0, start - performance.now());
  }
}
