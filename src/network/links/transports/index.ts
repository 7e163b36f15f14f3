// Opens or listens on the kind of socket that the user asked for. Every transport yields links, each a duplex stream
// and its two addresses, so no caller needs to know which transport it got.

import type { Endpoint, Settings } from "../../../actor/settings.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link, Listener } from "../link.ts";
import type { DialContext, Notices } from "./ip.ts";
import * as tcp from "./tcp.ts";

/** Where a transport tells the user of what it meets. */
interface TransportReports {
  events: Notices;
  alerts: Alerts;
}

/** What the module of each transport exports. */
interface Transport {
  dial(endpoint: Endpoint, context: DialContext & TransportReports, signal: AbortSignal): Promise<Link>;
  listen(endpoint: Endpoint, accept: (link: Link) => void, reports: TransportReports): Promise<Listener>;
}

/** Connects to an endpoint. `signal` gives up a connect that is under way. */
export async function dial(
  endpoint: Endpoint,
  context: DialContext & TransportReports,
  signal: AbortSignal,
): Promise<Link> {
  const transport = await transportFor(endpoint);
  return transport.dial(endpoint, context, signal);
}

/** Listens on the target's endpoint, and calls `accept` for each new peer. */
export async function listen(
  { settings, events, alerts }: { settings: Pick<Settings, "target"> } & TransportReports,
  accept: (link: Link) => void,
): Promise<Listener> {
  const { endpoint } = settings.target;
  const transport = await transportFor(endpoint);
  return transport.listen(endpoint, accept, { events, alerts });
}

/** Only TCP is loaded at the start, so that the usual run does not pay for the others. */
async function transportFor({ domain, datagrams, route }: Endpoint): Promise<Transport> {
  if (domain === "ip" && !route) return datagrams ? import("./udp.ts") : tcp;
  if (domain === "unix" && !datagrams) return import("./unix.ts");
  return import("./native.ts");
}
