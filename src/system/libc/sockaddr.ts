// Linux's struct sockaddr and IP options, on little-endian machines.
import ipaddr from "ipaddr.js";
import type { Address } from "../../base/address.ts";

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
export const AF_VSOCK = 40;
export const MAX_SOCKADDR_BYTES = 128;
/** VMADDR_CID_ANY and VMADDR_PORT_ANY. */
const VSOCK_ANY = 0xffffffff;

/** An empty host is "any", and so is port 0. */
export function encodeAddress(family: number, { host, port = 0 }: Address): Buffer {
  const bytes = Buffer.alloc(family === AF_UNIX ? 2 + Buffer.byteLength(host) : family === AF_INET6 ? 28 : 16);
  bytes.writeUInt16LE(family);
  if (family === AF_UNIX) bytes.write(host.replace(/^@/, "\0"), 2);
  else if (family === AF_VSOCK) {
    bytes.writeUInt32LE(port || VSOCK_ANY, 4);
    bytes.writeUInt32LE(host ? Number(host) : VSOCK_ANY, 8);
  } else {
    bytes.writeUInt16BE(port, 2);
    if (host) bytes.set(ipaddr.parse(host).toByteArray(), family === AF_INET ? 4 : 8);
  }
  return bytes;
}

export function decodeAddress(bytes: Buffer): Address {
  const family = bytes.length < 2 ? AF_UNIX : bytes.readUInt16LE();
  if (family === AF_UNIX) return { host: bytes.toString("utf8", 2).replace(/^\0/, "@").replace(/\0+$/, "") };
  if (family === AF_VSOCK)
    return {
      host: bytes.readUInt32LE(8) === VSOCK_ANY ? "any" : String(bytes.readUInt32LE(8)),
      port: bytes.readUInt32LE(4),
    };
  const ip = family === AF_INET ? bytes.subarray(4, 8) : bytes.subarray(8, 24);
  return { host: ipaddr.fromByteArray([...ip]).toString(), port: bytes.readUInt16BE(2) };
}

const IPOPT_NOP = 1;
const IPOPT_LSRR = 0x83;

/** The kernel takes the first hop off the list, and puts the destination at its end. */
export function looseSourceRoute(hops: string[], pointer: number): Buffer {
  return Buffer.of(
    IPOPT_NOP,
    IPOPT_LSRR,
    3 + 4 * hops.length,
    pointer,
    ...hops.flatMap((hop) => ipaddr.parse(hop).toByteArray()),
  );
}
