import { formatAddress } from "../wire/address.ts";
import { formatDuration, formatSize, plural } from "../wire/units.ts";
import type { Peer } from "./peer.ts";

export function describePeer({ link, conn, openedAt, bytes, log }: Peer): string[] {
  const traffic = (lines: number | undefined, size: number): string =>
    `${plural(lines ?? 0, "line")} (${formatSize(size)})`;
  const lines = [
    `Connected to ${formatAddress(link.remote)} from ${formatAddress(link.local) || "an unnamed socket"}, up ${formatDuration(Date.now() - openedAt)}`,
    `Received ${traffic(log?.counts.received, bytes.received)}, sent ${traffic(log?.counts.sent, bytes.sent)}`,
    ...(link.security?.() ?? ["Plaintext: no TLS"]),
  ];
  return conn ? lines.map((line) => `[${conn}] ${line}`) : lines;
}
