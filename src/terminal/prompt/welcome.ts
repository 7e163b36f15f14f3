import type { Settings } from "../../actor/settings.ts";
import { formatAddress } from "../../base/address.ts";
import { PROTOCOLS } from "../../wire/protocols/index.ts";

const TELNET_PORT = 23;

/** How to leave, and on a well-known port, the URL that would tell confab more. */
export function welcomeFor({ protocol, websocket, telnet, listen, endpoint, tls }: Settings): string {
  const keys = "Ctrl-D quits, and Ctrl-] opens the command prompt";
  const { host, port } = endpoint.address;
  if (protocol || websocket || telnet || listen || endpoint.datagrams || port === undefined) return keys;
  const secure = tls.start === "at-once";
  const [name, known] =
    Object.entries(PROTOCOLS).find(([, each]) => [each.port, each.tlsPort, each.otherPort].includes(port)) ?? [];
  const scheme = !known
    ? port === TELNET_PORT && "telnet"
    : secure || (port === known.tlsPort && port !== known.port)
      ? `${name}s`
      : name;
  const place = port === known?.otherPort ? formatAddress({ host, port }) : host.includes(":") ? `[${host}]` : host;
  return scheme ? `${keys}; ${scheme}://${place} sets the protocol` : keys;
}
