// The client's side of SOCKS4, SOCKS4a and SOCKS5 (RFC 1928), which ask a proxy to connect to a target.
// There is no I/O here. A handshake is a generator: it yields a buffer to send that buffer, and a number to read that
// many bytes. So it reads nothing past the proxy's reply, where the target's own bytes begin.

import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import type { Address } from "../../base/address.ts";
import { joinUserInfo } from "../../base/target.ts";
import type { Handshake } from "../handshake.ts";
import type { ProxyCredentials } from "./http-auth.ts";

/** The command that asks for a TCP connection, in both versions. */
const CONNECT = 1;

const SOCKS4_REPLY_BYTES = 8;
const SOCKS4_GRANTED = 90;
/** In SOCKS4a, this impossible address says that a host's name follows the user's. */
const SOCKS4A_NAME_FOLLOWS = [0, 0, 0, 1];
const SOCKS4_REFUSALS: Record<number, string> = {
  91: "request rejected or failed",
  92: "it cannot reach this machine's identd",
  93: "identd disputes the user name",
};

// SOCKS5's methods of authentication.
const NO_AUTHENTICATION = 0;
const PASSWORD_AUTHENTICATION = 2;
/** The exchange of a user and a password (RFC 1929) has a version number of its own. */
const PASSWORD_EXCHANGE_VERSION = 1;

// SOCKS5's types of address.
const IPV4 = 1;
const NAME = 3;
const IPV6 = 4;

const SOCKS5_SUCCEEDED = 0;
const SOCKS5_RESERVED = 0;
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

/** SOCKS4, or 4a when the target is a name. It has a user ID and no password, so the ID is all of USER[:PASSWORD]. */
export function* socks4({ host, port = 0 }: Address, credentials?: ProxyCredentials): Handshake<void> {
  if (isIP(host) === 6) throw new Error("SOCKS4 cannot carry an IPv6 address");
  const userId = Buffer.from(credentials ? joinUserInfo(credentials) : "", "latin1");
  const address = isIP(host) ? ipBytes(host) : SOCKS4A_NAME_FOLLOWS;
  const name = isIP(host) ? [] : [...Buffer.from(host), 0];
  yield Buffer.of(4, CONNECT, ...portBytes(port), ...address, ...userId, 0, ...name);

  // A reply has 0 as its version, and not 4.
  const [version, status = 0] = yield SOCKS4_REPLY_BYTES;
  if (version !== 0) throw new Error("the answer is not SOCKS4");
  if (status !== SOCKS4_GRANTED) throw new Error(SOCKS4_REFUSALS[status] ?? `SOCKS4 status ${status}`);
}

/** SOCKS5. The credentials are sent only if the proxy asks for them. */
export function* socks5({ host, port = 0 }: Address, credentials: ProxyCredentials | undefined): Handshake<void> {
  yield* authenticate(credentials);
  yield Buffer.of(5, CONNECT, SOCKS5_RESERVED, ...socks5Address(host), ...portBytes(port));

  const [, status = 0] = yield 2;
  if (status !== SOCKS5_SUCCEEDED) throw new Error(SOCKS5_REFUSALS[status] ?? `SOCKS5 status ${status}`);
  yield* skipBoundAddress();
}

/** Offers the methods that confab can use, and goes through the one that the proxy picks. */
function* authenticate(credentials: ProxyCredentials | undefined): Handshake<void> {
  const methods = credentials ? [NO_AUTHENTICATION, PASSWORD_AUTHENTICATION] : [NO_AUTHENTICATION];
  yield Buffer.of(5, methods.length, ...methods);

  const [version, method] = yield 2;
  if (version !== 5) throw new Error("the answer is not SOCKS5");
  if (method === NO_AUTHENTICATION) return;
  if (!credentials) throw new Error("authentication is required; give --proxy-auth");
  if (method !== PASSWORD_AUTHENTICATION) throw new Error("it accepts no password authentication");

  const user = Buffer.from(credentials.user, "latin1");
  const password = Buffer.from(credentials.password ?? "", "latin1");
  yield Buffer.of(PASSWORD_EXCHANGE_VERSION, ...withLength(user), ...withLength(password));

  const [, status] = yield 2;
  if (status !== SOCKS5_SUCCEEDED) throw new Error("the user name or password was refused");
}

/** The reply ends with the address and the port that the proxy connected from, for which confab has no use. */
function* skipBoundAddress(): Handshake<void> {
  const [, type] = yield 2;
  let addressLength: number;
  if (type === IPV4) addressLength = 4;
  else if (type === IPV6) addressLength = 16;
  else if (type === NAME) addressLength = (yield 1).readUInt8(0);
  else throw new Error("the answer is not SOCKS5");

  const portLength = 2;
  yield addressLength + portLength;
}

function socks5Address(host: string): number[] {
  if (!isIP(host)) return [NAME, ...withLength(Buffer.from(host))];
  return [isIP(host) === 4 ? IPV4 : IPV6, ...ipBytes(host)];
}

function ipBytes(ip: string): number[] {
  return ipaddr.parse(ip).toByteArray();
}

function portBytes(port: number): number[] {
  return [port >> 8, port & 0xff];
}

/** SOCKS5 writes a string as one byte of length, and then the string's own bytes. */
function withLength(bytes: Buffer): number[] {
  if (bytes.length > 255) throw new Error("SOCKS5 allows a name or password of 255 bytes at most");
  return [bytes.length, ...bytes];
}
