import { createSocket } from "node:dgram";
import { once } from "node:events";
import * as net from "node:net";
import * as tls from "node:tls";
import { onCleanUp, until } from "./basics.ts";

/** One end of a connection, which keeps all that it receives. */
export class Wire {
  chunks = [];
  ended = false;
  closed = false;

  constructor(socket) {
    this.socket = socket;
    socket.on("data", (chunk) => this.chunks.push(chunk)).on("error", () => {});
    socket
      .on("end", () => Object.assign(this, { ended: true }))
      .on("close", () => Object.assign(this, { closed: true }));
    onCleanUp(() => socket.destroy());
  }

  get bytes() {
    this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }

  get text() {
    return this.bytes.toString();
  }

  /** Resolves when the kernel has taken all of it. */
  send(data) {
    return new Promise((resolve) => this.socket.write(data, resolve));
  }

  hears(text) {
    return until(
      () => this.bytes.includes(text),
      () => this.text,
    );
  }

  async rest() {
    await until(
      () => this.ended || this.closed,
      () => this.text,
    );
    return this.bytes;
  }
}

/** A loopback server. `next()` gives each connection in turn, and `onWire` sees each at once. */
export async function serve(onWire = () => {}, { host = "127.0.0.1", port = 0, path, secure } = {}) {
  const wires = [];
  const accept = (socket) => {
    wires.push(new Wire(socket));
    onWire(wires.at(-1));
  };
  const server = (secure ? tls : net)
    .createServer({ allowHalfOpen: true, ...secure }, accept)
    .on("tlsClientError", () => {});
  await once(server.listen(path ? { path } : { host, port }), "listening");
  onCleanUp(() => void server.close());
  let taken = 0;
  const next = async () => {
    await until(() => wires.length > taken);
    return wires[taken++];
  };
  return { server, wires, next, port: server.address().port, target: [host, server.address().port] };
}

/** Sends `data` and closes. */
export const serveText = (data, options) => serve(({ socket }) => socket.end(data), options);
export const serveEcho = (options) => serve(({ socket }) => socket.pipe(socket), options);

export async function connect(port, options = {}) {
  const socket = net.connect({ host: "127.0.0.1", port, allowHalfOpen: true, ...options });
  const wire = new Wire(socket);
  await once(socket, "connect");
  return wire;
}

/** For peers that cannot be told to pick a port. It is below the ephemeral range, so no other socket is given it. */
export async function freePort() {
  for (;;) {
    const port = 20000 + Math.floor(Math.random() * 12000);
    const server = net.createServer();
    if (!(await once(server.listen(port, "127.0.0.1"), "listening").catch(() => false))) continue;
    await once(server.close(), "close");
    return port;
  }
}

export function listening(port, context) {
  return until(
    () =>
      connect(port).then(
        ({ socket }) => socket.destroy(),
        () => false,
      ),
    context,
  );
}

export async function udpSocket(onMessage = () => {}) {
  // Answering a peer that has gone is reported as an error.
  const socket = createSocket("udp4").on("error", () => {});
  const heard = [];
  socket.on("message", (data, from) => {
    heard.push(data.toString("latin1"));
    onMessage(data, from, socket);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onCleanUp(() => void socket.close());
  return { socket, heard, port: socket.address().port, send: (data, port) => socket.send(data, port, "127.0.0.1") };
}
