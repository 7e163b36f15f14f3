// What the IP transports share: which addresses to try, and which to listen on.

import { isIP } from "node:net";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { EXIT_LOCAL, errorCode, Failure } from "../../../base/failure.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";

/** How long an address has to itself before the next is tried beside it (RFC 8305). */
const HEAD_START_MS = 250;
const FAMILY_MISSING = ["EAFNOSUPPORT", "EADDRNOTAVAIL"];

export type Connect = (target: Required<Address>, source: Address | undefined, signal: AbortSignal) => Promise<Link>;

/** Tries every address of the host, and keeps the first that connects. */
export async function dialAny(
  endpoint: Endpoint,
  { settings, events }: Context,
  signal: AbortSignal,
  connect: Connect,
): Promise<Link> {
  const lookUp = (host: string, family: Endpoint["family"]): Promise<string[]> =>
    resolve(host, { ...endpoint, family }).catch((error: unknown) => {
      // Ncat counts an unknown name among the errors of usage.
      throw settings.personality === "ncat" && error instanceof UnresolvedName
        ? new Failure(error.message, EXIT_LOCAL, false)
        : error;
    });
  const [sourceHost] = endpoint.source?.host ? await lookUp(endpoint.source.host, endpoint.family) : [];
  const source = endpoint.source && { host: sourceHost ?? "", port: endpoint.source.port };
  const hosts = await lookUp(endpoint.address.host, sourceHost ? (isIP(sourceHost) as 4 | 6) : endpoint.family);
  // Sending a datagram shows nothing about an address, so take the family that more servers listen on.
  if (endpoint.datagrams) hosts.sort((a, b) => isIP(a) - isIP(b));

  const losers = new AbortController();
  signal.addEventListener("abort", () => losers.abort(signal.reason));
  const attempts: Promise<Link>[] = [];
  let won = false;
  for (const host of hosts) {
    if (won || signal.aborted) break;
    events.notice(`Trying ${host} ...`, 0, 2);
    const attempt = connect({ host, port: endpoint.address.port ?? 0 }, source, losers.signal).then((link) => {
      if (won) link.stream.destroy();
      won = true;
      return link;
    });
    attempts.push(attempt);
    await Promise.race([Promise.any(attempts).catch(() => {}), attempt.catch(() => {}), Bun.sleep(HEAD_START_MS)]);
  }
  try {
    return await Promise.any(attempts);
  } catch (error) {
    // That a family is unreachable says less than what the other one answered.
    const errors: unknown[] = (error as AggregateError).errors;
    throw errors.find((each) => errorCode(each) === "ECONNREFUSED") ?? errors[0] ?? signal.reason;
  } finally {
    losers.abort();
  }
}

/** Listens on every address of the host, or with no host on IPv4 and IPv6, all on one port. */
export async function listenOnAll(
  endpoint: Endpoint,
  bind: (address: Required<Address>) => Promise<Listener>,
): Promise<Listener> {
  const { address, family } = endpoint;
  const wildcards = ["0.0.0.0", "::"].filter((host) => !family || isIP(host) === family);
  const hosts = address.host ? await resolve(address.host, endpoint) : wildcards;
  const listeners: Listener[] = [];
  for (const [index, host] of hosts.entries()) {
    try {
      listeners.push(await bind({ host, port: listeners[0]?.addresses[0]?.port ?? address.port ?? 0 }));
    } catch (error) {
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

export class UnresolvedName extends Error {}

/** Every address of a host, in the system's order. The system resolver is asked each time, with no cache. */
export async function resolve(
  host: string,
  { family, numericOnly }: Pick<Endpoint, "family" | "numericOnly">,
): Promise<string[]> {
  const literal = isIP(host);
  if (literal && family && literal !== family)
    throw new UnresolvedName(`${host} is not an IPv${family} address (-${family})`);
  if (literal) return [host];
  if (numericOnly) throw new UnresolvedName(`${host} is not an IP address, and -n forbids resolving it`);
  try {
    const found = await Bun.dns.lookup(host, { family, backend: "libc", socketType: "tcp" });
    return [...new Set(found.map(({ address }) => address))];
  } catch (error) {
    const cause = /NOTFOUND|NODATA/.test(errorCode(error)) ? "no such host" : "the name service is not answering";
    throw new UnresolvedName(`cannot resolve ${host}: ${cause}`);
  }
}
