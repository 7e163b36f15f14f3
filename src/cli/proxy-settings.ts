import type { ProxySettings } from "../actor/settings.ts";
import { type Address, splitHostPort } from "../base/address.ts";
import { localFailure } from "../base/failure.ts";
import type { Arguments } from "./arguments.ts";
import { checked, hostName, integer } from "./values.ts";

type Scheme = Partial<Pick<ProxySettings, "type" | "dns">>;

/** As curl reads them. */
const SCHEMES = new Map<string, Scheme>([
  ["http", { type: "http" }],
  ["socks4", { type: "socks4", dns: "local" }],
  ["socks4a", { type: "socks4" }],
  ["socks5", { type: "socks5", dns: "local" }],
  ["socks5h", { type: "socks5" }],
]);

// No message here repeats the credentials, or a URL that may hold them.

export function proxyCredentials(args: Arguments, inUrl?: string): string | undefined {
  const credentials = args.text("proxy-auth") ?? inUrl ?? (process.env.NCAT_PROXY_AUTH || undefined);
  if (credentials !== undefined && /[\0-\x1f]/.test(credentials))
    throw localFailure("the proxy credentials hold a control character");
  return credentials;
}

export async function proxyOf(args: Arguments, target: Address): Promise<ProxySettings | undefined> {
  const text = args.text("proxy");
  if (text === undefined) return undefined;
  const [, name, user, authority = ""] = /^(?:(\w+):\/\/)?(?:(.*)@)?([^/@]*)\/?$/s.exec(text) ?? [];
  const scheme: Scheme | undefined = name === undefined ? {} : SCHEMES.get(name.toLowerCase());
  if (!scheme || !authority)
    throw localFailure(
      `--proxy takes HOST[:PORT], or a URL with no path whose scheme is ${[...SCHEMES.keys()].join(", ")}`,
    );
  const type = (args.text("proxy-type") ?? scheme.type ?? "http") as ProxySettings["type"];
  const dns = (args.text("proxy-dns") ?? scheme.dns ?? "remote") as ProxySettings["dns"];
  if (scheme.type && scheme.type !== type) throw localFailure(`--proxy-type ${type} cannot be used with ${name}://`);
  const { host, port = type === "http" ? "3128" : "1080" } = splitHostPort(authority);
  const address = {
    host: checked("--proxy host", host, hostName),
    port: checked("--proxy port", port, integer(1, 65535)),
  };
  const { isIP } = await import("node:net");
  if (dns === "none" && !isIP(target.host))
    throw localFailure(`--proxy-dns none needs an IP address, not ${target.host}`);
  if (type === "socks4" && isIP(target.host) === 6)
    throw localFailure("--proxy-type socks4 cannot reach an IPv6 address");
  const decoded = user && (await import("node:querystring")).unescape(user);
  return { type, address, dns, credentials: proxyCredentials(args, decoded) };
}
