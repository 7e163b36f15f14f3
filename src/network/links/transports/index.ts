import type { Endpoint } from "../../../actor/settings.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";
import * as tcp from "./tcp.ts";

export interface Transport {
  dial(endpoint: Endpoint, context: Context, signal: AbortSignal): Promise<Link>;
  listen(context: Context, accept: (link: Link) => void): Promise<Listener>;
}

async function transportFor({ domain, datagrams, route }: Endpoint): Promise<Transport> {
  if (domain === "ip" && !route) return datagrams ? import("./udp.ts") : tcp;
  if (domain === "unix" && !datagrams) return import("./unix.ts");
  return import("./native.ts");
}

export async function dial(endpoint: Endpoint, context: Context, signal: AbortSignal): Promise<Link> {
  return (await transportFor(endpoint)).dial(endpoint, context, signal);
}

export async function listen(context: Context, accept: (link: Link) => void): Promise<Listener> {
  return (await transportFor(context.settings.target.endpoint)).listen(context, accept);
}
