import { EXIT_NETWORK } from "../../base/failure.ts";
import type { Context } from "../context.ts";
import type { ServiceFor } from "./attempts.ts";
import { Attempts, roleOf } from "./attempts.ts";
import type { Role } from "./role.ts";

/** -z with several ports, or with --retry-for. One port that is open makes it a success. */
export function scan(context: Context, serviceFor: ServiceFor): Role {
  const { endpoint } = context.settings;
  const attempts = new Attempts(context, serviceFor);
  return roleOf(attempts, async () => {
    let exitCode = EXIT_NETWORK;
    for (const port of endpoint.ports ?? [endpoint.address.port]) {
      const failure = await attempts.run({
        variant: { endpoint: { ...endpoint, address: { ...endpoint.address, port } } },
        id: 0,
      });
      if (attempts.stopped) break;
      if (failure && failure.exitCode > EXIT_NETWORK) return failure.exitCode;
      if (!failure) exitCode = 0;
    }
    return exitCode;
  });
}
