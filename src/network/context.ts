import type { Settings } from "../actor/settings.ts";
import type { Failure } from "../base/failure.ts";
import type { Codec } from "../text/encoding.ts";
import type { Framing } from "../wire/framing.ts";
import type { Peer } from "./connection/connection.ts";
import type { Hub } from "./events/event-log.ts";

/** What every part of the network worker shares. */
export interface Context {
  settings: Settings;
  codec: Codec;
  framing: Framing;
  hub: Hub;
}

/**
 * Consumes connections. It sets the peer's handlers and starts it; the connection lasts until `peer.closed`.
 * It resolves when its own work is over too, with a failure if some of that work was not delivered.
 */
export type Service = (peer: Peer) => Promise<Failure | undefined>;

/** Produces connections: the client, or the server. */
export interface Role {
  /** Resolves with the exit code. */
  run(): Promise<number>;
  stop(): void;
  reconnect(): void;
  peers(): Peer[];
}
