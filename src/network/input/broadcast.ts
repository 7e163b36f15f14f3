import { Failure } from "../../base/failure.ts";
import type { Peer } from "../connection/connection.ts";

/** How long a congested peer may keep the others waiting before it is dropped. */
const CATCH_UP_MS = 1000;

/** The peers that get what is typed, piped or relayed. */
export class Audience {
  readonly peers = new Set<Peer>();
  private readonly awaitingJoin = new Set<() => void>();
  private readonly catchingUp = new Map<Peer, Promise<void>>();

  join(peer: Peer): void {
    this.peers.add(peer);
    peer.onClose(() => this.peers.delete(peer));
    for (const wake of this.awaitingJoin) wake();
    this.awaitingJoin.clear();
  }

  listeners(except?: Peer): Peer[] {
    return [...this.peers].filter((peer) => peer !== except && peer.writable);
  }

  async someone(): Promise<void> {
    while (this.listeners().length === 0) await new Promise<void>((resolve) => this.awaitingJoin.add(resolve));
  }

  /** Resolves when the fastest peer has taken the bytes, so that the sender goes at its pace. */
  async send(bytes: Buffer, except?: Peer, lost?: (tail: number, peer: Peer) => void): Promise<void> {
    const listeners = this.listeners(except);
    if (listeners.length === 0) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    // A newcomer is not to wait for a stuck peer that was alone until now.
    this.awaitingJoin.add(resolve);
    for (const peer of listeners) peer.write(bytes, { done: resolve, lost: lost && ((tail) => lost(tail, peer)) });
    await promise;
    this.awaitingJoin.delete(resolve);
    await Promise.all(listeners.filter((peer) => peer.congested).map((peer) => this.catchUp(peer)));
  }

  private catchUp(peer: Peer): Promise<void> {
    const wait = this.catchingUp.get(peer) ?? this.waitOrDrop(peer).finally(() => this.catchingUp.delete(peer));
    this.catchingUp.set(peer, wait);
    return wait;
  }

  private async waitOrDrop(peer: Peer): Promise<void> {
    const target = peer.outbox.queued / 2;
    const deadline = performance.now() + CATCH_UP_MS;
    while (peer.outbox.queued > target && (await peer.wait(10))) {
      if (performance.now() > deadline) peer.fail(new Failure("dropped a client that read too slowly for the others"));
    }
  }
}
