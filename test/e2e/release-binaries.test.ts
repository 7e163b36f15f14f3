// A short set for the arm64 binary, under emulation. CONFAB_RELEASE names the folder that `npm run release` wrote.
import { expect } from "bun:test";
import { join } from "node:path";
import { dataOf, digest, events, numbered, tempFile, tempPath } from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { scriptedPeer } from "../support/peers.ts";
import { binary, form } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { connect, serveEcho, serveText } from "../support/servers.ts";

const QEMU = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"];
const { run, start, terminal } = form([...QEMU, join(process.env.CONFAB_RELEASE ?? "", "confab-linux-arm64")]);
const emulated = needs("CONFAB_RELEASE", "qemu-aarch64", "python3");

emulated("arm64 holds a conversation at the prompt, with a transcript", async () => {
  expect((await run(["--build-info"])).stdout).toContain("Target: linux-arm64");
  const [server, path] = [await serveEcho(), tempPath()];
  const pty = await terminal(["-T", path, ...server.target]).prompt();
  pty.type("héllo\r");
  await pty.shows("< héllo");
  pty.type(ctrl("d"));
  expect([await pty.exited, dataOf(events(path), "recv")]).toEqual([0, ["héllo\n"]]);
});

emulated("arm64 takes a flood over TLS, through the kernel and the early sync", async () => {
  const text = `${numbered(50_000)}"日本語" \x1b\n`;
  const [server, path] = [await serveText(text, { secure: good }), tempPath()];
  const { code, stdout, stderr } = await run(["--tls", ...trust(), "--bare", "-T", path, ...server.target]);
  expect([code, digest(stdout), stderr]).toEqual([
    0,
    digest(text.replace("\x1b", "^[")),
    expect.not.stringContaining("sync"),
  ]);
  expect(digest(dataOf(events(path), "recv").join(""))).toBe(digest(text));
});

emulated("arm64 passes and fails a check", async () => {
  const [server, script] = [await serveEcho(), (answer) => tempFile(`> ping\n< ${answer}\n`)];
  const codeOf = async (answer) => (await run(["--check", script(answer), ...server.target])).code;
  expect([await codeOf("p..."), await codeOf("pong")]).toEqual([0, 3]);
});

emulated("arm64 listens", async () => {
  const listener = start(["-l", "127.0.0.1", 0], { input: "hello\n" });
  const wire = await connect(await listener.port());
  await wire.hears("hello\n");
  wire.socket.end("bye\n");
  expect([await listener.exited, listener.lines.at(-2)]).toEqual([0, "< bye"]);
});

emulated("arm64 asks libc what was acknowledged", async () => {
  const text = numbered(5000);
  const peer = await scriptedPeer("read-slowly");
  expect((await run(["--raw", "--send-only", ...peer.target], { input: text })).code).toBe(0);
  expect(digest(await peer.heard())).toBe(digest(Buffer.from(text)));
  // All of this fits in our own kernel, so only libc can tell that it has not arrived.
  const deaf = await scriptedPeer("sleep=60");
  const { code, stderr } = await run(["--raw", "-q", 0, ...deaf.target], { input: text });
  expect([code, stderr]).toEqual([1, expect.stringContaining("not delivered")]);
});

emulated("arm64 makes sockets through libc, and waits for them with epoll", async () => {
  const path = tempPath();
  const listener = start(["-lkuU", path]);
  await listener.says("Listening");
  const client = binary.start(["-uU", path], { input: "one\n" });
  await listener.says("< one");
  listener.write("back\n");
  expect(await client.says("< back")).toBe(true);
});
