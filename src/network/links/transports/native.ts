// The transports that need libc: SCTP, vsock, Unix datagrams, and anything source-routed.
import { rmSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { errorCode, localFailure, reason } from "../../../base/failure.ts";
import { limitWriteSize } from "../../../system/bun-internals.ts";
import { AF_INET, AF_INET6, AF_UNIX, AF_VSOCK, looseSourceRoute } from "../../../system/libc/sockaddr.ts";
import { LibcSocket, SOCK_DGRAM, SOCK_STREAM, SOL_SOCKET } from "../../../system/libc/socket.ts";
import { BLIND_METER, tcpMeter } from "../../../system/meter.ts";
import type { Context } from "../../context.ts";
import type { Link, Listener } from "../link.ts";
import { DatagramPeers, DatagramStream } from "./datagrams.ts";
import { dialAny, listenOnAll, resolve } from "./ip.ts";

const IPPROTO_IP = 0;
const IPPROTO_IPV6 = 41;
const IPPROTO_SCTP = 132;
const IP_OPTIONS = 4;
const IPV6_V6ONLY = 26;
const SO_REUSEADDR = 2;
const SCTP_MESSAGE_BYTES = 1 << 15;
const SOL_SCTP = 132;
const SCTP_STATUS = 14;
const SHUTDOWN_POLL_MS = 20;
const UNSUPPORTED = ["EPROTONOSUPPORT", "ESOCKTNOSUPPORT", "EAFNOSUPPORT", "ENODEV"];

export async function dial(endpoint: Endpoint, context: Context, signal: AbortSignal): Promise<Link> {
  const { domain, address, source } = endpoint;
  if (domain === "vsock") return connect(endpoint, context, address, source, signal);
  if (domain !== "unix")
    return dialAny(endpoint, context, signal, (target, from, signal) =>
      connect(endpoint, context, target, from, signal),
    );
  // Answers need a name to come back to.
  return connect(
    endpoint,
    context,
    address,
    source ?? { host: join(tmpdir(), `confab-${crypto.randomUUID().slice(-12)}`) },
    signal,
  );
}

async function connect(
  endpoint: Endpoint,
  { alerts }: Context,
  remote: Address,
  source: Address | undefined,
  signal: AbortSignal,
): Promise<Link> {
  const socket = create(endpoint, remote.host);
  let ownPath: string | undefined;
  const close = (): void => {
    socket.close();
    if (ownPath) rmSync(ownPath, { force: true });
  };
  try {
    if (source) socket.bind(source);
    if (endpoint.domain === "unix") ownPath = source?.host;
    if (endpoint.route) await setRoute(socket, endpoint.route, endpoint.numericOnly);
    await socket.connect(remote, signal);
  } catch (error) {
    close();
    throw missingSupport(error, endpoint) ?? error;
  }
  if (!endpoint.datagrams) return streamLink(socket, remote, endpoint);
  const stream = new DatagramStream(alerts, socket.sender(), close);
  socket.receive(
    (datagram) => stream.deliver(datagram),
    (error) => stream.destroy(error as Error),
  );
  return { local: socket.local, remote, stream };
}

export async function listen(context: Context, accept: (link: Link) => void): Promise<Listener> {
  const { endpoint } = context.settings.target;
  const bind = async (address: Address): Promise<Listener> => listenAt(address, context, accept);
  return endpoint.domain === "unix" || endpoint.domain === "vsock"
    ? bind(endpoint.address)
    : listenOnAll(endpoint, bind);
}

function listenAt(
  address: Address,
  {
    settings: {
      target: { endpoint },
    },
    alerts,
  }: Context,
  accept: (link: Link) => void,
): Listener {
  const socket = create(endpoint, address.host);
  const family = familyOf(endpoint, address.host);
  if (family === AF_INET || family === AF_INET6) socket.setOption(SOL_SOCKET, SO_REUSEADDR, 1);
  if (family === AF_INET6) socket.setOption(IPPROTO_IPV6, IPV6_V6ONLY, 1);
  socket.bind(address);
  const warn = (error: unknown): void => alerts.warnRarely(`cannot accept a connection: ${reason(error)}`);
  if (!endpoint.datagrams) {
    socket.listen((client, remote) => accept(streamLink(client, remote, endpoint)), warn);
    return { addresses: [socket.local], close: () => socket.close() };
  }
  const peers = new DatagramPeers(alerts, socket.local, accept);
  socket.receive((datagram, sender) => {
    if (sender.host) return peers.deliver(datagram, sender, socket.sender(sender));
    peers.deliver(datagram, { host: "an unnamed socket" }, (_, done) => {
      alerts.warnRarely("a peer whose socket has no name cannot be answered");
      done();
    });
  }, warn);
  return { addresses: [socket.local], close: () => peers.stopAccepting() };
}

function streamLink(socket: LibcSocket, remote: Address, endpoint: Endpoint): Link {
  const { local } = socket;
  const stream = socket.intoStream();
  // SCTP makes a message of each write, and refuses one that is larger than its send buffer.
  if (endpoint.domain === "sctp") {
    limitWriteSize(stream, SCTP_MESSAGE_BYTES);
    stream.once("finish", () => endWithAssociation(socket, stream));
  }
  if (endpoint.domain !== "ip") return { local, remote, stream, meter: () => BLIND_METER };
  return {
    local,
    remote,
    stream,
    meter: () => tcpMeter(stream),
    socket: { reset: () => stream.destroyed || stream.resetAndDestroy() },
  };
}

/** The side that starts SCTP's shutdown reads no end of the stream. Its association just goes, once all is acknowledged. */
async function endWithAssociation(socket: LibcSocket, stream: Socket): Promise<void> {
  for (let before = -1; !stream.destroyed && !stream.readableEnded; await Bun.sleep(SHUTDOWN_POLL_MS)) {
    const gone = !socket.hasOption(SOL_SCTP, SCTP_STATUS) && !stream.isPaused();
    if (gone && before === stream.bytesRead) return void stream.push(null);
    before = gone ? stream.bytesRead : -1;
  }
}

function familyOf({ domain }: Endpoint, host: string): number {
  return domain === "unix" ? AF_UNIX : domain === "vsock" ? AF_VSOCK : host.includes(":") ? AF_INET6 : AF_INET;
}

function create(endpoint: Endpoint, host: string): LibcSocket {
  const family = familyOf(endpoint, host);
  try {
    return LibcSocket.create(
      family,
      endpoint.datagrams ? SOCK_DGRAM : SOCK_STREAM,
      endpoint.domain === "sctp" ? IPPROTO_SCTP : 0,
    );
  } catch (error) {
    const lacksIpv6 = family === AF_INET6 && errorCode(error) === "EAFNOSUPPORT";
    throw (!lacksIpv6 && missingSupport(error, endpoint)) || error;
  }
}

function missingSupport(error: unknown, { domain, datagrams }: Endpoint): Error | undefined {
  if (!UNSUPPORTED.includes(errorCode(error))) return undefined;
  if (domain === "sctp") return localFailure("this kernel has no SCTP; it needs the sctp module (modprobe sctp)");
  if (domain !== "vsock") return undefined;
  if (datagrams)
    return localFailure("this kernel has no vsock transport that carries datagrams; only VMware's VMCI does");
  return localFailure(
    "this kernel has no vsock transport to that CID; it needs a module such as vsock_loopback or vhost_vsock",
  );
}

async function setRoute(
  socket: LibcSocket,
  { hops, pointer }: NonNullable<Endpoint["route"]>,
  numericOnly: boolean,
): Promise<void> {
  const addresses = await Promise.all(
    hops.map(async (hop) => (await resolve(hop, { family: 4, numericOnly }))[0] ?? hop),
  );
  try {
    socket.setOption(IPPROTO_IP, IP_OPTIONS, looseSourceRoute(addresses, pointer));
  } catch (error) {
    const cause =
      errorCode(error) === "EPERM"
        ? "it needs the CAP_NET_RAW capability"
        : pointer === 4
          ? reason(error)
          : "Linux takes no pointer (-G) but 4";
    throw localFailure(`cannot set the source route: ${cause}`);
  }
}
