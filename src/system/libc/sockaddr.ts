// Converts addresses to and from the C structs that Linux's socket calls take, and builds the IP option for a source
// route. Fields in the machine's own byte order are written as little-endian, which is right for x86-64 and arm64.

import ipaddr from "ipaddr.js";
import type { Address } from "../../base/address.ts";

// The address families come from Linux's <sys/socket.h>.
/** Unix sockets. */
export const AF_UNIX = 1;
/** IPv4. */
export const AF_INET = 2;
/** IPv6. */
export const AF_INET6 = 10;
/** Sockets between a virtual machine and its host. */
export const AF_VSOCK = 40;

/** The size of struct sockaddr_storage, from <sys/socket.h>, which has room for an address of any family. */
export const MAX_SOCKADDR_BYTES = 128;

/** Every struct begins with its family. */
const FAMILY_BYTES = 2;
// The sizes of the structs, and the offsets of their fields.
/** struct sockaddr_un, from <sys/un.h>. Its length follows that of the path. */
const SOCKADDR_UN = { path: 2 };
/** struct sockaddr_in, from <netinet/in.h>. The port is big-endian. */
const SOCKADDR_IN = { bytes: 16, port: 2, ip: 4, ipBytes: 4 };
/** struct sockaddr_in6, from <netinet/in.h>. The port is big-endian. */
const SOCKADDR_IN6 = { bytes: 28, port: 2, ip: 8, ipBytes: 16 };
/** struct sockaddr_vm, from <linux/vm_sockets.h>. The context id (cid) is the number of a machine. */
const SOCKADDR_VM = { bytes: 16, port: 4, cid: 8 };
/** VMADDR_CID_ANY and VMADDR_PORT_ANY, from <linux/vm_sockets.h>. */
const VMADDR_ANY = 0xffffffff;

/** Makes the struct for an address. An empty host means any host, and port 0 means any port. */
export function encodeAddress(family: number, { host, port = 0 }: Address): Buffer {
  if (family === AF_UNIX) {
    const bytes = emptyAddress(family, SOCKADDR_UN.path + Buffer.byteLength(host));
    // A name in Linux's abstract namespace begins with a NUL, which users write as "@". See unix(7).
    bytes.write(host.replace(/^@/, "\0"), SOCKADDR_UN.path);
    return bytes;
  }

  if (family === AF_VSOCK) {
    const bytes = emptyAddress(family, SOCKADDR_VM.bytes);
    bytes.writeUInt32LE(port || VMADDR_ANY, SOCKADDR_VM.port);
    bytes.writeUInt32LE(host ? Number(host) : VMADDR_ANY, SOCKADDR_VM.cid);
    return bytes;
  }

  const struct = family === AF_INET ? SOCKADDR_IN : SOCKADDR_IN6;
  const bytes = emptyAddress(family, struct.bytes);
  bytes.writeUInt16BE(port, struct.port);
  if (host) bytes.set(ipaddr.parse(host).toByteArray(), struct.ip);
  return bytes;
}

function emptyAddress(family: number, size: number): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUInt16LE(family);
  return bytes;
}

/** Reads a struct that the kernel has filled in. `bytes` must be cut to the length that the kernel gave. */
export function decodeAddress(bytes: Buffer): Address {
  // For a datagram from a Unix socket that has no name, the kernel gives no bytes at all.
  const family = bytes.length < FAMILY_BYTES ? AF_UNIX : bytes.readUInt16LE();

  if (family === AF_UNIX) {
    const path = bytes.toString("utf8", SOCKADDR_UN.path);
    return { host: path.replace(/^\0/, "@").replace(/\0+$/, "") };
  }

  if (family === AF_VSOCK) {
    const cid = bytes.readUInt32LE(SOCKADDR_VM.cid);
    return { host: cid === VMADDR_ANY ? "any" : String(cid), port: bytes.readUInt32LE(SOCKADDR_VM.port) };
  }

  const struct = family === AF_INET ? SOCKADDR_IN : SOCKADDR_IN6;
  const ip = bytes.subarray(struct.ip, struct.ip + struct.ipBytes);
  return { host: ipaddr.fromByteArray([...ip]).toString(), port: bytes.readUInt16BE(struct.port) };
}

// From <netinet/ip.h>.
const IPOPT_NOP = 1;
const IPOPT_LSRR = 0x83;
/** The option's type, length and pointer come before its addresses. */
const LSRR_HEADER_BYTES = 3;

/**
 * The value of IP_OPTIONS that sends IPv4 packets by way of `hops`: a loose source route (RFC 791, section 3.1).
 * `pointer` is the place in the option of the next hop, and is 4 for the first. The kernel takes the first hop off the
 * list, and puts the destination at the end.
 */
export function looseSourceRoute(hops: string[], pointer: number): Buffer {
  const addresses = hops.flatMap((hop) => ipaddr.parse(hop).toByteArray());
  const optionLength = LSRR_HEADER_BYTES + 4 * hops.length;
  // The NOP pads the whole to a multiple of four bytes.
  return Buffer.of(IPOPT_NOP, IPOPT_LSRR, optionLength, pointer, ...addresses);
}
