import type { ScriptSettings, Settings } from "../../actor/settings.ts";
import { EXIT_LOCAL, EXIT_NETWORK } from "../../base/failure.ts";
import { frozen } from "../../base/frozen.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Service } from "../services/service.ts";
import { Client } from "./client.ts";
import type { Role } from "./role.ts";

export type ServiceFor = (context: Context) => Promise<Service>;

/** -z with several ports. One that is open makes it a success. */
export function portScan(context: Context, serviceFor: ServiceFor, ports: number[]): Role {
  const { endpoint } = context.settings;
  const variants = ports.map((port) => ({ endpoint: { ...endpoint, address: { ...endpoint.address, port } } }));
  return new Series(context, serviceFor, variants, (codes) => (codes.includes(0) ? 0 : EXIT_NETWORK));
}

/** confab check. Every script is played, and the worst result is the exit code. */
export function checkEach(context: Context, serviceFor: ServiceFor, scripts: ScriptSettings[]): Role {
  const variants = scripts.map((script) => ({ script }));
  return new Series(context, serviceFor, variants, (codes) => Math.max(0, ...codes));
}

/** A client for each variant of the settings, one after another. */
class Series implements Role {
  private client: Client | undefined;
  private stopped = false;

  constructor(
    private readonly context: Context,
    private readonly serviceFor: ServiceFor,
    private readonly variants: Partial<Settings>[],
    private readonly overall: (exitCodes: number[]) => number,
  ) {}

  async run(): Promise<number> {
    const exitCodes: number[] = [];
    for (const variant of this.variants) {
      const context = { ...this.context, settings: frozen({ ...this.context.settings, ...variant }) };
      const service = await this.serviceFor(context);
      await context.backpressure.roomToSend();
      if (this.stopped) break;
      this.client = new Client(context, service);
      const exitCode = await this.client.run();
      if (exitCode === EXIT_LOCAL) return exitCode;
      exitCodes.push(exitCode);
    }
    return this.overall(exitCodes);
  }

  stop(): void {
    this.stopped = true;
    this.client?.stop();
  }

  reconnect(): void {}

  connections(): Connection[] {
    return this.client?.connections() ?? [];
  }
}
