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

/** Reaches the target through a proxy. `open` connects to the proxy; `again` marks the retry with credentials. */
export async function tunnel(
  proxy: ProxySettings,
  context: Context,
  open: (again: boolean) => Promise<Link>,
): Promise<Link> {
  const target = await targetFor(proxy, context);
  const doing = `the proxy did not connect to ${formatAddress(target)}`;
  let link = await open(false);
  const run = <T>(handshake: Handshake<T>): Promise<T> =>
    negotiate(link.stream, handshake).catch((error: unknown) => {
      link.stream.destroy();
      throw failureOf(error, doing);
    });
  if (proxy.type !== "http") {
    await run((proxy.type === "socks4" ? socks4 : socks5)(target, proxy.credentials));
  } else {
    const challenges = await run(httpConnect(target, undefined));
    if (challenges) {
      link.stream.destroy();
      if (proxy.credentials === undefined)
        throw new Failure(`${doing}: authentication is required (407); give --proxy-auth`);
      const authorization = answerChallenge(challenges, proxy.credentials, target, crypto.randomUUID());
      link = await open(true);
      await run(httpConnect(target, authorization));
    }
  }
  context.events.notice(`The proxy connected to ${formatAddress(target)}`);
  return { ...link, remote: target };
}

async function targetFor({ dns, type }: ProxySettings, { settings }: Context): Promise<Address> {
  const { address, family } = settings.target.endpoint;
  if (isIP(address.host) || dns === "remote" || dns === "none") return address;
  try {
    const [host = ""] = await resolve(address.host, { family: type === "socks4" ? 4 : family, numericOnly: false });
    return { ...address, host };
  } catch (error) {
    if (dns === "both") return address;
    throw new Failure(reason(error), settings.personality === "ncat" ? EXIT_LOCAL : EXIT_NETWORK, false);
  }
}
