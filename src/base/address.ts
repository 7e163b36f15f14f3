/** An IP address, a name, a vsock CID or a socket's path. A path has no port. */
export interface Address {
  host: string;
  port?: number;
}

export function formatAddress({ host, port }: Address): string {
  if (port === undefined) return host;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Splits `host`, `host:port`, `[v6]` or `[v6]:port`. A bare IPv6 address has no port. */
export function splitHostPort(text: string): { host: string; port?: string } {
  const match = /^\[([^\]]*)\](?::(.*))?$/.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text);
  return match ? { host: match[1] ?? "", port: match[2] } : { host: text };
}

/** A dual-stack socket reports IPv4 peers as ::ffff:1.2.3.4. */
export function unmapped(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, "");
}
