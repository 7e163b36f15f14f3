import { expect } from "bun:test";
import { AF_INET, AF_INET6 } from "../../src/system/libc/sockaddr.ts";
import { digest, noise, onCleanUp, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { freePort, Wire } from "../support/servers.ts";

async function tcpSocket(family) {
  const { LibcSocket, SOCK_STREAM } = await import("../../src/system/libc/socket.ts");
  return LibcSocket.create(family, SOCK_STREAM, 0);
}

// SCTP and vsock differ from this in the numbers given to socket() and in their addresses.
for (const [family, host, ...wanted] of [
  [AF_INET, "127.0.0.1"],
  [AF_INET6, "::1", "IPv6"],
]) {
  needs("Linux", ...wanted)(
    `sockets made through libc on ${host} connect, accept, carry bytes and half-close`,
    async () => {
      const [server, client, data] = [await tcpSocket(family), await tcpSocket(family), noise(5_000_000)];
      const peers = [];
      onCleanUp(() => server.close());
      server.bind({ host, port: 0 });
      server.listen((socket, remote) => {
        const stream = socket.intoStream();
        stream.pipe(stream);
        peers.push(remote);
      });
      await client.connect(server.local, new AbortController().signal);
      expect(await until(() => peers[0])).toEqual(client.local);
      const wire = new Wire(client.intoStream().resume());
      wire.socket.end(data);
      expect(digest(await wire.rest())).toBe(digest(data));
    },
  );
}

needs("Linux")("a refused connection through libc has its error code", async () => {
  const client = await tcpSocket(AF_INET);
  onCleanUp(() => client.close());
  const connecting = client.connect({ host: "127.0.0.1", port: await freePort() }, new AbortController().signal);
  expect(await connecting.catch(({ code }) => code)).toBe("ECONNREFUSED");
});
