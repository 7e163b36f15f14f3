// Opens a tunnel to the target through an HTTP or SOCKS proxy. The result is a link (a stream and its two addresses)
// that the rest of confab uses as if it led straight to the target.

import { isIP } from "node:net";
import type { ProxySettings } from "../../actor/settings.ts";
import { type Address, formatAddress } from "../../base/address.ts";
import { EXIT_LOCAL, EXIT_NETWORK, Failure, failureOf, reason } from "../../base/failure.ts";
import type { Handshake } from "../../wire/handshake.ts";
import { answerChallenge, httpConnect } from "../../wire/proxy/http-connect.ts";
import { socks4, socks5 } from "../../wire/proxy/socks.ts";
import type { Context } from "../context.ts";
import type { Link } from "./link.ts";
import { negotiate } from "./link.ts";
import { resolve } from "./transports/ip.ts";

/** Connects to the proxy itself. `again` is true for a second connection, which answers an HTTP proxy's challenge. */
type ProxyDialer = (again: boolean) => Promise<Link>;

/** Reaches the target through a proxy. */
export async function tunnel(proxy: ProxySettings, context: Context, open: ProxyDialer): Promise<Link> {
  const target = await targetFor(proxy, context);
  const link = proxy.type === "http" ? await httpTunnel(proxy, target, open) : await socksTunnel(proxy, target, open);
  context.events.notice(`The proxy connected to ${formatAddress(target)}`);
  return { ...link, remote: target };
}

async function socksTunnel({ type, credentials }: ProxySettings, target: Address, open: ProxyDialer): Promise<Link> {
  const link = await open(false);
  const handshake = type === "socks4" ? socks4(target, credentials) : socks5(target, credentials);
  await runHandshake(link, handshake, target);
  return link;
}

/** The first request has no credentials, because the proxy's challenge says in which form to send them. */
async function httpTunnel({ credentials }: ProxySettings, target: Address, open: ProxyDialer): Promise<Link> {
  const firstLink = await open(false);
  const challenges = await runHandshake(firstLink, httpConnect(target, undefined), target);
  if (!challenges) return firstLink;

  // A proxy may close the connection after its challenge, so the answer goes on a new one.
  firstLink.stream.destroy();
  if (!credentials) throw new Failure(`${notConnectedTo(target)}: authentication is required (407); give --proxy-auth`);
  const authorization = answerChallenge(challenges, credentials, target, crypto.randomUUID());
  const secondLink = await open(true);
  await runHandshake(secondLink, httpConnect(target, authorization), target);
  return secondLink;
}

/** Closes the link if the handshake fails. */
async function runHandshake<T>({ stream }: Link, handshake: Handshake<T>, target: Address): Promise<T> {
  try {
    return await negotiate(stream, handshake);
  } catch (error) {
    stream.destroy();
    throw failureOf(error, notConnectedTo(target));
  }
}

function notConnectedTo(target: Address): string {
  return `the proxy did not connect to ${formatAddress(target)}`;
}

/** The address to ask the proxy for. --proxy-dns says whether a name is resolved here first. */
async function targetFor({ dns, type }: ProxySettings, { settings }: Context): Promise<Address> {
  const { address, family } = settings.target.endpoint;
  if (isIP(address.host) || dns === "remote" || dns === "none") return address;
  try {
    // SOCKS4 cannot carry an IPv6 address.
    const [host = ""] = await resolve(address.host, { family: type === "socks4" ? 4 : family, numericOnly: false });
    return { ...address, host };
  } catch (error) {
    if (dns === "both") return address;
    // confab-ncat exits with the code that Ncat has for this. With either code, a later try may succeed.
    const exitCode = settings.personality === "ncat" ? EXIT_LOCAL : EXIT_NETWORK;
    const permanent = false;
    throw new Failure(reason(error), exitCode, permanent);
  }
}
