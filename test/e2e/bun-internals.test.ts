// Each of these holds one thing that src/system/bun-internals.ts takes from Bun's private parts.
import { expect, test } from "bun:test";
import { once } from "node:events";
import { fstatSync, readlinkSync, readSync } from "node:fs";
import * as net from "node:net";
import { Duplex } from "node:stream";
import * as tls from "node:tls";
import * as internals from "../../src/system/bun-internals.ts";
import { onCleanUp, until } from "../support/basics.ts";
import { authority, good } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { serve } from "../support/servers.ts";

async function connected(options) {
  const server = await serve(undefined, options);
  const socket = net.connect({ host: "127.0.0.1", port: server.port, allowHalfOpen: true }).on("error", () => {});
  onCleanUp(() => socket.destroy());
  await once(socket, "connect");
  return { socket, server };
}

function readNow(fd) {
  const buffer = Buffer.alloc(100);
  try {
    return buffer.toString("utf8", 0, readSync(fd, buffer, 0, 100, null));
  } catch {
    return "";
  }
}

needs("Linux")("a socket has a descriptor until it is closed", async () => {
  const { socket } = await connected();
  expect(readlinkSync(`/proc/self/fd/${internals.descriptorOf(socket)}`)).toStartWith("socket:");
  expect(internals.descriptorOf(socket.destroy())).toBe(-1);
});

needs("Linux")("a paused handle leaves the bytes in the kernel, and a resumed one reads on", async () => {
  const { socket, server } = await connected();
  const heard = [];
  socket.on("data", (bytes) => heard.push(`${bytes}`));
  const wire = await server.next();
  internals.handleOf(socket).pause();
  await wire.send("first");
  await new Promise(setImmediate);
  expect(await until(() => readNow(internals.descriptorOf(socket)))).toBe("first");
  internals.handleOf(socket).resume();
  await wire.send("second");
  expect(await until(() => heard.join(""))).toBe("second");
});

needs("Linux")("a write that meets a reset destroys the socket while its descriptor is still open", async () => {
  const { socket, server } = await connected();
  let wasOpen = null;
  internals.beforeErrorCloses(socket, () => {
    wasOpen ??= fstatSync(internals.descriptorOf(socket)).isSocket();
  });
  const wire = await server.next();
  internals.handleOf(socket).pause();
  wire.socket.resetAndDestroy();
  socket.write("too late");
  expect(await until(() => wasOpen)).toBe(true);
});

test("every write goes through _write, so that its size can be limited", async () => {
  const { socket, server } = await connected();
  const [sizes, write] = [[], socket._write.bind(socket)];
  socket._write = (bytes, ...rest) => sizes.push(bytes.length) && write(bytes, ...rest);
  internals.limitWriteSize(socket, 4);
  socket.cork();
  socket.write(Buffer.from("0123456789"));
  socket.end(Buffer.from("abc"));
  expect([`${await (await server.next()).rest()}`, sizes]).toEqual(["0123456789abc", [4, 4, 2, 3]]);
});

test("a secure context takes further certificates to trust", async () => {
  const server = await serve(undefined, { secure: good });
  const verdict = async (secureContext) => {
    const options = { host: "127.0.0.1", port: server.port, servername: "localhost", rejectUnauthorized: false };
    const socket = tls.connect({ ...options, secureContext });
    await once(socket, "secureConnect");
    return socket.destroy().authorized;
  };
  const trusting = tls.createSecureContext({});
  internals.trustAlso(trusting, authority.cert);
  expect([await verdict(trusting), await verdict(tls.createSecureContext({}))]).toEqual([true, false]);
});

test("TLS over a carrier is done with its bytes at once, and writes on after the peer's close_notify", async () => {
  const { socket, server } = await connected({ secure: good });
  const carrier = new Duplex({ read() {}, write: (bytes, _, done) => socket.write(bytes, done) });
  const engine = internals.startHalfOpenTls(carrier, (socket) => tls.connect({ socket, rejectUnauthorized: false }));
  socket.on("data", (bytes) => {
    internals.feedTls(carrier, bytes);
    bytes.fill(0);
  });
  const heard = [];
  const ended = once(
    engine.on("data", (bytes) => heard.push(`${bytes}`)),
    "end",
  );
  const wire = await server.next();
  wire.socket.end("goodbye");
  await ended;
  await new Promise(setImmediate);
  engine.write("still here");
  expect([heard.join(""), await wire.hears("still here")]).toEqual(["goodbye", true]);
});
