// The address of one end of a connection, and its written form, such as example.org:25 or [::1]:25.

/** One end of a connection. */
export interface Address {
  /** An IP address, a host name, the context ID of a vsock machine, or the path of a Unix socket. */
  host: string;
  /** A Unix socket has no port. */
  port?: number;
}

/** Writes `host:port`. An IPv6 address has colons of its own, so it goes in brackets, as in a URL (RFC 3986, 3.2.2). */
export function formatAddress({ host, port }: Address): string {
  if (port === undefined) return host;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

const BRACKETED_HOST = /^\[([^\]]*)\](?::(.*))?$/;
const HOST_AND_PORT = /^([^:]*):([^:]*)$/;

/**
 * Splits `host`, `host:port`, `[v6]` or `[v6]:port`, and checks neither part. An IPv6 address without brackets is
 * taken whole as the host, because its last group cannot be told from a port.
 */
export function splitHostPort(text: string): { host: string; port?: string } {
  const match = BRACKETED_HOST.exec(text) ?? HOST_AND_PORT.exec(text);
  if (!match) return { host: text };

  const [, host = "", port] = match;
  return { host, port };
}

/**
 * A socket that takes both IPv4 and IPv6 reports an IPv4 peer as an IPv4-mapped address, such as ::ffff:1.2.3.4
 * (RFC 4291, 2.5.5.2). This returns the plain IPv4 address, and leaves any other address as it is.
 */
export function unmapped(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, "");
}
