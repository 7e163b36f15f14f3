import { expect } from "bun:test";
import { join } from "node:path";
import fc from "fast-check";
import { ROOT } from "../../scripts/compile.ts";
import { events, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { microsocks, tinyproxy } from "../support/peers.ts";
import { binary, Program } from "../support/program.ts";
import { freePort, listening } from "../support/servers.ts";
import { CLOSE, knock, PONG, sequences, serveFrames, written } from "../support/websocket.ts";

const { start, run } = binary;
const PYTHON = ["/usr/bin/python3", join(ROOT, "test/support/websocket-peer.py")];
const SAMPLES = fc.sample(sequences, 150);

async function websocketd() {
  const port = await freePort();
  new Program(["websocketd", "--address=127.0.0.1", `--port=${port}`, "cat"]);
  await listening(port);
  return `ws://127.0.0.1:${port}/`;
}

needs(
  "websocketd",
  "tinyproxy",
  "microsocks",
)("websocketd echoes, directly and through proxies", async () => {
  const own = ["--proxy", `127.0.0.1:${await start(["-l", "--proxy-type", "http", "127.0.0.1", 0]).port()}`];
  const [url, routes] = [await websocketd(), [[], await tinyproxy(), await microsocks(), own]];
  for (const { code, lines } of await Promise.all(routes.map((flags) => run([...flags, url], { input: "one\n" }))))
    expect([code, ...lines.slice(-3)]).toEqual([0, "> one", "< one", "* Disconnected"]);
});

// Under Bun, "ws" is a stand-in, so the real package runs under Node.
needs("node")("the ws package talks to confab in both roles", async () => {
  const node = (code) => new Program(["node", "-e", `const WebSocket = require("ws"); ${code}`], { cwd: ROOT });
  const server = node(`const server = new WebSocket.Server({ host: "127.0.0.1", port: 0 }, () =>
      console.log("Listening on here:" + server.address().port));
    server.on("connection", (peer) => peer.on("message", (data) => { peer.send("got " + data); peer.close(1000, "done"); }));`);
  const { code, lines } = await run([`ws://127.0.0.1:${await server.port()}`], { input: "é\n" });
  expect([code, ...lines.slice(-2)]).toEqual([0, "< got é", "* Disconnected (1000: done)"]);

  const listener = start(["-l", "-e", "/bin/cat", "--subprotocol", "b", "ws://127.0.0.1:0"]);
  const client = node(`const peer = new WebSocket("ws://127.0.0.1:${await listener.port()}", ["a", "b"]);
    peer.on("open", () => peer.send("é")).on("close", (code) => console.log(code));
    peer.on("message", (data, binary) => { console.log(peer.protocol, "" + data, binary); peer.close(1000); });`);
  expect([(await client.done()).lines, await listener.exited]).toEqual([["b é false", "1000"], 0]);
});

/** The pongs and the close code that a sequence was answered with. */
async function verdict(wire) {
  const close = await wire.gets(CLOSE);
  wire.socket.end();
  return {
    code: close.toString("hex", 0, 2),
    pongs: wire
      .frames()
      .filter(({ opcode }) => opcode === PONG)
      .map(({ data }) => data),
  };
}

function messagesIn(path) {
  const connections = [];
  for (const { event, data, binary } of events(path)) {
    if (event === "connection-complete") connections.push([]);
    if (event === "recv") connections.at(-1).push(binary === undefined ? data : { binary });
  }
  return connections.slice(0, SAMPLES.length);
}

async function stopped(confab) {
  confab.child.kill();
  await confab.exited;
}

needs("python3-websockets")("as a listener, confab judges frames as python3-websockets does", async () => {
  const path = tempPath();
  const [confab, python] = [
    start(["-lk", "-M", 1e6, "-T", path, "ws://127.0.0.1:0"]),
    new Program([...PYTHON, "listen"]),
  ];
  const ports = [await confab.port(), Number(await until(() => python.lines[0]))];
  for (const [index, sequence] of SAMPLES.entries()) {
    const wires = await Promise.all(ports.map((port) => knock(port)));
    for (const wire of wires) wire.send(Buffer.concat(written(sequence, true)));
    expect(await verdict(wires[0])).toEqual(await verdict(wires[1]));
    await until(() => python.lines[index + 1]);
  }
  await stopped(confab);
  expect(messagesIn(path)).toEqual(python.lines.slice(1).map((line) => JSON.parse(line)));
});

needs("python3-websockets")("as a client, confab judges frames as python3-websockets does", async () => {
  const [path, framesFor] = [tempPath(), (index) => written(SAMPLES[index] ?? [], false)];
  const [ours, theirs] = [await serveFrames(framesFor), await serveFrames(framesFor)];
  const confab = start(["--reconnect", "--reconnect-delay", "1ms", "-M", 1e6, "-T", path, ours.url]);
  const python = new Program([...PYTHON, theirs.port, SAMPLES.length]);
  for (const _ of SAMPLES) expect(await verdict(await ours.next())).toEqual(await verdict(await theirs.next()));
  await stopped(confab);
  expect(messagesIn(path)).toEqual((await python.done()).lines.map((line) => JSON.parse(line)));
});
