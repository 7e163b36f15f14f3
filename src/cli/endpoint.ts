import type { Endpoint, ListenSettings } from "../actor/settings.ts";
import type { Address } from "../base/address.ts";
import { localFailure, reason } from "../base/failure.ts";
import { parseTarget } from "../base/target.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { readUserLines } from "../text/text-file.ts";
import type { Arguments } from "./arguments.ts";
import { COMMAND_NAMES } from "./commands.ts";
import { LISTENING } from "./option-sets.ts";
import { checked, hostName, integer, port, portRange } from "./values.ts";

const NCAT_PORT = 31337;
const MAX_HOPS = 8;
/** The size of sockaddr_un's path on Linux, less its NUL. */
const MAX_SOCKET_PATH_BYTES = 107;

type Target = Address & { ports?: number[] };

export function isListening(args: Arguments): boolean {
  return LISTENING.some((name) => args.has(name));
}

export function endpointOf(args: Arguments, protocolPort: number | undefined): Endpoint & { ports?: number[] } {
  const domain = args.has("unixsock") ? "unix" : args.has("vsock") ? "vsock" : args.has("sctp") ? "sctp" : "ip";
  const family = args.has("ipv6") ? 6 : args.has("ipv4") || args.has("route") ? 4 : 0;
  const { ports, ...address }: Target = args.has("demo")
    ? demoAddress(args)
    : domain === "unix"
      ? socketPath(args)
      : addressOf(args, protocolPort);
  const hasSource = !isListening(args) && (args.has("source") || args.has("source-port"));
  const source = hasSource
    ? { host: args.text("source") ?? "", port: args.parsed("source-port", portParser(args)) }
    : undefined;
  return {
    domain,
    datagrams: args.has("udp"),
    address,
    ports,
    family,
    numericOnly: args.has("nodns"),
    source,
    route: routeOf(args),
  };
}

function portParser(args: Arguments, min = 0): (text: string) => number {
  return args.has("vsock") ? integer(min, 2 ** 32 - 1) : port(min, args.has("udp") ? "udp" : "tcp");
}

function demoAddress(args: Arguments): Address {
  if (args.positionals.length > 0) throw localFailure("--demo cannot be used with a host or port");
  return { host: args.has("ipv6") ? "::1" : "127.0.0.1", port: 0 };
}

function socketPath(args: Arguments): Address {
  const [path, extra] = args.positionals;
  if (!path || extra !== undefined) throw localFailure(`${args.spelling("unixsock")} takes one path, and no port`);
  for (const each of [path, args.text("source") ?? ""]) {
    if (Buffer.byteLength(each) > MAX_SOCKET_PATH_BYTES)
      throw localFailure(`the socket path ${each} is longer than ${MAX_SOCKET_PATH_BYTES} bytes`);
  }
  return { host: path };
}

function addressOf(args: Arguments, protocolPort: number | undefined): Target {
  const listening = isListening(args);
  const usage = args.command
    ? `a TARGET is a URL, or HOST PORT (see ${args.program} --help)`
    : `usage: ${args.program} [options] HOST PORT (see --help, or try --demo)`;
  const [first, second, ...more] = args.positionals;
  if (
    !args.command &&
    args.personality === "confab" &&
    COMMAND_NAMES.some((name) => name === first) &&
    more.length > 0 &&
    !args.has("zero")
  )
    throw localFailure(`a command comes first, and its options after it: confab ${first} [OPTIONS] ...`);
  if (more.length > 0 && !args.has("zero")) throw localFailure(`unexpected argument '${more[0]}'; ${usage}`);
  const onlyPort = listening && second === undefined && namesPort(first ?? "", args);
  const given = onlyPort ? { host: "", port: first } : parseTarget(first ?? "");
  if (!given.host && /^wss?:/.test(args.text("sh-exec") ?? ""))
    throw localFailure("no host given; -c runs a command, so give the URL without it");
  if (!given.host && !listening) throw localFailure(`no host given; ${usage}`);
  if (given.host && listening && args.has("source"))
    throw localFailure(`${args.spelling("source")} cannot be used with --listen and a host`);

  const ports = [given.port, second, listening ? args.text("source-port") : undefined].filter(
    (port) => port !== undefined,
  );
  if (ports.length > 1) throw localFailure(`more than one port given: ${ports.join(" and ")}`);
  const fallback = protocolPort ?? (listening || args.personality === "ncat" ? NCAT_PORT : undefined);
  const all = [...ports, ...more].flatMap((text) =>
    checked("port", text, portRange(portParser(args, listening ? 0 : 1))),
  );
  const [firstPort = fallback] = all;
  if (firstPort === undefined) throw localFailure(`no port given; ${usage}`);
  if (all.length > 1 && !args.has("zero")) throw localFailure("a range of ports needs -z");

  const host = given.host || (args.text("source") ?? "");
  if (host && args.has("vsock")) checked("CID", host, portParser(args));
  return { host: host && checked("host", host, hostName), port: firstPort, ports: all.length > 1 ? all : undefined };
}

/** A listener's one argument is its port if it is a number or a service, and otherwise its host. */
function namesPort(text: string, args: Arguments): boolean {
  if (/^\d+$/.test(text)) return true;
  try {
    return !args.has("source-port") && portParser(args)(text) > 0;
  } catch {
    return false;
  }
}

function routeOf(args: Arguments): Endpoint["route"] {
  if (!args.has("route")) return undefined;
  const hops = args.allParsed("route", (list) => list.split(",").map(hostName)).flat();
  if (hops.length > MAX_HOPS) throw localFailure(`${args.spelling("route")} takes ${MAX_HOPS} hops at most`);
  const pointer = args.parsed("route-pointer", (text) => {
    if (integer(4, 28)(text) % 4 !== 0) throw new Error("expected a multiple of 4");
    return Number(text);
  });
  return { hops, pointer: pointer ?? 4 };
}

export async function listenOf(args: Arguments): Promise<ListenSettings | undefined> {
  if (!isListening(args)) return undefined;
  const { parseHostSpec, splitHostList } = await import("../wire/host-spec.ts");
  const specsIn = (text: string, where: string): string[] => {
    const specs = text.split(/\s+/).flatMap(splitHostList);
    try {
      for (const spec of specs) parseHostSpec(spec);
    } catch (error) {
      throw localFailure(`${where}: ${reason(error)}`);
    }
    return specs;
  };
  const list = (flag: "allow" | "deny"): string[] => [
    ...args.all(flag).flatMap((text) => specsIn(text, `--${flag}`)),
    ...args
      .all(`${flag}file`)
      .flatMap((path) =>
        readUserLines(`--${flag}file`, path, UTF8_LATIN1).flatMap((line, index) =>
          specsIn(line.replace(/#.*/s, ""), `${path}, line ${index + 1}`),
        ),
      ),
  ];
  return {
    kind: "listener",
    mockCommand: args.trailing,
    keepOpen: (["keep-open", "broker", "chat", "proxy-type"] as const).some((name) => args.has(name)),
    maxConnections: args.parsed("max-conns", integer(1, Infinity)) ?? 100,
    allow: args.has("allow") || args.has("allowfile") ? list("allow") : undefined,
    deny: list("deny"),
  };
}
