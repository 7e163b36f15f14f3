import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Address } from "../../base/address.ts";
import type { Handshake } from "../handshake.ts";

const CONNECT = 1;
const NO_AUTHENTICATION = 0;
const PASSWORD_AUTHENTICATION = 2;
const IPV4 = 1;
const NAME = 3;
const IPV6 = 4;

const SOCKS4_REFUSALS: Record<number, string> = {
  91: "request rejected or failed",
  92: "it cannot reach this machine's identd",
  93: "identd disputes the user name",
};
const SOCKS5_REFUSALS: Record<number, string> = {
  1: "general failure",
  2: "not allowed by its rules",
  3: "network unreachable",
  4: "host unreachable",
  5: "connection refused",
  6: "TTL expired",
  7: "command not supported",
  8: "address type not supported",
};

/** SOCKS4, or 4a when the target is a name. */
export function* socks4({ host, port = 0 }: Address, user = ""): Handshake<void> {
  if (isIP(host) === 6) throw new Error("SOCKS4 cannot carry an IPv6 address");
  const address = isIP(host) ? ipBytes(host) : [0, 0, 0, 1];
  yield Buffer.of(
    4,
    CONNECT,
    ...portBytes(port),
    ...address,
    ...Buffer.from(isIP(host) ? `${user}\0` : `${user}\0${host}\0`),
  );
  const [version, status = 0] = yield 8;
  if (version !== 0) throw new Error("the answer is not SOCKS4");
  if (status !== 90) throw new Error(SOCKS4_REFUSALS[status] ?? `SOCKS4 status ${status}`);
}

export function* socks5({ host, port = 0 }: Address, credentials: string | undefined): Handshake<void> {
  yield credentials === undefined
    ? Buffer.of(5, 1, NO_AUTHENTICATION)
    : Buffer.of(5, 2, NO_AUTHENTICATION, PASSWORD_AUTHENTICATION);
  const [version, method] = yield 2;
  if (version !== 5) throw new Error("the answer is not SOCKS5");
  if (method === PASSWORD_AUTHENTICATION && credentials !== undefined) {
    const [user = "", ...password] = credentials.split(":");
    yield Buffer.of(1, ...counted(user), ...counted(password.join(":")));
    if ((yield 2)[1] !== 0) throw new Error("the user name or password was refused");
  } else if (method !== NO_AUTHENTICATION) {
    throw new Error(
      credentials === undefined
        ? "authentication is required; give --proxy-auth"
        : "it accepts no password authentication",
    );
  }
  const address = isIP(host) ? [isIP(host) === 4 ? IPV4 : IPV6, ...ipBytes(host)] : [NAME, ...counted(host)];
  yield Buffer.of(5, CONNECT, 0, ...address, ...portBytes(port));
  const [, status = 0] = yield 2;
  if (status !== 0) throw new Error(SOCKS5_REFUSALS[status] ?? `SOCKS5 status ${status}`);
  const [, type] = yield 2;
  if (type !== IPV4 && type !== IPV6 && type !== NAME) throw new Error("the answer is not SOCKS5");
  const boundLength = type === NAME ? (yield 1).readUInt8(0) : type === IPV4 ? 4 : 16;
  yield boundLength + 2;
}

function ipBytes(ip: string): number[] {
  return ipaddr.parse(ip).toByteArray();
}

function portBytes(port: number): number[] {
  return [port >> 8, port & 0xff];
}

function counted(text: string): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new Error("SOCKS5 allows a name or password of 255 bytes at most");
  return [bytes.length, ...bytes];
}
