// Sends the same bytes to every connected peer. A client has one such peer, and a listener with -k can have many.
//
// The sender goes at the pace of the fastest peer, so that one stuck client does not hold up the rest. A peer that falls
// too far behind gets a moment to catch up, and is then dropped.

import { Failure } from "../../base/failure.ts";
import type { Owner } from "../../wire/ledger.ts";
import type { Connection } from "../connection/connection.ts";

/** How long a congested peer may keep the others waiting before it is dropped. */
const CATCH_UP_MS = 1000;
/** How often its queue is looked at meanwhile. */
const CATCH_UP_POLL_MS = 10;

interface BroadcastOptions {
  owner?: Owner;
  /** The peer that the bytes came from, which does not get them back. */
  except?: Connection;
  /** Called for each peer that ends without having acknowledged the last `tail` bytes. */
  lost?: (tail: number, connection: Connection) => void;
}

/** The peers that get what is typed, piped or relayed. */
export class Broadcast {
  readonly connections = new Set<Connection>();
  private readonly awaitingJoin = new Set<() => void>();
  private readonly catchingUp = new Map<Connection, Promise<void>>();

  join(connection: Connection): void {
    this.connections.add(connection);
    connection.scope.onClose(() => this.connections.delete(connection));
    this.wake();
  }

  /** Lets a sender that waits for a recipient look again. */
  wake(): void {
    for (const wake of this.awaitingJoin) wake();
    this.awaitingJoin.clear();
  }

  /** The peers that can be written to now. */
  recipients(except?: Connection): Connection[] {
    return [...this.connections].filter((connection) => connection !== except && connection.status.writable);
  }

  /** Resolves once there is a recipient. */
  async someone(): Promise<void> {
    while (this.recipients().length === 0) await new Promise<void>((resolve) => this.awaitingJoin.add(resolve));
  }

  /** Resolves when the fastest peer has taken the bytes, and no peer is congested. */
  async send(bytes: Buffer, { owner, except, lost }: BroadcastOptions = {}): Promise<void> {
    const recipients = this.recipients(except);
    if (recipients.length === 0) return;

    const taken = Promise.withResolvers<void>();
    // If the only peer so far is stuck, a newcomer must not have to wait for it.
    this.awaitingJoin.add(taken.resolve);
    for (const connection of recipients)
      connection.send(bytes, { owner, done: taken.resolve, lost: lost && ((tail) => lost(tail, connection)) });
    await taken.promise;
    this.awaitingJoin.delete(taken.resolve);

    const congested = recipients.filter((connection) => connection.status.congested);
    await Promise.all(congested.map((connection) => this.catchUp(connection)));
  }

  /** A broker has many senders, and they all share one wait for each slow peer. */
  private catchUp(connection: Connection): Promise<void> {
    const wait =
      this.catchingUp.get(connection) ?? this.waitOrDrop(connection).finally(() => this.catchingUp.delete(connection));
    this.catchingUp.set(connection, wait);
    return wait;
  }

  /** A peer has caught up once it has taken half of what was queued for it. */
  private async waitOrDrop(connection: Connection): Promise<void> {
    const { status, scope } = connection;
    const target = status.queuedBytes / 2;
    const cancel = scope.after(CATCH_UP_MS, () => {
      if (status.queuedBytes > target)
        connection.fail(new Failure("dropped a client that read too slowly for the others"));
    });
    while (status.queuedBytes > target && status.open) await scope.sleep(CATCH_UP_POLL_MS);
    cancel();
  }
}
