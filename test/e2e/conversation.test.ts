import { expect, test } from "bun:test";
import { closeSync, existsSync, openSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Ajv from "ajv/dist/2020";
import schema from "../../docs/transcript.schema.json";
import {
  bytes,
  dataOf,
  events,
  kindsOf,
  numbered,
  readText,
  savedForms,
  tempDir,
  tempFile,
  tempPath,
  until,
} from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, everywhere, Program, portable } from "../support/program.ts";
import { freePort, serve, serveEcho, serveText } from "../support/servers.ts";

const received = ({ lines }) => lines.filter((line) => line.startsWith("< ")).map((line) => line.slice(2));

everywhere("a conversation without a terminal", ({ run, start, confabCommand }) => {
  test("sends piped lines, half-closes, and prints replies that come after that", async () => {
    const server = await serve();
    const confab = start(server.target, { input: "one\n\n/two" });
    const wire = await server.next();
    expect(`${await wire.rest()}`).toBe("one\n\n/two\n");
    wire.socket.end("late\r\nunterminated");
    await confab.done();
    expect(confab.lines).toEqual([
      "* Connecting ...",
      `* Connected to 127.0.0.1:${server.port}`,
      "> one",
      "> ",
      "> /two",
      "< late",
      "< unterminated",
      "* Disconnected",
    ]);
    expect([confab.code, confab.stderr]).toEqual([0, ""]);
  });

  test("input that is flowing still goes to a server that half-closed first, and an idle stdin is not waited for", async () => {
    const server = await serveText("");
    for (const input of ["hello\n", numbered(20_000)]) {
      expect((await run(server.target, { input })).code).toBe(0);
      expect((await (await server.next()).rest()).length).toBe(input.length);
    }
    expect(await start((await serveText("bye\n")).target).exited).toBe(0);
  });

  test("a refused connection is an error on stdout and stderr, with no disconnect", async () => {
    const path = tempPath();
    const confab = await run(["-T", path, `127.0.0.1:${await freePort()}`]);
    expect(confab.stdout).toMatch(/^\* Connecting \.{3}\n! failed to connect to server: connection refused \S+\n$/);
    expect([confab.code, confab.stderr]).toEqual([1, `confab: ${confab.lines[1].slice(2)}\n`]);
    expect(kindsOf(events(path))).toEqual(["connection-start", "error"]);
  });

  needs("IPv6")("takes an IPv6 address bare, bracketed, or with its port", async () => {
    const { port } = await serveText("", { host: "::1" });
    for (const target of [["::1", port], ["[::1]", port], [`[::1]:${port}`]])
      expect((await run(target)).lines[1]).toBe(`* Connected to [::1]:${port}`);
  });

  needs("namespaces")("tries every address of a name, and says when there is no such name", async () => {
    const { port } = await serveText("", { host: "127.0.0.9" });
    const script = `mount --bind ${tempFile("127.0.0.7 many\n127.0.0.8 many\n127.0.0.9 many\n")} /etc/hosts; mount --bind ${tempFile("hosts: files\n")} /etc/nsswitch.conf; exec "$@"`;
    const inside = (host) =>
      new Program(["unshare", "-m", "sh", "-c", script, "sh", ...confabCommand, host, port], {
        input: "",
        env: { RESOLV_MULTI: "on" },
      }).done();
    expect((await inside("many")).lines[1]).toBe(`* Connected to 127.0.0.9:${port}`);
    expect((await inside("none")).lines[1]).toBe(
      `! failed to connect to server: cannot resolve none: no such host (none:${port})`,
    );
  });

  test("shows control characters as text, and -t puts the time first", async () => {
    const server = await serveText("\ufeffa\x01\x7f\tb\x1b[2J\u009b\ue000\u0378\r\r\n");
    const { lines } = await run(["-t", ...server.target]);
    expect(lines.every((line) => /^\[\d\d:\d\d:\d\d\] /.test(line))).toBe(true);
    expect(lines[2].slice(11)).toBe("< \ufeffa^A^?\tb^[[2J<U+009B><U+E000><U+0378>^M");
  });

  test("-M cuts by bytes, between characters", async () => {
    const server = await serveText("abcdé€\nabcd\n");
    expect(received(await run(["-M", 5, ...server.target]))).toEqual(["abcd", "é€", "", "abcd"]);
  });

  test.each([
    ["LATIN1", "é\u0080😀", "\xe9\x80?", "é\u0080?"],
    ["cp1252", "€\ufffd😀", "\x80??", "€??"],
    ["shift_jis", "日本é", "\x93\xfa\x96\x7b?", "日本?"],
    ["utf8-koi8-r", "да", "\xd0\xb4\xd0\xb0", "да"],
  ])("-E %s sends, echoes and reads back what it can encode", async (encoding, typed, onWire, shown) => {
    const [server, path] = [await serveEcho(), tempPath()];
    await run(["-E", encoding, "--crlf", "-T", path, ...server.target], { input: `${typed}\n` });
    expect(server.wires[0].bytes).toEqual(bytes(`${onWire}\r\n`));
    expect([dataOf(events(path), "send"), dataOf(events(path), "recv")]).toEqual([[`${shown}\r\n`], [`${shown}\r\n`]]);
  });

  test("invalid UTF-8 is replaced, or its line alone is read in the fallback", async () => {
    const server = await serveText(bytes("caf\xe9\ncaf\xc3\xa9\n"));
    expect(received(await run(server.target))).toEqual(["caf\ufffd", "café"]);
    expect(received(await run(["-E", "utf8-latin1", ...server.target]))).toEqual(["café", "café"]);
  });

  test.each(Object.entries(savedForms(["héllo", "", "end"])))(
    "a script or stdin saved as %s sends the same lines",
    async (_, contents) => {
      const server = await serveEcho();
      await run(["-S", tempFile(contents), "--startup-wait-ms", 0, ...server.target], { input: contents });
      expect(server.wires[0].text).toBe("héllo\n\nend\n".repeat(2));
    },
  );

  test("a script that is not UTF-8 is read in -E's encoding, or refused by line before connecting", async () => {
    const [server, script] = [await serveEcho(), tempFile(bytes("ok\ncaf\xe9\n"))];
    const refused = await run(["-S", script, ...server.target]);
    expect([refused.code, refused.stdout, server.wires.length]).toEqual([2, "", 0]);
    expect(refused.stderr).toContain("line 2 is not UTF-8");
    await run(["-S", script, "--startup-wait-ms", 0, "-E", "utf8-latin1", ...server.target]);
    expect(server.wires[0].text).toBe("ok\ncafé\n");
  });

  test("lines print during the script's wait, and a close cuts the script short", async () => {
    const server = await serve();
    const confab = start(["-S", tempFile("never\n"), "--startup-wait-ms", 600_000, ...server.target]);
    const wire = await server.next();
    wire.send("meanwhile\n");
    await confab.says("< meanwhile");
    wire.socket.end();
    expect([(await confab.done()).code, confab.lines.at(-2), wire.text]).toEqual([1, "* Disconnected", ""]);
  });

  test("a closed stdout ends it quietly", async () => {
    const server = await serve(({ socket }) => socket.write(numbered(50_000)));
    const shell = await new Program([
      "bash",
      "-c",
      '"$@" | head -1; exit $((PIPESTATUS[0]))',
      "bash",
      ...confabCommand,
      ...server.target,
    ]).done();
    expect([shell.code, shell.stdout, shell.stderr]).toEqual([0, "* Connecting ...\n", ""]);
  });

  needs("Linux")("a stdout that cannot be written is a local error", async () => {
    const stdout = openSync("/dev/full", "w");
    const confab = await start((await serve()).target, { stdout }).done();
    closeSync(stdout);
    expect([confab.code, confab.stderr]).toEqual([2, "confab: cannot write to stdout: no space left on device\n"]);
  });

  test("the transcript has every event in order, is private, is appended to, and fits the schema", async () => {
    const [server, path] = [await serveEcho({ secure: good }), tempPath()];
    const before = Date.now();
    await run(["--tls", ...trust(), "--redact", "hush", "-T", path, "localhost", server.port], {
      input: 'say "hi"\\ hush\n',
      env: { TZ: "Asia/Kolkata" },
    });
    await run(["-T", path, "127.0.0.1", await freePort()]);
    const all = events(path);
    expect(all.slice(0, 7).map(({ timestamp, ...rest }) => rest)).toEqual([
      { event: "connection-start", host: "localhost", port: server.port },
      { event: "connection-complete", peer_ip: "127.0.0.1" },
      { event: "tls-start" },
      expect.objectContaining({ event: "tls-complete", version: "TLSv1.3", verified: true }),
      { event: "send", data: 'say "hi"\\ ********\n', redacted: true },
      { event: "recv", data: 'say "hi"\\ hush\n' },
      { event: "disconnect" },
    ]);
    expect(all.map(({ timestamp }) => timestamp.slice(-6))).toEqual([...Array(7).fill("+05:30"), "+00:00", "+00:00"]);
    const times = all.map(({ timestamp }) => Date.parse(timestamp));
    expect(
      [before, ...times, Date.now()].every((time, index, sequence) => index === 0 || time >= sequence[index - 1]),
    ).toBe(true);
    expect(statSync(path).mode & 0o777).toBe(0o600);
    const valid = new Ajv().compile(schema);
    expect(all.filter((event) => !valid(event))).toEqual([]);
    expect(
      [
        { ...all[0], port: "1" },
        { ...all[6], event: "recv" },
        { ...all[6], timestamp: "2026-01-01T00:00:00.000000Z" },
      ].map((event) => valid(event)),
    ).toEqual([false, false, false]);
  });

  test("reads no .env and runs no bunfig.toml from the folder it starts in", async () => {
    const cwd = tempDir();
    writeFileSync(join(cwd, ".env"), "FROM_DOTENV=yes\n");
    writeFileSync(join(cwd, "bunfig.toml"), 'preload = ["./preload.js"]\n');
    writeFileSync(join(cwd, "preload.js"), 'require("fs").writeFileSync("ran", "")');
    const server = await serve();
    await Promise.all([
      run(["-c", "echo dotenv=$FROM_DOTENV", ...server.target], { cwd }),
      server.next().then(async (wire) => wire.socket.end(await wire.rest())),
    ]);
    expect([server.wires[0].text, existsSync(join(cwd, "ran"))]).toEqual(["dotenv=\n", false]);
  });

  test("--demo greets, answers and speaks unasked, also over TLS", async () => {
    const confab = start(["--demo", "--tls"]);
    confab.write("hello\n");
    await until(() => received(confab).length === 3);
    confab.child.stdin.end();
    expect(received(await confab.done())).toEqual([
      expect.stringContaining("Welcome"),
      "You said: hello",
      expect.stringContaining("above the prompt"),
    ]);
    expect(confab.code).toBe(0);
  });
});

test.each([[[]], [["--raw"]]])(
  "an upload that the server breaks off fails, and shows its last words %j",
  async (flags) => {
    const server = await serve(({ socket }) => {
      socket.on("data", () => {
        if (socket.bytesRead > 500_000 && !socket.isPaused())
          socket.pause().write("552 too big\n", () => socket.resetAndDestroy());
      });
    });
    for (let round = 0; round < 5; round++) {
      const { code, stdout } = await binary.run([...flags, ...server.target], { input: numbered(300_000) });
      expect([code, stdout.includes("552 too big")]).toEqual([1, true]);
    }
  },
);

needs("strace")("with the Linux-only paths off, a conversation uses none of them", async () => {
  const linuxOnly = async ({ confabCommand }) => {
    const [server, trace] = [await serveEcho(), tempPath()];
    const command = ["strace", "-fo", trace, ...confabCommand, "-T", tempPath(), ...server.target];
    expect((await new Program(command, { input: numbered(100) }).done()).code).toBe(0);
    return new Set(readText(trace).match(/[ST]IOCOUTQ|TCP_INFO|\/proc\/self\/status"/g)).size;
  };
  expect([await linuxOnly(binary), await linuxOnly(portable)]).toEqual([3, 0]);
});
