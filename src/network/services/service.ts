import type { Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";

/**
 * Serves one connection: hands it to a consumer, and resolves when the connection and its own work are both over.
 * The result is a failure if some of that work was not delivered.
 */
export type Service = (connection: Connection) => Promise<Failure | undefined>;
