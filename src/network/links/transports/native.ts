// The transports that the runtime has no sockets for: SCTP, vsock, Unix datagrams, and IP with a source route (-g).
// Their sockets are made through Linux's libc, and presented as links (a stream and its two addresses) like any other.

import { rmSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Endpoint } from "../../../actor/settings.ts";
import type { Address } from "../../../base/address.ts";
import { errorCode, type Failure, localFailure, reason } from "../../../base/failure.ts";
import { limitWriteSize } from "../../../system/bun-internals.ts";
import { AF_INET, AF_INET6, AF_UNIX, AF_VSOCK, looseSourceRoute } from "../../../system/libc/sockaddr.ts";
import { LibcSocket, type SendDatagram, SOCK_DGRAM, SOCK_STREAM, SOL_SOCKET } from "../../../system/libc/socket.ts";
import { BLIND_METER, tcpMeter } from "../../../system/meter.ts";
import type { Alerts } from "../../events/alerts.ts";
import type { Link, Listener } from "../link.ts";
import { DatagramPeers, DatagramStream } from "./datagrams.ts";
import { type ConnectToAddress, type DialContext, dialAny, isIpv6, listenOnAll, resolve } from "./ip.ts";
import { resetSocket } from "./tcp.ts";

// These have the names and the values that they have in Linux's headers.
const IPPROTO_IP = 0;
const IPPROTO_IPV6 = 41;
const IPPROTO_SCTP = 132;
const IP_OPTIONS = 4;
const IPV6_V6ONLY = 26;
const SO_REUSEADDR = 2;
const SOL_SCTP = 132;
const SCTP_STATUS = 14;

/**
 * SCTP makes a message of each write, and refuses a message that is larger than its send buffer. So writes are cut to
 * this size, which is well within the usual buffer.
 */
const SCTP_MESSAGE_BYTES = 1 << 15;
/** How often SCTP is asked whether its shutdown is over. A longer time would delay the end of the run. */
const SHUTDOWN_POLL_MS = 20;
/** The pointer of a source route that is at its first hop (RFC 791). */
const FIRST_HOP_POINTER = 4;
/** The errors of a kernel that lacks a kind of socket, or a transport for it. */
const UNSUPPORTED = ["EPROTONOSUPPORT", "ESOCKTNOSUPPORT", "EAFNOSUPPORT", "ENODEV"];

/** Connects to the endpoint. */
export async function dial(
  endpoint: Endpoint,
  context: DialContext & { alerts: Alerts },
  signal: AbortSignal,
): Promise<Link> {
  const { domain, address, source } = endpoint;
  const { alerts } = context;
  if (domain === "vsock") return connect(endpoint, { remote: address, source }, alerts, signal);

  // A Unix datagram can be answered only if the socket that sent it has a name.
  if (domain === "unix") {
    return connect(endpoint, { remote: address, source: source ?? temporaryUnixAddress() }, alerts, signal);
  }

  const connectToAddress: ConnectToAddress = (remote, resolvedSource, attemptSignal) =>
    connect(endpoint, { remote, source: resolvedSource }, alerts, attemptSignal);
  return dialAny(endpoint, context, signal, connectToAddress);
}

/** Listens on the endpoint, and for IP on every address of its host. */
export async function listen(
  endpoint: Endpoint,
  accept: (link: Link) => void,
  { alerts }: { alerts: Alerts },
): Promise<Listener> {
  const bind = async (address: Address): Promise<Listener> => listenAt(endpoint, address, accept, alerts);
  const hasOneAddress = endpoint.domain === "unix" || endpoint.domain === "vsock";
  return hasOneAddress ? bind(endpoint.address) : listenOnAll(endpoint, bind);
}

function temporaryUnixAddress(): Address {
  // A socket's path is limited to about 100 bytes, so only the end of the UUID is used.
  return { host: join(tmpdir(), `confab-${crypto.randomUUID().slice(-12)}`) };
}

/** Connects a socket of the endpoint's kind to one address. */
async function connect(
  endpoint: Endpoint,
  { remote, source }: { remote: Address; source: Address | undefined },
  alerts: Alerts,
  signal: AbortSignal,
): Promise<Link> {
  const socket = createSocket(endpoint, remote.host);
  // The file that binding a Unix socket makes. It is set only after the bind, so that no one else's file is removed.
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
    throw explainMissingSupport(error, endpoint) ?? error;
  }
  if (!endpoint.datagrams) return streamLink(socket, remote, endpoint.domain);

  const stream = new DatagramStream(alerts, { send: socket.sender(), dispose: close });
  socket.receive(
    (datagram) => stream.deliver(datagram),
    (error) => stream.destroy(error as Error),
  );
  return { local: socket.local, remote, stream };
}

/** Makes a socket of the endpoint's kind listen on one address. */
function listenAt(endpoint: Endpoint, address: Address, accept: (link: Link) => void, alerts: Alerts): Listener {
  const socket = createSocket(endpoint, address.host);
  const family = addressFamily(endpoint.domain, address.host);
  if (family === AF_INET || family === AF_INET6) socket.setOption(SOL_SOCKET, SO_REUSEADDR, 1);
  // IPv4 gets a socket of its own on the same port, so the IPv6 socket must not claim both.
  if (family === AF_INET6) socket.setOption(IPPROTO_IPV6, IPV6_V6ONLY, 1);
  socket.bind(address);

  const warn = (error: unknown): void => alerts.warnRarely(`cannot accept a connection: ${reason(error)}`);
  if (!endpoint.datagrams) {
    socket.listen((client, remote) => accept(streamLink(client, remote, endpoint.domain)), warn);
    return { addresses: [socket.local], close: () => socket.close() };
  }

  const peers = new DatagramPeers(alerts, socket.local, accept);
  const cannotAnswer: SendDatagram = (_bytes, done) => {
    alerts.warnRarely("a peer whose socket has no name cannot be answered");
    done();
  };
  socket.receive((datagram, sender) => {
    // Senders that have no name cannot be told apart, so they all count as one peer.
    if (sender.host) peers.deliver(datagram, sender, socket.sender(sender));
    else peers.deliver(datagram, { host: "an unnamed socket" }, cannotAnswer);
  }, warn);
  return { addresses: [socket.local], close: () => peers.stopAccepting() };
}

/** Hands a connected stream socket over to the runtime, which reads and writes it from then on. */
function streamLink(socket: LibcSocket, remote: Address, domain: Endpoint["domain"]): Link {
  const { local } = socket;
  const stream = socket.intoStream();
  if (domain === "sctp") {
    limitWriteSize(stream, SCTP_MESSAGE_BYTES);
    stream.once("finish", () => endWithAssociation(socket, stream));
  }

  // Only for TCP is the kernel asked what the peer has acknowledged.
  if (domain !== "ip") return { local, remote, stream, meter: () => BLIND_METER };
  return { local, remote, stream, meter: () => tcpMeter(stream), socket: { reset: () => resetSocket(stream) } };
}

/**
 * The side that starts SCTP's shutdown never reads an end of the stream. Its association, which is SCTP's word for a
 * connection, just disappears once all is acknowledged. So this polls for that, and then ends the stream itself. The
 * kernel may still hold data, so the end comes only after a whole interval in which reading brought nothing more.
 */
async function endWithAssociation(socket: LibcSocket, stream: Socket): Promise<void> {
  let bytesAtLastPoll: number | undefined;
  while (!stream.destroyed && !stream.readableEnded) {
    const isDraining = !socket.hasOption(SOL_SCTP, SCTP_STATUS) && !stream.isPaused();
    if (isDraining && stream.bytesRead === bytesAtLastPoll) {
      stream.push(null);
      return;
    }

    bytesAtLastPoll = isDraining ? stream.bytesRead : undefined;
    await Bun.sleep(SHUTDOWN_POLL_MS);
  }
}

function addressFamily(domain: Endpoint["domain"], host: string): number {
  if (domain === "unix") return AF_UNIX;
  if (domain === "vsock") return AF_VSOCK;
  return isIpv6(host) ? AF_INET6 : AF_INET;
}

/** Makes a socket of the endpoint's kind, in the address family of `host`. */
function createSocket(endpoint: Endpoint, host: string): LibcSocket {
  const family = addressFamily(endpoint.domain, host);
  const type = endpoint.datagrams ? SOCK_DGRAM : SOCK_STREAM;
  const protocol = endpoint.domain === "sctp" ? IPPROTO_SCTP : 0;
  try {
    return LibcSocket.create(family, type, protocol);
  } catch (error) {
    // Here the kernel lacks IPv6, and may well have SCTP. The caller knows this error by its code, and goes on to IPv4.
    if (family === AF_INET6 && errorCode(error) === "EAFNOSUPPORT") throw error;
    throw explainMissingSupport(error, endpoint) ?? error;
  }
}

/** If the error means that the kernel lacks this transport, says what it would need. */
function explainMissingSupport(error: unknown, { domain, datagrams }: Endpoint): Failure | undefined {
  if (!UNSUPPORTED.includes(errorCode(error))) return undefined;
  if (domain === "sctp") return localFailure("this kernel has no SCTP; it needs the sctp module (modprobe sctp)");
  if (domain !== "vsock") return undefined;

  return localFailure(
    datagrams
      ? "this kernel has no vsock transport that carries datagrams; only VMware's VMCI does"
      : "this kernel has no vsock transport to that CID; it needs a module such as vsock_loopback or vhost_vsock",
  );
}

/** Makes the socket's packets pass through the hops of -g. With `numericOnly` (-n), a hop may not be a name. */
async function setRoute(
  socket: LibcSocket,
  { hops, pointer }: NonNullable<Endpoint["route"]>,
  numericOnly: boolean,
): Promise<void> {
  const addressOfHop = async (hop: string): Promise<string> => {
    const [first] = await resolve(hop, { family: 4, numericOnly });
    return first ?? hop;
  };
  const addresses = await Promise.all(hops.map(addressOfHop));

  try {
    socket.setOption(IPPROTO_IP, IP_OPTIONS, looseSourceRoute(addresses, pointer));
  } catch (error) {
    throw localFailure(`cannot set the source route: ${explainRouteError(error, pointer)}`);
  }
}

function explainRouteError(error: unknown, pointer: number): string {
  if (errorCode(error) === "EPERM") return "it needs the CAP_NET_RAW capability";
  if (pointer !== FIRST_HOP_POINTER) return "Linux takes no pointer (-G) but 4";
  return reason(error);
}
