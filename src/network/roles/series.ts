import { EXIT_NETWORK } from "../../base/failure.ts";
import type { Connection } from "../connection/connection.ts";
import type { Context } from "../context.ts";
import type { Service } from "../services/service.ts";
import { Client } from "./client.ts";
import type { Role } from "./role.ts";

/** -z with several ports: a client for each in turn. One that is open makes it a success. */
export class Scan implements Role {
  private client: Client | undefined;
  private stopped = false;

  constructor(
    private readonly context: Context,
    private readonly service: Service,
  ) {}

  async run(): Promise<number> {
    const { settings, backpressure } = this.context;
    const { address, ports = [] } = settings.endpoint;
    let anyOpen = false;
    for (const port of ports) {
      await backpressure.roomToSend();
      if (this.stopped) break;
      const endpoint = { ...settings.endpoint, address: { ...address, port } };
      this.client = new Client({ ...this.context, settings: { ...settings, endpoint } }, this.service);
      const exitCode = await this.client.run();
      if (exitCode > EXIT_NETWORK) return exitCode;
      anyOpen ||= exitCode === 0;
    }
    return anyOpen ? 0 : EXIT_NETWORK;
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
