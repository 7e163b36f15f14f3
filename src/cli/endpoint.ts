// Works out the socket to connect or to listen on, from the HOST and PORT arguments and the options that bear on them,
// and which clients a listener admits. A URL has been turned into a host and a port before this.

import type { Endpoint, ListenSettings } from "../actor/settings.ts";
import type { Address } from "../base/address.ts";
import { localFailure, reason } from "../base/failure.ts";
import { parseTarget } from "../base/target.ts";
import { UTF8_LATIN1 } from "../text/encoding.ts";
import { readUserLines } from "../text/text-file.ts";
import type { Arguments } from "./arguments.ts";
import { isCommandName } from "./commands.ts";
import { LISTENING } from "./option-sets.ts";
import { port, portRange } from "./ports.ts";
import { checked, hostName, integer } from "./values.ts";

// These four are as in Ncat.
const DEFAULT_PORT = 31337;
const DEFAULT_MAX_CONNECTIONS = 100;
const MAX_ROUTE_HOPS = 8;
const MAX_ROUTE_POINTER = 28;

/** A source route's pointer is an offset into a list of IPv4 addresses, each of this size. It starts at the first. */
const HOP_BYTES = 4;
/** The size of sockaddr_un's path on Linux, less its NUL. */
const MAX_SOCKET_PATH_BYTES = 107;
/** Both the port and the CID of a vsock have 32 bits. */
const MAX_VSOCK_NUMBER = 2 ** 32 - 1;

/** `ports` is set when -z is given more than one port to try. The address then has the first of them. */
type WithPorts<T> = T & { ports?: number[] };

/** Whether confab is to listen, and not to connect. */
export function isListening(args: Arguments): boolean {
  return LISTENING.some((name) => args.has(name));
}

/** `protocolPort` is the usual port of the protocol that is spoken, for a command line that gives no port. */
export function endpointOf(args: Arguments, protocolPort: number | undefined): WithPorts<Endpoint> {
  const { ports, ...address } = addressOf(args, protocolPort);
  return {
    domain: domainOf(args),
    datagrams: args.has("udp"),
    address,
    ports,
    family: familyOf(args),
    numericOnly: args.has("nodns"),
    source: sourceOf(args),
    route: routeOf(args),
  };
}

function domainOf(args: Arguments): Endpoint["domain"] {
  if (args.has("unixsock")) return "unix";
  if (args.has("vsock")) return "vsock";
  return args.has("sctp") ? "sctp" : "ip";
}

function familyOf(args: Arguments): Endpoint["family"] {
  if (args.has("ipv6")) return 6;
  // A source route is an option of IPv4's header.
  return args.has("ipv4") || args.has("route") ? 4 : 0;
}

/** The local address of a client. For a listener, -s and -p give the address to listen on instead. */
function sourceOf(args: Arguments): Address | undefined {
  const isGiven = args.has("source") || args.has("source-port");
  if (!isGiven || isListening(args)) return undefined;
  return { host: args.text("source") ?? "", port: args.parsed("source-port", portParser(args)) };
}

function portParser(args: Arguments, min = 0): (text: string) => number {
  if (args.has("vsock")) return integer(min, MAX_VSOCK_NUMBER);
  return port(min, args.has("udp") ? "udp" : "tcp");
}

function addressOf(args: Arguments, protocolPort: number | undefined): WithPorts<Address> {
  if (args.has("demo")) return demoAddress(args);
  if (args.has("unixsock")) return socketPath(args);
  return networkAddress(args, protocolPort);
}

/** The port is filled in once the built-in server has started. */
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

function networkAddress(args: Arguments, protocolPort: number | undefined): WithPorts<Address> {
  refuseMisplacedCommand(args);
  refuseLoginWithoutUrl(args);
  refuseExtraArguments(args);
  const target = targetOf(args);

  const ports = portsOf(args, target.port);
  // The personality is the program that confab stands in for. Ncat has a default port as a client too.
  const hasDefaultPort = isListening(args) || args.personality === "ncat";
  const firstPort = ports[0] ?? protocolPort ?? (hasDefaultPort ? DEFAULT_PORT : undefined);
  if (firstPort === undefined) throw localFailure(`no port given; ${usageHint(args)}`);
  if (ports.length > 1 && !args.has("zero")) throw localFailure("a range of ports needs -z");

  // Only a listener can lack a host here. With no -s either, the host stays empty, which means every address.
  const host = target.host || (args.text("source") ?? "");
  // A vsock host is a number, with the same range as its ports. This only checks it.
  if (host && args.has("vsock")) checked("CID", host, portParser(args));
  return {
    host: host && checked("host", host, hostName),
    port: firstPort,
    ports: ports.length > 1 ? ports : undefined,
  };
}

function usageHint(args: Arguments): string {
  if (args.command) return `a TARGET is a URL, or HOST PORT (see ${args.program} --help)`;
  return `usage: ${args.program} [options] HOST PORT (see --help, or try --demo)`;
}

function refuseMisplacedCommand(args: Arguments): void {
  const [first, , extra] = args.positionals;
  if (extra === undefined || args.has("zero")) return;
  if (!args.command && args.personality === "confab" && isCommandName(first))
    throw localFailure(`a command comes first, and its options after it: confab ${first} [OPTIONS] ...`);
}

/**
 * No host or port has an "@", so such a word is a URL that lacks its scheme. It is refused before it is taken apart, as a
 * message about one of its parts would quote the password.
 */
function refuseLoginWithoutUrl(args: Arguments): void {
  if (args.positionals.some((word) => word.includes("@") && parseTarget(word).scheme === undefined))
    throw localFailure("a login needs a URL, whose scheme names the protocol, as in imap://USER@HOST:PORT");
}

/** Only -z takes more than a host and a port. */
function refuseExtraArguments(args: Arguments): void {
  const [, , extra] = args.positionals;
  if (extra !== undefined && !args.has("zero"))
    throw localFailure(`unexpected argument '${extra}'; ${usageHint(args)}`);
}

/** Reads the first argument, which is HOST or HOST:PORT. A listener may have only a PORT there, or nothing. */
function targetOf(args: Arguments): { host: string; port?: string } {
  const listening = isListening(args);
  const [first = "", second] = args.positionals;
  const isLonePort = listening && second === undefined && namesPort(first, args);
  const target = isLonePort ? { host: "", port: first } : parseTarget(first);

  // "wscat -c URL" connects to the URL, but confab's -c is Ncat's.
  if (!target.host && /^wss?:/.test(args.text("sh-exec") ?? ""))
    throw localFailure("no host given; -c runs a command, so give the URL without it");
  if (!target.host && !listening) throw localFailure(`no host given; ${usageHint(args)}`);
  if (target.host && listening && args.has("source"))
    throw localFailure(`${args.spelling("source")} cannot be used with --listen and a host`);
  return target;
}

/** A listener's one argument is its port if it is a number, or a service when there is no -p. Otherwise it is a host. */
function namesPort(text: string, args: Arguments): boolean {
  if (/^\d+$/.test(text)) return true;
  if (args.has("source-port")) return false;
  try {
    return portParser(args)(text) > 0;
  } catch {
    return false;
  }
}

/** Every port that is given, with ranges written out. The first may be in HOST:PORT, after the host, or in -l -p. */
function portsOf(args: Arguments, portInTarget: string | undefined): number[] {
  const listening = isListening(args);
  const [, portArgument, ...furtherPorts] = args.positionals;
  const portOption = listening ? args.text("source-port") : undefined;
  const firstPorts = [portInTarget, portArgument, portOption].filter((text) => text !== undefined);
  if (firstPorts.length > 1) throw localFailure(`more than one port given: ${firstPorts.join(" and ")}`);

  // A listener may ask for port 0, and the system then picks a free one.
  const parse = portRange(portParser(args, listening ? 0 : 1));
  return [...firstPorts, ...furtherPorts].flatMap((text) => checked("port", text, parse));
}

function routeOf(args: Arguments): Endpoint["route"] {
  if (!args.has("route")) return undefined;
  const hops = args.allParsed("route", (list) => list.split(",").map(hostName)).flat();
  if (hops.length > MAX_ROUTE_HOPS)
    throw localFailure(`${args.spelling("route")} takes ${MAX_ROUTE_HOPS} hops at most`);
  return { hops, pointer: args.parsed("route-pointer", routePointer) ?? HOP_BYTES };
}

function routePointer(text: string): number {
  const pointer = integer(HOP_BYTES, MAX_ROUTE_POINTER)(text);
  if (pointer % HOP_BYTES !== 0) throw new Error(`expected a multiple of ${HOP_BYTES}`);
  return pointer;
}

/** The settings of a listener, or undefined if confab is to connect. */
export async function listenOf(args: Arguments): Promise<ListenSettings | undefined> {
  if (!isListening(args)) return undefined;
  const restricts = args.has("allow") || args.has("allowfile");
  return {
    kind: "listener",
    // The words after "--" in `confab mock FILE TARGET -- COMMAND`.
    mockCommand: args.trailing,
    keepOpen: (["keep-open", "broker", "chat", "proxy-type"] as const).some((name) => args.has(name)),
    maxConnections: args.parsed("max-conns", integer(1, Infinity)) ?? DEFAULT_MAX_CONNECTIONS,
    allow: restricts ? await hostListOf(args, "allow") : undefined,
    deny: await hostListOf(args, "deny"),
  };
}

/** The hosts, networks and ranges of --allow and --allowfile, or of --deny and --denyfile. */
async function hostListOf(args: Arguments, flag: "allow" | "deny"): Promise<string[]> {
  const { parseHostSpec, splitHostList } = await import("../wire/host-spec.ts");
  const checkedSpecs = (text: string, where: string): string[] => {
    const specs = text.split(/\s+/).flatMap(splitHostList);
    try {
      for (const spec of specs) parseHostSpec(spec);
    } catch (error) {
      throw localFailure(`${where}: ${reason(error)}`);
    }
    return specs;
  };

  const inOptions = args.all(flag).flatMap((text) => checkedSpecs(text, `--${flag}`));
  const inFiles = args.all(`${flag}file`).flatMap((path) => {
    const lines = readUserLines(`--${flag}file`, path, UTF8_LATIN1);
    const uncommented = lines.map((line) => line.replace(/#.*/s, ""));
    return uncommented.flatMap((line, index) => checkedSpecs(line, `${path}, line ${index + 1}`));
  });
  return [...inOptions, ...inFiles];
}
