// Reads a port on the command line, which may be a number, the name of a service such as imap, or a range.

import { readFileSync } from "node:fs";
import { integer } from "./values.ts";

const MAX_PORT = 65535;

/** The common services, for a machine whose /etc/services is missing or lacks them. They count for TCP and UDP alike. */
const WELL_KNOWN_PORTS = new Map(
  Object.entries({
    ftp: 21,
    ssh: 22,
    telnet: 23,
    smtp: 25,
    domain: 53,
    http: 80,
    www: 80,
    pop3: 110,
    nntp: 119,
    ntp: 123,
    imap: 143,
    imap2: 143,
    snmp: 161,
    ldap: 389,
    https: 443,
    submissions: 465,
    smtps: 465,
    syslog: 514,
    nntps: 563,
    submission: 587,
    ldaps: 636,
    ftps: 990,
    imaps: 993,
    pop3s: 995,
    mysql: 3306,
    postgresql: 5432,
    redis: 6379,
    irc: 194,
    ircd: 6667,
    "ircs-u": 6697,
    "http-alt": 8080,
  }),
);

/** Makes a parser of one port. `min` is 0 where that may stand for "any free port", and otherwise 1. */
export function port(min: number, transport: "tcp" | "udp"): (text: string) => number {
  return (text) => {
    // The name of a service may begin with a digit, as 9pfs does.
    const isName = /^[a-z]|^\d\w*[a-z]/i.test(text);
    if (!isName) return integer(min, MAX_PORT)(text);

    const name = text.toLowerCase();
    const number = portInServicesFile(name, transport) ?? WELL_KNOWN_PORTS.get(name);
    if (number === undefined) throw new Error("expected a number, or the name of a service such as imap");
    return number;
  };
}

/** Makes a parser of one port or a range such as 20-25, out of a parser of one port. A range may be written backwards. */
export function portRange(parsePort: (text: string) => number): (text: string) => number[] {
  return (text) => {
    if (!/^\d+-\d+$/.test(text)) return [parsePort(text)];

    const ends = text.split("-").map(parsePort);
    const low = Math.min(...ends);
    const high = Math.max(...ends);
    // A vsock port has 32 bits, so such a range could be too long to list.
    if (high - low > MAX_PORT) throw new Error("expected a range of 65536 ports at most");
    return Array.from({ length: high - low + 1 }, (_, index) => low + index);
  };
}

/** Each line of the file is "NAME PORT/TRANSPORT ALIAS...", and may end in a comment. */
function portInServicesFile(service: string, transport: string): number | undefined {
  for (const line of readServicesFile().split("\n")) {
    const [name, portAndTransport = "", ...aliases] = line.replace(/#.*/, "").trim().split(/\s+/);
    const [number, lineTransport = transport] = portAndTransport.split("/");
    if (lineTransport === transport && [name, ...aliases].includes(service)) return Number(number);
  }
  return undefined;
}

function readServicesFile(): string {
  try {
    return readFileSync("/etc/services", "latin1");
  } catch {
    return "";
  }
}
