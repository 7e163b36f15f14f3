// Flags that people know from nc and Ncat do here what they do there.
import { expect, test } from "bun:test";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { onCleanUp, tempDir } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { AS_NC, binary, Program } from "../support/program.ts";
import { freePort, serve, serveText, udpSocket } from "../support/servers.ts";

const { start, ncat } = binary;

test("-zv with a range reports each port, and exits 0 if any is open", async () => {
  const [port, closed] = [await freePort(), await freePort()];
  await serve(undefined, { port });
  const { code, stderr } = await ncat(["-zv", "127.0.0.1", `${port - 1}-${port}`, closed]).done();
  expect([code, stderr.match(/Connect\w+ \w+ \S+/g)]).toEqual([
    0,
    [
      `Connection refused (127.0.0.1:${port - 1}).`,
      `Connected to 127.0.0.1:${port}.`,
      `Connection refused (127.0.0.1:${closed}).`,
    ],
  ]);
  expect(await ncat(["-z", "127.0.0.1", closed, closed]).done()).toEqual({ code: 1, stdout: "", stderr: "" });
});

test("-u -w0 sends and quits, in both commands", async () => {
  const { port, heard, socket } = await udpSocket();
  for (const command of [ncat, start]) {
    const arrived = once(socket, "message");
    expect((await command(["-u", "-w0", "127.0.0.1", port], { input: "a:1|c\n" }).done()).code).toBe(0);
    await arrived;
  }
  expect(heard).toEqual(["a:1|c\n", "a:1|c\n"]);
});

needs("Linux")("a datagram goes to a broadcast address", async () => {
  const socket = createSocket("udp4");
  onCleanUp(() => void socket.close());
  await once(socket.bind(0, "127.255.255.255"), "listening");
  const arrived = once(socket, "message");
  expect((await ncat(["-u", "127.255.255.255", socket.address().port], { input: "all" }).done()).code).toBe(0);
  expect(`${(await arrived)[0]}`).toBe("all");
});

test("-ctrue still runs true", async () => {
  expect((await ncat(["-ctrue", ...(await serveText("")).target]).done()).code).toBe(0);
});

test("under the name nc, -u -w waits for a reply", async () => {
  const server = await udpSocket((_, from, socket) =>
    setTimeout(() => socket.send("pong\n", from.port, from.address), 200),
  );
  const nc = new Program([AS_NC, "-u", "-w", 1, "127.0.0.1", server.port], { input: "ping\n" });
  expect(await nc.done()).toEqual({ code: 0, stdout: "pong\n", stderr: "" });
});

test("nc's -x HOST:PORT is not taken for a proxy in silence", async () => {
  const server = await serve(({ socket }) => socket.end());
  const { stderr } = await binary
    .ncat(["-x", "127.0.0.1:1080", ...server.target], { input: "", cwd: tempDir() })
    .done();
  expect(stderr).toContain("no proxy is used");
});
