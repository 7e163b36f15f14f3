// A host name may stand for several addresses, of IPv4 and IPv6. This file resolves names, and decides which of the
// addresses a client tries and a listener binds. TCP, UDP and SCTP share it, and each supplies the socket.

import { isIP } from "node:net";
import type { Endpoint, Personality, Settings } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { EXIT_LOCAL, errorCode, Failure } from "../../../base/failure.ts";
import type { EventLog } from "../../events/event-log.ts";
import type { Link, Listener } from "../link.ts";

/** How long an address has to itself before the next is tried beside it. RFC 8305, section 5, recommends this. */
const HEAD_START_MS = 250;
/** The errors of a bind on a machine that lacks the address's IP version. */
const FAMILY_MISSING = ["EAFNOSUPPORT", "EADDRNOTAVAIL"];
/** The hosts that mean "every address of this machine". */
const WILDCARD = { ipv4: "0.0.0.0", ipv6: "::" };

/** Where a transport makes the remarks that -vv shows. */
export type Notices = Pick<EventLog, "notice">;

/** What dialling a host needs of its caller. */
export interface DialContext {
  settings: Pick<Settings, "personality">;
  events: Notices;
}

/** Connects to one IP address. `source` is the local address that -s and -p ask for. Its host may be empty. */
export type ConnectToAddress = (
  target: Required<Address>,
  source: Address | undefined,
  signal: AbortSignal,
) => Promise<Link>;

/** Whether an IP address, already known to be one, is of IPv6. */
export function isIpv6(ip: string): boolean {
  return ip.includes(":");
}

/** The host that means "every address of this machine", in the same IP version as `ip`. */
export function wildcardLike(ip: string): string {
  return isIpv6(ip) ? WILDCARD.ipv6 : WILDCARD.ipv4;
}

/** Tries every address of the endpoint's host, and keeps the first link that connects. */
export async function dialAny(
  endpoint: Endpoint,
  { settings, events }: DialContext,
  signal: AbortSignal,
  connect: ConnectToAddress,
): Promise<Link> {
  const { hosts, source } = await resolveEnds(endpoint, settings.personality);
  const port = endpoint.address.port ?? 0;

  return firstToConnect(hosts, signal, (host, attemptSignal) => {
    events.notice(`Trying ${host} ...`, 0, 2);
    return connect({ host, port }, source, attemptSignal);
  });
}

/** Finds the remote addresses, in the order in which to try them, and the local address to try them from. */
async function resolveEnds(
  endpoint: Endpoint,
  personality: Personality,
): Promise<{ hosts: string[]; source: Address | undefined }> {
  const lookUp = (host: string, family: Endpoint["family"]): Promise<string[]> =>
    resolve(host, { family, numericOnly: endpoint.numericOnly }).catch((error: unknown) => {
      // Ncat exits on an unknown name as it does on bad usage. But the name may come back, so this is not permanent.
      if (personality === "ncat" && error instanceof UnresolvedName)
        throw new Failure(error.message, EXIT_LOCAL, false);
      throw error;
    });

  const [sourceHost] = endpoint.source?.host ? await lookUp(endpoint.source.host, endpoint.family) : [];
  const source = endpoint.source && { host: sourceHost ?? "", port: endpoint.source.port };

  // A local address can only reach addresses of its own IP version.
  const family = sourceHost ? (isIP(sourceHost) as 4 | 6) : endpoint.family;
  const hosts = await lookUp(endpoint.address.host, family);

  // A datagram socket "connects" whether or not anyone is there, so the first address tends to win. IPv4 goes first,
  // because more servers listen on it.
  if (endpoint.datagrams) hosts.sort((a, b) => isIP(a) - isIP(b));
  return { hosts, source };
}

/**
 * Races the hosts, as "Happy Eyeballs" (RFC 8305) does. Each attempt starts when the one before it has failed or has
 * had its head start, so an address that never answers costs only a moment.
 */
async function firstToConnect(
  hosts: string[],
  signal: AbortSignal,
  connect: (host: string, signal: AbortSignal) => Promise<Link>,
): Promise<Link> {
  const unfinished = new AbortController();
  signal.addEventListener("abort", () => unfinished.abort(signal.reason));

  const attempts: Promise<Link>[] = [];
  let hasWinner = false;
  for (const host of hosts) {
    if (hasWinner || signal.aborted) break;
    const attempt = connect(host, unfinished.signal).then((link) => {
      if (hasWinner) link.stream.destroy();
      hasWinner = true;
      return link;
    });
    attempts.push(attempt);

    const anyConnected = Promise.any(attempts).catch(() => {});
    const latestSettled = attempt.catch(() => {});
    await Promise.race([anyConnected, latestSettled, Bun.sleep(HEAD_START_MS)]);
  }

  try {
    return await Promise.any(attempts);
  } catch (error) {
    // A refusal comes from the host itself, so it tells the user more than that another IP version is unreachable.
    const errors: unknown[] = (error as AggregateError).errors;
    const refusal = errors.find((each) => errorCode(each) === "ECONNREFUSED");
    throw refusal ?? errors[0] ?? signal.reason;
  } finally {
    unfinished.abort();
  }
}

/** Listens on every address of the host, or with no host on IPv4 and IPv6, all on one port. */
export async function listenOnAll(
  endpoint: Endpoint,
  bind: (address: Required<Address>) => Promise<Listener>,
): Promise<Listener> {
  const { address, family } = endpoint;
  const wildcards = [WILDCARD.ipv4, WILDCARD.ipv6].filter((host) => family === 0 || isIP(host) === family);
  const hosts = address.host ? await resolve(address.host, endpoint) : wildcards;

  const listeners: Listener[] = [];
  for (const [index, host] of hosts.entries()) {
    // For port 0 the system chooses a port at the first bind, and the other addresses take the same.
    const port = listeners[0]?.addresses[0]?.port ?? address.port ?? 0;
    try {
      listeners.push(await bind({ host, port }));
    } catch (error) {
      // A machine with only one IP version is no error, as long as some address can be bound.
      const anotherMayDo = listeners.length > 0 || index < hosts.length - 1;
      if (!anotherMayDo || !FAMILY_MISSING.includes(errorCode(error))) throw error;
    }
  }

  return {
    addresses: listeners.flatMap(({ addresses }) => addresses),
    close: () => {
      for (const listener of listeners) listener.close();
    },
  };
}

/** A host has no address that may be used. The message is written for the user. */
class UnresolvedName extends Error {}

/** Every address of a host, in the system's order. The system's resolver is asked each time, with no cache. */
export async function resolve(
  host: string,
  { family, numericOnly }: Pick<Endpoint, "family" | "numericOnly">,
): Promise<string[]> {
  const literalFamily = isIP(host);
  if (literalFamily !== 0) {
    if (family && literalFamily !== family) {
      throw new UnresolvedName(`${host} is not an IPv${family} address (-${family})`);
    }
    return [host];
  }
  if (numericOnly) throw new UnresolvedName(`${host} is not an IP address, and -n forbids resolving it`);

  try {
    const found = await Bun.dns.lookup(host, { family, backend: "libc", socketType: "tcp" });
    return [...new Set(found.map(({ address }) => address))];
  } catch (error) {
    const cause = /NOTFOUND|NODATA/.test(errorCode(error)) ? "no such host" : "the name service is not answering";
    throw new UnresolvedName(`cannot resolve ${host}: ${cause}`);
  }
}
