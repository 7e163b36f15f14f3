import { formatAddress } from "../../base/address.ts";
import { formatDuration, formatSize, plural } from "../../base/units.ts";
import { describeSession } from "../links/tls/explain.ts";
import type { Connection } from "./connection.ts";

export function statusText(connections: Connection[], listening: boolean): string {
  const lines = connections.flatMap((connection) => describeOne(connection, listening));
  return lines.join("\n") || (listening ? "Listening, with no client" : "Not connected");
}

function describeOne({ link, conn, openedAt, bytes, log }: Connection, listening: boolean): string[] {
  const [remote, local] = [formatAddress(link.remote), formatAddress(link.local) || "an unnamed socket"];
  const ends = listening ? `Connection from ${remote} to ${local}` : `Connected to ${remote} from ${local}`;
  const traffic = (lines: number | undefined, size: number): string =>
    `${plural(lines ?? 0, "line")} (${formatSize(size)})`;
  const lines = [
    `${ends}, up ${formatDuration(Date.now() - openedAt)}`,
    `Received ${traffic(log?.counts.received, bytes.received)}, sent ${traffic(log?.counts.sent, bytes.sent)}`,
    ...(link.security ? describeSession(link.security) : ["Plaintext: no TLS"]),
  ];
  return conn ? lines.map((line) => `[${conn}] ${line}`) : lines;
}
