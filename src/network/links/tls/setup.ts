// Works out, from the run's settings, all that a TLS or DTLS handshake needs to know: which side we are on, and which
// name the server's certificate must bear.

import { isListener, type Settings, type TargetSettings, type TlsSettings } from "../../../actor/settings.ts";
import type { Alerts } from "../../events/alerts.ts";

/** What the entry points of TLS need of their caller. */
export interface TlsContext {
  settings: Pick<Settings, "target" | "role">;
  alerts: Alerts;
}

/** How to shake hands on one link. */
export interface TlsSetup {
  side: "client" | "server";
  tls: TlsSettings;
  /** The name or IP address that a client expects in the server's certificate. A server has no use for it. */
  serverName: string;
  alerts: Alerts;
}

/** A listener is the server of the handshake, and every other role is its client. */
export function tlsSetupOf({ settings: { target, role }, alerts }: TlsContext): TlsSetup {
  return {
    side: isListener(role) ? "server" : "client",
    tls: target.tls,
    serverName: serverNameOf(target),
    alerts,
  };
}

function serverNameOf({ tls, endpoint: { domain, address } }: TargetSettings): string {
  const hasHostName = domain !== "unix" && domain !== "vsock";
  const name = tls.servername ?? (hasHostName ? address.host : "localhost");
  // A final dot makes a name absolute in DNS. No certificate has the dot, and RFC 6066, section 3, forbids it in SNI.
  return name.replace(/(?<=.)\.$/, "");
}
