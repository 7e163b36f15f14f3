import type { Connection } from "../connection/connection.ts";

/** Makes connections: a client, a listener, or a series of clients. */
export interface Role {
  /** Resolves with the exit code. */
  run(): Promise<number>;
  stop(): void;
  reconnect(): void;
  connections(): Connection[];
}
