import type { ListenSettings } from "../../actor/settings.ts";
import { localFailure, reason } from "../../base/failure.ts";
import { type HostMatcher, parseHostSpec } from "../../wire/host-spec.ts";
import { resolve } from "../links/resolve.ts";

/** Names are resolved once, here. A host on both lists is refused. */
export async function loadAccessList({ allow, deny }: ListenSettings, numericOnly: boolean): Promise<HostMatcher> {
  const compile = async (specs: string[]): Promise<HostMatcher> => {
    const matchers: HostMatcher[] = [];
    for (const spec of specs) matchers.push(...(await matchersFor(spec, numericOnly)));
    return (ip) => matchers.some((matches) => matches(ip));
  };
  const allowed = allow && (await compile(allow));
  const denied = await compile(deny);
  return (ip) => !denied(ip) && (allowed?.(ip) ?? true);
}

async function matchersFor(spec: string, numericOnly: boolean): Promise<HostMatcher[]> {
  const parsed = parseHostSpec(spec);
  if ("matches" in parsed) return [parsed.matches];
  const addresses = await resolve(parsed.name, { family: 0, numericOnly }).catch((error: unknown) => {
    throw localFailure(`cannot use the access list: ${reason(error)}`);
  });
  return addresses.map(parsed.around);
}
