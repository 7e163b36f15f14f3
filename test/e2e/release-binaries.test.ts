// A short set for the Linux binaries that the other tests do not run: arm64 under emulation, and x64 with Debian's musl.
// CONFAB_RELEASE names the folder that `npm run release` wrote.
import { describe, expect, test } from "bun:test";
import { join } from "node:path";
import { run as output } from "../../scripts/compile.ts";
import { dataOf, digest, events, numbered, readText, tempFile, tempPath } from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { muslLibraries } from "../support/musl.ts";
import { needs } from "../support/needs.ts";
import { scriptedPeer } from "../support/peers.ts";
import { binary, form } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { connect, serveEcho, serveText } from "../support/servers.ts";

const pathOf = (platform) => join(process.env.CONFAB_RELEASE ?? "", `confab-${platform}`);

describe("arm64", () => {
  const command = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", pathOf("linux-arm64")];
  shortSet("linux-arm64", form(command), needs("CONFAB_RELEASE", "qemu-aarch64", "python3"));
});

describe("musl", () => {
  const released = needs("CONFAB_RELEASE", "musl-dev", "libstdc++-dev", "nm", "python3");
  // `needs` gives the plain `test` only if nothing is missing.
  const libraries = released === test ? muslLibraries(pathOf("linux-x64-musl")) : "";
  const musl = form(["env", `LD_LIBRARY_PATH=${libraries}`, pathOf("linux-x64-musl")]);

  released("runs with musl, and with no part of glibc", async () => {
    const confab = musl.start((await serveEcho()).target);
    await confab.says("Connected");
    const maps = readText(`/proc/${confab.child.pid}/maps`);
    expect([maps.includes("x86_64-linux-musl/libc.so"), maps.includes("x86_64-linux-gnu")]).toEqual([true, false]);
  });

  shortSet("linux-x64-musl", musl, released);

  released("runs a Lua script, in a second copy of itself", async () => {
    const server = await serveText("");
    expect((await musl.run(["--lua-exec", tempFile("print(6 * 7)"), ...server.target])).code).toBe(0);
    expect(`${await server.wires[0].rest()}`).toBe("42\n");
  });

  released("has an arm64 twin, which asks for musl's loader", () => {
    expect(output(["readelf", "--program-headers", pathOf("linux-arm64-musl")])).toContain("/lib/ld-musl-aarch64.so.1");
  });
});

function shortSet(platform, { run, start, terminal }, released) {
  released("holds a conversation at the prompt, with a transcript", async () => {
    expect((await run(["--build-info"])).stdout).toContain(`Target: ${platform}\n`);
    const [server, path] = [await serveEcho(), tempPath()];
    const pty = await terminal(["-T", path, ...server.target]).prompt();
    pty.type("héllo\r");
    await pty.shows("< héllo");
    pty.type(ctrl("d"));
    expect([await pty.exited, dataOf(events(path), "recv")]).toEqual([0, ["héllo\n"]]);
  });

  released("takes a flood over TLS, through the kernel and the early sync", async () => {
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

  released("passes and fails a check", async () => {
    const [server, script] = [await serveEcho(), (answer) => tempFile(`> ping\n< ${answer}\n`)];
    const codeOf = async (answer) => (await run(["--check", script(answer), ...server.target])).code;
    expect([await codeOf("p..."), await codeOf("pong")]).toEqual([0, 3]);
  });

  released("listens", async () => {
    const listener = start(["-l", "127.0.0.1", 0], { input: "hello\n" });
    const wire = await connect(await listener.port());
    await wire.hears("hello\n");
    wire.socket.end("bye\n");
    expect([await listener.exited, listener.lines.at(-2)]).toEqual([0, "< bye"]);
  });

  released("asks libc what was acknowledged", async () => {
    const text = numbered(5000);
    const peer = await scriptedPeer("read-slowly");
    expect((await run(["--raw", "--send-only", ...peer.target], { input: text })).code).toBe(0);
    expect(digest(await peer.heard())).toBe(digest(Buffer.from(text)));
    // All of this fits in our own kernel, so only libc can tell that it has not arrived.
    const deaf = await scriptedPeer("sleep=60");
    const { code, stderr } = await run(["--raw", "-q", 0, "-w", "3s", ...deaf.target], { input: text });
    expect([code, stderr]).toEqual([1, expect.stringContaining("not delivered")]);
  });

  released("makes sockets through libc, and waits for them with epoll", async () => {
    const path = tempPath();
    const listener = start(["-lkuU", path]);
    await listener.says("Listening");
    const client = binary.start(["-uU", path], { input: "one\n" });
    await listener.says("< one");
    listener.write("back\n");
    expect(await client.says("< back")).toBe(true);
  });

  released("gives a child its input, through a socket pair from libc", async () => {
    const server = await serveText("shout\n");
    expect(await run(["-c", "tr a-z A-Z", "localhost", server.port])).toMatchObject({ code: 0, stderr: "" });
    expect(`${await server.wires[0].rest()}`).toBe("SHOUT\n");
  });
}
