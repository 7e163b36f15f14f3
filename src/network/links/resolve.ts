import { isIP } from "node:net";
import type { Endpoint } from "../../actor/settings.ts";
import { errorCode } from "../../base/failure.ts";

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
