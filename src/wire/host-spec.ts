import { BlockList, isIP } from "node:net";
import { unmapped } from "../base/address.ts";
import { localFailure } from "../base/failure.ts";

export type HostMatcher = (ip: string) => boolean;

/** A name must be resolved first; `around` then makes the matcher for each of its addresses. */
export type HostSpec = { matches: HostMatcher } | { name: string; around: (ip: string) => HostMatcher };

/** Reads one entry of an access list: an address, a name or octet ranges, each with an optional /bits. */
export function parseHostSpec(spec: string): HostSpec {
  const invalid = (): Error => localFailure(`'${spec.slice(0, 100)}' is not a host, an address, a network or a range`);
  const [, host = "", bitsText] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(spec) ?? [];
  const bits = bitsText === undefined ? undefined : Number(bitsText);
  if ((bits ?? 0) > 128) throw invalid();
  if (isIP(host) === 6) return { matches: subnet(host, bits) };
  if (/^[\d.,*-]+$/.test(host)) {
    const octets = host.split(".").map(parseOctet);
    if (octets.length !== 4 || octets.some((values) => values.length === 0) || (bits ?? 0) > 32) throw invalid();
    return { matches: ranges(octets, bits ?? 32) };
  }
  if (!/^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u.test(host)) throw invalid();
  return { name: host, around: (ip) => subnet(ip, bits) };
}

/** Commas separate entries, except inside an octet list such as 10.0.0,1.5. */
export function splitHostList(list: string): string[] {
  const specs: string[] = [];
  for (const piece of list.split(",").map((piece) => piece.trim())) {
    const last = specs.at(-1) ?? "";
    const joined = `${last},${piece}`;
    if (last && /^[\d.,*-]+(?:\/\d+)?$/.test(joined) && joined.split(".").length <= 4) specs[specs.length - 1] = joined;
    else if (piece) specs.push(piece);
  }
  return specs;
}

/** The values that "5", "1-9", "-9", "1-", "*" or a list of those allows; none if it is malformed. */
function parseOctet(text: string): number[] {
  const values = new Set<number>();
  for (const part of text.split(",")) {
    const match = /^(\d{0,3})(-(\d{0,3}))?$/.exec(part === "*" ? "-" : part);
    if (!match || part === "") return [];
    const low = Number(match[1]);
    const high = match[2] ? Number(match[3] || 255) : low;
    if (low > high || high > 255) return [];
    for (let value = low; value <= high; value++) values.add(value);
  }
  return [...values];
}

function ranges(octets: number[][], bits: number): HostMatcher {
  return (ip) => {
    const address = unmapped(ip);
    if (isIP(address) !== 4) return false;
    return address.split(".").every((octet, index) => {
      const freeBits = Math.min(8, Math.max(0, 8 * (index + 1) - bits));
      return octets[index]?.some((value) => value >> freeBits === Number(octet) >> freeBits);
    });
  };
}

function subnet(network: string, bits: number | undefined): HostMatcher {
  const familyOf = (ip: string): "ipv4" | "ipv6" => (isIP(ip) === 4 ? "ipv4" : "ipv6");
  const unscoped = (ip: string): string => ip.replace(/%.*/, "");
  const list = new BlockList();
  list.addSubnet(unscoped(network), Math.min(bits ?? 128, isIP(network) === 4 ? 32 : 128), familyOf(network));
  return (ip) => isIP(ip) !== 0 && list.check(unscoped(ip), familyOf(ip));
}
