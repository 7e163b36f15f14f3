// What people type by habit from other tools, and the messages that set them right.
import { expect, test } from "bun:test";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { bytes, onCleanUp, tempDir } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary } from "../support/program.ts";
import { freePort, serve, serveText, udpSocket } from "../support/servers.ts";

const { run, start, ncat } = binary;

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

test("a network error names the host and the port", async () => {
  const port = await freePort();
  expect((await run(["127.0.0.1", port])).stderr).toBe(
    `confab: failed to connect to server: connection refused (127.0.0.1:${port})\n`,
  );
  expect((await run(["--proxy", `127.0.0.1:${port}`, "127.0.0.1", 1])).stderr).toContain(
    `proxy: connection refused (127.0.0.1:${port})`,
  );
  const server = await serve(({ socket }) => socket.on("data", () => socket.resetAndDestroy()));
  expect((await run(server.target, { input: "x\n" })).stderr).toContain(`reset by peer (127.0.0.1:${server.port})`);
});

test.each([
  ["a reset", (socket) => socket.resetAndDestroy(), true],
  ["a close", (socket) => socket.end(), false],
  ["an alert", (socket) => socket.end(bytes("\x15\x03\x03\0\x02\x02\x46")), true],
  ["a line", (socket) => socket.end("no\n"), false],
])("plain text that is answered with %s", async (_, answer, suggests) => {
  const server = await serve(({ socket }) => socket.once("data", () => answer(socket)));
  expect((await run(server.target, { input: "hello\n" })).stderr.includes("give --tls")).toBe(suggests);
});

test("bytes that are not UTF-8 bring one hint, and so does an unknown field in the transcript's name", async () => {
  const server = await serveText(bytes("\xff\n".repeat(100_000)));
  const { stderr } = await run(["-T", "log-%F-%Y%%F", ...server.target], { cwd: tempDir() });
  expect(stderr).toMatch(/^confab: warning: %F stays .* %Y, %m, %d and %H.*\nconfab: warning: .* -E, or use --raw\n$/);
});

test.each([
  [["--protocol", "irc"], "PING :\xe9\r\nPING :\xc3\xa9\r\n", "PONG :\xe9\r\nPONG :\xc3\xa9\r\n"],
  [["--reply", "a(.*)z=>é$1"], "\xf0\x9f\x98\x80a\xff\xe2\x82z\n", "\xc3\xa9\xff\xe2\x82\n"],
  [["-E", "shift_jis", "--reply", "a(.*)z=>$1"], "\x93\xfaa\x87\x90\x81\xe0z\n", "\x87\x90\x81\xe0\n"],
  [["-E", "iso-2022-jp", "--reply", "日(.)=>$1語!"], "\x1b$BF|K\\\x1b(B\n", "\x1b$BK\\\x1b(B\x1b$B8l\x1b(B!\n"],
  [["-E", "latin1", "--telnet", "--reply", "^a\\r(.)$=>$1"], "a\r\0\xff\xff\n", "\xff\xff\n"],
])("with %j, a capture goes back as the bytes that came", async (flags, sent, answer) => {
  const server = await serve((wire) => wire.socket.end(bytes(sent)));
  await run([...flags, ...server.target]);
  expect((await server.wires[0].rest()).toString("latin1")).toBe(answer);
});
