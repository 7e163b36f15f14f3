// The name by which we introduce ourselves to a mail server, in EHLO.
//
// RFC 5321, section 4.1.4, wants the client's full domain name, or else its address in brackets. Many servers refuse
// "localhost" from another machine.

import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import type { TargetSettings } from "../../../actor/settings.ts";
import { unmapped } from "../../../base/address.ts";
import type { Link } from "../../links/link.ts";

const LOOPBACK = /^(?:localhost\.?|127\.\d+\.\d+\.\d+|::1)$/i;
/** A name with a dot, other than those that only mean something on this machine or its own network. */
const FULL_NAME = /^(?!.*\.(?:local|localdomain|localhost)$)[a-z\d-]+(?:\.[a-z\d-]+)+$/i;

export function clientNameFor({ clientName, proxy, endpoint }: TargetSettings, { local, remote }: Link): string {
  if (clientName !== undefined) return clientName;
  // Behind a proxy, the socket's peer is that proxy.
  const server = unmapped(proxy ? endpoint.address.host : remote.host);
  const ownAddress = unmapped(local.host).replace(/%.*/, "");
  // A server on loopback may be a mock, whose recorded script expects "EHLO localhost" on whichever machine it runs.
  if (LOOPBACK.test(server) || !isIP(ownAddress)) return "localhost";
  return fullName() ?? (isIP(ownAddress) === 6 ? `[IPv6:${ownAddress}]` : `[${ownAddress}]`);
}

/** As `hostname -f` finds it on most machines: the host's own name, or the first name on its line of /etc/hosts. */
function fullName(): string | undefined {
  const name = hostname();
  const namesOnLine = hostsLines().map((line) => line.replace(/#.*/, "").trim().split(/\s+/).slice(1));
  const canonical = namesOnLine.find((names) => names.includes(name))?.[0] ?? "";
  return [name, canonical].find((each) => FULL_NAME.test(each) && !isIP(each));
}

function hostsLines(): string[] {
  try {
    return readFileSync("/etc/hosts", "utf8").split("\n");
  } catch {
    return [];
  }
}
