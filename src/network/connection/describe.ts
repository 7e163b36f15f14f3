import { formatAddress } from "../../base/address.ts";
import { formatDuration, formatSize, plural } from "../../base/units.ts";
import { describeSession } from "../links/tls/explain.ts";
import type { Connection } from "./connection.ts";

export function statusText(connections: Connection[], listening: boolean): string {
  const lines = connections.flatMap((connection) => describeOne(connection, listening));
  return lines.join("\n") || (listening ? "Listening, with no client" : "Not connected");
}

function describeOne({ link, id, status }: Connection, listening: boolean): string[] {
  const { openedAt, bytes, lines: counts } = status;
  const [remote, local] = [formatAddress(link.remote), formatAddress(link.local) || "an unnamed socket"];
  const ends = listening ? `Connection from ${remote} to ${local}` : `Connected to ${remote} from ${local}`;
  const traffic = (lines: number, size: number): string => `${plural(lines, "line")} (${formatSize(size)})`;
  const lines = [
    `${ends}, up ${formatDuration(Date.now() - openedAt)}`,
    `Received ${traffic(counts.recv, bytes.received)}, sent ${traffic(counts.send, bytes.sent)}`,
    ...(link.tls ? describeSession(link.tls) : ["Plaintext: no TLS"]),
  ];
  return id ? lines.map((line) => `[${id}] ${line}`) : lines;
}
