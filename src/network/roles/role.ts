import type { Peer } from "../connection/connection.ts";

/** Makes connections: a client, a listener, or a series of clients. */
export interface Role {
  /** Resolves with the exit code. */
  run(): Promise<number>;
  stop(): void;
  reconnect(): void;
  peers(): Peer[];
}
