// Reads the lists of --allow and --deny, which say who may connect to a listener. They are in Ncat's syntax, so an
// entry is an address (::1), a host name, or IPv4 octets with ranges (192.168.0-3,7.*), and each may end in /bits.
import { BlockList, isIP } from "node:net";
import { unmapped } from "../base/address.ts";
import { localFailure } from "../base/failure.ts";

/** Says whether a client's IP address is among those that an entry stands for. */
export type HostMatcher = (ip: string) => boolean;

/** One entry of a list. The caller must resolve a `name`, and `around` makes a matcher of each of its addresses. */
export type HostSpec = { matches: HostMatcher } | { name: string; around: (ip: string) => HostMatcher };

const IPV4_BITS = 32;
const IPV6_BITS = 128;

const HOST_AND_BITS = /^([^/]+)(?:\/(\d{1,3}))?$/;
const OCTET_RANGES = /^[\d.,*-]+$/;
const OCTET_RANGES_AND_BITS = /^[\d.,*-]+(?:\/\d+)?$/;
const HOST_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u;

/** Reads one entry of a list, and throws a `Failure` if it is malformed. */
export function parseHostSpec(spec: string): HostSpec {
  const invalid = (): Error => localFailure(`'${spec.slice(0, 100)}' is not a host, an address, a network or a range`);
  const [, host = "", bitsText] = HOST_AND_BITS.exec(spec) ?? [];
  const bits = bitsText === undefined ? undefined : Number(bitsText);
  if (bits !== undefined && bits > IPV6_BITS) throw invalid();

  if (isIP(host) === 6) return { matches: subnetMatcher(host, bits) };

  if (OCTET_RANGES.test(host)) {
    const octets = host.split(".").map(parseOctet);
    const prefixBits = bits ?? IPV4_BITS;
    const hasFourOctets = octets.length === 4 && octets.every((values) => values.length > 0);
    if (!hasFourOctets || prefixBits > IPV4_BITS) throw invalid();
    return { matches: octetMatcher(octets, prefixBits) };
  }

  if (!HOST_NAME.test(host)) throw invalid();
  return { name: host, around: (ip) => subnetMatcher(ip, bits) };
}

/**
 * Splits a list at its commas. A comma can also list the values of one octet, as in 10.0.0,1.5. So a piece continues
 * the entry before it whenever the two together still make no more than four octets.
 */
export function splitHostList(list: string): string[] {
  const specs: string[] = [];
  for (const piece of list.split(",").map((piece) => piece.trim())) {
    const last = specs.at(-1) ?? "";
    const joined = `${last},${piece}`;
    const continuesLast = last !== "" && OCTET_RANGES_AND_BITS.test(joined) && joined.split(".").length <= 4;
    if (continuesLast) specs[specs.length - 1] = joined;
    else if (piece) specs.push(piece);
  }
  return specs;
}

/** The values that "5", "1-9", "-9", "1-", "*" or a list of those allows. Malformed text allows none. */
function parseOctet(text: string): number[] {
  const values = new Set<number>();
  for (const part of text.split(",")) {
    const match = /^(\d{0,3})(-(\d{0,3}))?$/.exec(part === "*" ? "-" : part);
    if (!match || part === "") return [];

    const [, lowText, dashAndHigh, highText] = match;
    const low = Number(lowText || 0);
    const high = dashAndHigh ? Number(highText || 255) : low;
    if (low > high || high > 255) return [];
    for (let value = low; value <= high; value++) values.add(value);
  }
  return [...values];
}

/** Matches an IPv4 address whose every octet has one of the allowed values, as far as its first `prefixBits` go. */
function octetMatcher(allowed: number[][], prefixBits: number): HostMatcher {
  return (ip) => {
    const address = unmapped(ip);
    if (isIP(address) !== 4) return false;

    return address.split(".").every((octet, index) => {
      const bitsPastPrefix = 8 * (index + 1) - prefixBits;
      const ignoredBits = Math.min(8, Math.max(0, bitsPastPrefix));
      return allowed[index]?.some((value) => value >> ignoredBits === Number(octet) >> ignoredBits);
    });
  };
}

/** Matches an address that shares its first `bits` with `network`, or all of its bits if no number is given. */
function subnetMatcher(network: string, bits: number | undefined): HostMatcher {
  // A name may resolve to addresses of both families, so its /bits can be more than an IPv4 address has.
  const addressBits = isIP(network) === 4 ? IPV4_BITS : IPV6_BITS;
  const prefixBits = Math.min(bits ?? addressBits, addressBits);

  const subnet = new BlockList();
  subnet.addSubnet(withoutZone(network), prefixBits, familyOf(network));
  return (ip) => isIP(ip) !== 0 && subnet.check(withoutZone(ip), familyOf(ip));
}

function familyOf(ip: string): "ipv4" | "ipv6" {
  return isIP(ip) === 4 ? "ipv4" : "ipv6";
}

/** A link-local IPv6 address may name its interface, as in fe80::1%eth0. The lists take no account of that. */
function withoutZone(ip: string): string {
  return ip.replace(/%.*/, "");
}
