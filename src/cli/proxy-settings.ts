// Reads --proxy and the options that go with it. No message here repeats the credentials, or a URL that may hold them.

import type { ProxySettings } from "../actor/settings.ts";
import type { Address } from "../base/address.ts";
import { localFailure } from "../base/failure.ts";
import { joinUserInfo, parseTarget, percentDecode, splitUserInfo, type UserInfo } from "../base/target.ts";
import type { ProxyCredentials } from "../wire/proxy/http-auth.ts";
import type { Arguments } from "./arguments.ts";
import { checked, hostName, integer } from "./values.ts";

/** What the scheme of a proxy's URL says about the proxy. */
type ProxyScheme = Partial<Pick<ProxySettings, "type" | "dns">>;

/** The schemes mean what they do in curl: socks4 and socks5 resolve the target's name here, and the rest leave it. */
const SCHEMES = new Map<string, ProxyScheme>([
  ["http", { type: "http" }],
  ["socks4", { type: "socks4", dns: "local" }],
  ["socks4a", { type: "socks4" }],
  ["socks5", { type: "socks5", dns: "local" }],
  ["socks5h", { type: "socks5" }],
]);

/** The ports that Ncat assumes. */
const DEFAULT_PORTS = { http: "3128", socks4: "1080", socks5: "1080" };

/** The proxy through which to reach `destination`, if --proxy names one. */
export async function proxyOf(args: Arguments, destination: Address): Promise<ProxySettings | undefined> {
  const text = args.text("proxy");
  if (text === undefined) return undefined;

  const proxy = parseTarget(text, "proxy");
  const scheme: ProxyScheme | undefined = proxy.scheme === undefined ? {} : SCHEMES.get(proxy.scheme.toLowerCase());
  const hasPath = proxy.path.length > 1;
  if (!scheme || !proxy.hostAndPort || hasPath) {
    const schemes = [...SCHEMES.keys()].join(", ");
    throw localFailure(`--proxy takes HOST[:PORT], or a URL with no path whose scheme is ${schemes}`);
  }

  const type = (args.text("proxy-type") ?? scheme.type ?? "http") as ProxySettings["type"];
  const dns = (args.text("proxy-dns") ?? scheme.dns ?? "remote") as ProxySettings["dns"];
  if (scheme.type && scheme.type !== type)
    throw localFailure(`--proxy-type ${type} cannot be used with ${proxy.scheme}://`);
  const address = {
    host: checked("--proxy host", proxy.host, hostName),
    port: checked("--proxy port", proxy.port ?? DEFAULT_PORTS[type], integer(1, 65535)),
  };

  const { isIP } = await import("node:net");
  if (dns === "none" && !isIP(destination.host))
    throw localFailure(`--proxy-dns none needs an IP address, not ${destination.host}`);
  if (type === "socks4" && isIP(destination.host) === 6)
    throw localFailure("--proxy-type socks4 cannot reach an IPv6 address");

  return { type, address, dns, credentials: credentialsOf(args, proxy.userInfo) };
}

/** The USER[:PASS] of --proxy-auth, or else of the environment. It is taken as it is, with no %XX escapes. */
export function proxyAuthOf(args: Arguments): string | undefined {
  const text = args.text("proxy-auth") ?? (process.env.NCAT_PROXY_AUTH || undefined);
  if (text !== undefined) refuseControlCharacters(text);
  return text;
}

/** --proxy-auth comes first, then the credentials in the proxy's URL, and then the environment. */
function credentialsOf(args: Arguments, inUrl: UserInfo | undefined): ProxyCredentials | undefined {
  if (!inUrl || args.has("proxy-auth")) {
    const text = proxyAuthOf(args);
    return text === undefined ? undefined : splitUserInfo(Buffer.from(text).toString("latin1"));
  }

  const decode = (text: string): string => percentDecode(text).toString("latin1");
  const credentials = { user: decode(inUrl.user), password: inUrl.password && decode(inUrl.password) };
  refuseControlCharacters(joinUserInfo(credentials));
  return credentials;
}

/** A line ending would break out of an HTTP header, and a NUL out of SOCKS4's user ID. */
function refuseControlCharacters(credentials: string): void {
  if (/[\0-\x1f]/.test(credentials)) throw localFailure("the proxy credentials hold a control character");
}
