// A service is what a run does with each of its connections: talk with the user, run a child process, relay between
// clients, or act as a proxy. The code that makes the connections, a client or a listener, knows it only by this type.

import type { Failure } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";

/**
 * Serves one connection, by giving it a consumer: the object that gets what the connection receives.
 *
 * The result is a failure of the service's own work, such as output that was not delivered. A failure of the
 * connection is reported apart from that, by `connection.closed`. So a service that can have no failure of its own may
 * resolve while the connection is still open.
 */
export type Service = (connection: Connection) => Promise<Failure | undefined>;
