// A listener that collects logs: who sent what, who was turned away, long lines, and a logger that a FIFO feeds.
import { expect, test } from "bun:test";
import { closeSync, constants, openSync, renameSync, writeFileSync } from "node:fs";
import { dataOf, digest, events, eventsIn, fifo, numbered, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, Program, portable } from "../support/program.ts";
import { connect, freePort, serve, serveText, udpSocket } from "../support/servers.ts";

const { start, run } = binary;
const received = (path) => events(path).filter(({ event }) => event === "recv");
const sender = ({ conn, peer_ip, peer_port }) => ({ conn, peer_ip, peer_port });
const jsonLine = (bytes) => `${JSON.stringify({ text: "x".repeat(bytes - '{"text":""}'.length) })}\n`;

async function receiver(...flags) {
  const path = tempPath();
  const confab = start(["-lk", "--recv-only", "-T", path, ...flags, "127.0.0.1", 0]);
  const { port } = await until(() => events(path)[0]);
  return { confab, path, port };
}

test("after a rotation, each record of a client still names it", async () => {
  const { path, port } = await receiver("--protocol", "irc");
  const wires = [await connect(port), await connect(port)];
  const senders = wires.map(({ socket }, index) => ({
    conn: index + 1,
    peer_ip: "127.0.0.1",
    peer_port: socket.localPort,
  }));
  await until(() => events(path).length === 3);
  renameSync(path, `${path}.1`);

  wires[0].socket.end(numbered(20_000));
  wires[1].send("PASS hunter2\n");
  await until(() => received(path).length === 20_001);
  wires[1].socket.resetAndDestroy();
  await until(() => events(path).length === 20_003);

  const all = events(path);
  expect(all.filter((event) => !Bun.deepEquals(sender(event), senders[event.conn - 1]))).toEqual([]);
  expect(all.filter(({ conn }) => conn === 2)).toMatchObject([{ redacted: true }, { event: "error" }]);
  expect((await run(["view", path, "-e", "PASS"])).lines).toEqual(["[2] < PASS ********"]);
});

test("a sender that -m turns away is named once, and its retries are counted", async () => {
  const { confab, path, port } = await receiver("-m", 1, "--bare");
  await connect(port);
  const first = await connect(port);
  const firstPort = first.socket.localPort;
  const message = `too many clients: turned away 127.0.0.1:${firstPort}; the limit is 1, and -m raises it`;
  await confab.says(message);

  const retries = await Promise.all(Array.from({ length: 50 }, () => connect(port)));
  await until(() => retries.every(({ ended, closed }) => ended || closed));
  confab.child.kill();
  const { code, stdout, stderr } = await confab.done();
  expect([code, stdout, stderr.match(/too many clients/g).length]).toEqual([143, "", 2]);
  expect(events(path).filter(({ event }) => event === "error")).toMatchObject([
    { data: message, refused: 1, peer_ip: "127.0.0.1", peer_port: firstPort },
    { data: expect.stringContaining("turned away 50 more, the last from 127.0.0.1:"), refused: 50 },
  ]);
});

test.each([70_000, 16 << 20])("--bare passes on a line of %d bytes whole", async (bytes) => {
  const text = `${jsonLine(bytes)}next\n`;
  const { stdout } = await run(["--bare", "--recv-only", ...(await serveText(text)).target]);
  expect(digest(stdout)).toBe(digest(text));
});

test("-M still cuts under --bare", async () => {
  const { lines } = await run(["--bare", "-M", 4, "--recv-only", ...(await serveText("abcdef\n")).target]);
  expect(lines).toEqual(["abcd", "ef"]);
});

test("the screen cuts a long line, the transcript marks the pieces, and the viewer has it whole", async () => {
  const path = tempPath();
  const long = `${"x".repeat(65_532)}needle${"y".repeat(70_000)}\n`;
  const live = await run(["-T", path, "--recv-only", ...(await serveText(`a\n${long}b\n`)).target]);
  expect(live.lines.filter((line) => line.startsWith("<"))).toHaveLength(5);
  expect(received(path).map(({ cut }) => cut)).toEqual([undefined, true, true, undefined, undefined]);

  const view = async (...flags) => (await run(["view", path, ...flags])).stdout;
  expect(digest(await view("--bare"))).toBe(digest(`a\n${long}b\n`));
  expect(digest(await view("--bare", "-e", "needle"))).toBe(digest(long));
  expect(digest(await view("--bare", "-n", 2))).toBe(digest(`${long}b\n`));
  expect(await view("-c", "-e", "x|y")).toBe("1\n");
  expect(dataOf(eventsIn(await view("--json")), "recv").map(digest)).toEqual(["a\n", long, "b\n"].map(digest));
});

test("pieces are joined across another client's lines and a rotation, and a secret in the cut stays masked", async () => {
  const { path, port } = await receiver("-M", 16, "--protocol", "irc");
  const [slow, other] = [await connect(port), await connect(port)];
  slow.send("PASS a-long-pass");
  await until(() => received(path).length === 1);
  other.send("between\n");
  await until(() => received(path).length === 2);
  renameSync(path, `${path}.1`);
  slow.send("word\n");
  await until(() => received(path).length === 1);

  const { lines } = await run(["view", "--bare", `${path}.1`, path]);
  expect(lines).toEqual(["between", expect.stringMatching(/^PASS \*+$/)]);
});

test("a datagram that just fills the limit is not joined to the next", async () => {
  const [path, port, udp] = [tempPath(), await freePort(), await udpSocket()];
  await start(["-luk", "-M", 4, "-T", path, "127.0.0.1", port]).port();
  for (const text of ["abcd", "efghij"]) udp.socket.send(text, port, "127.0.0.1");
  await until(() => received(path).length === 3);
  expect((await run(["view", "--bare", path])).lines).toEqual(["abcd", "efghij"]);
});

test("the pieces of an older transcript have no mark, and stay apart", async () => {
  const record = (data) =>
    `${JSON.stringify({ timestamp: "2026-03-01T12:00:00.000000+00:00", event: "recv", data })}\n`;
  const path = tempFile(record("x".repeat(65_535)) + record("rest\n"));
  expect((await run(["view", "--bare", path])).lines.map((line) => line.length)).toEqual([65_535, 4]);
});

async function fedByFifo({ confabCommand }, redirection) {
  const [server, path] = [await serve(), fifo()];
  const shell = ["sh", "-c", `exec "$@" ${redirection} ${path}`, "sh"];
  const confab = new Program([...shell, ...confabCommand, "--reconnect", ...server.target]);
  await new Program(["sh", "-c", `echo one > ${path}`]).done();
  const wire = await server.next();
  await wire.hears("one\n");
  return { confab, wire, path };
}

/** To open a FIFO for writing, without waiting, fails if it has no reader. */
function hasReader(path) {
  try {
    closeSync(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));
    return true;
  } catch {
    return false;
  }
}

for (const [name, form] of Object.entries({ "with libc": binary, "without libc": portable }))
  needs("Linux")(`a FIFO that has ended is closed, and the connection goes on (${name})`, async () => {
    const { confab, wire, path } = await fedByFifo(form, "<");
    await until(() => !hasReader(path));
    wire.send("still here\n");
    await confab.says("< still here");
  });

needs("Linux")("with <> a FIFO takes one writer after another", async () => {
  const { wire, path } = await fedByFifo(binary, "<>");
  writeFileSync(path, "two\n");
  await wire.hears("one\ntwo\n");
});
