import { expect, test } from "bun:test";
import { closeSync, existsSync, openSync, readFileSync } from "node:fs";
import { bytes, dataOf, digest, events, noise, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { expired, filesOf, good, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, eachForm, Program } from "../support/program.ts";
import { freePort, serve, serveEcho, serveText, udpSocket } from "../support/servers.ts";

const DATA = noise(6_000_000);

eachForm("raw streams", ({ ncat, run, start }) => {
  test("bytes cross untouched and in silence, with options after the host, and with --raw too", async () => {
    const server = await serveEcho();
    for (const program of [
      await ncat([...server.target, "-nw5"], { input: DATA }).done(),
      await run(["--raw", ...server.target], { input: DATA }),
    ]) {
      expect([program.code, program.stderr, digest(program.output)]).toEqual([0, "", digest(DATA)]);
    }
  });

  test("an empty stdin half-closes, and never truncates a download", async () => {
    const server = await serve(({ socket }) => socket.on("end", () => socket.end(DATA)));
    expect(digest((await ncat(server.target, { input: "" }).done()).output)).toBe(digest(DATA));
  });

  test("when the peer stops sending, stdout closes, a file is sent to its end, and an idle stdin is not waited for", async () => {
    const server = await serve(({ socket }) => socket.end("bye").pause());
    const stdin = openSync(tempFile(Buffer.concat(Array(8).fill(DATA))), "r");
    const sender = ncat(server.target, { stdin });
    await until(() => sender.child.stdout.readableEnded);
    expect([sender.stdout, sender.running]).toEqual(["bye", true]);
    server.wires[0].socket.resume();
    expect([(await server.wires[0].rest()).length, await sender.exited]).toEqual([8 * DATA.length, 0]);
    closeSync(stdin);
    expect(await ncat(server.target).exited).toBe(0);
  });

  test("--send-only and -q quit without the peer; --no-shutdown and --recv-only keep the direction open", async () => {
    const server = await serve((wire) => wire.send("unwanted"));
    expect(await ncat(["--send-only", ...server.target], { input: DATA }).done()).toMatchObject({
      code: 0,
      stdout: "",
    });
    expect(digest(await (await server.next()).rest())).toBe(digest(DATA));
    expect(await ncat(["-q", "100ms", ...server.target], { input: "x" }).exited).toBe(0);
    await server.next();
    for (const [flag, heard] of [
      ["--no-shutdown", "x"],
      ["--recv", ""],
    ]) {
      const program = ncat([flag, ...server.target], { input: "x" });
      const wire = await server.next();
      await wire.hears(heard);
      await wire.send("more").then(() => program.says("unwantedmore"));
      expect([wire.text, wire.ended]).toEqual([heard, false]);
    }
  });

  test("exit codes and wording are Ncat's", async () => {
    const [closed, open] = [await freePort(), await serve()];
    expect(await ncat(["127.0.0.1", closed]).done()).toMatchObject({
      code: 1,
      stdout: "",
      stderr: "Ncat: Connection refused.\n",
    });
    expect(await ncat(["-z", "127.0.0.1", closed]).done()).toMatchObject({ code: 1, stderr: "" });
    expect(await ncat(["-zu", "127.0.0.1", closed]).exited).toBe(1);
    expect(await ncat(["-zv", ...open.target]).done()).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`Ncat: Connected to 127.0.0.1:${open.port}.\n`),
    });
    expect(await ncat(["-i", "50ms", ...open.target]).done()).toMatchObject({
      code: 1,
      stderr: "Ncat: Idle timeout expired (50 ms).\n",
    });
    for (const args of [["-n", "localhost", open.port], ["-6", ...open.target], ["-l", ...open.target], ["--bogus"]])
      expect(await ncat(args).exited).toBe(2);
  });

  needs("Linux")("-s and -p choose the source", async () => {
    const [server, port] = [await serve(), await freePort()];
    ncat(["-s", "127.0.0.5", "-p", port, ...server.target]);
    expect((await server.next()).socket).toMatchObject({ remoteAddress: "127.0.0.5", remotePort: port });
  });

  test("-C converts line ends, and -d spaces lines out", async () => {
    const [server, path] = [await serveEcho(), tempPath()];
    expect(
      (await ncat(["-C", "-d", "100ms", "-T", path, ...server.target], { input: "a\nb\r\nc" }).done()).stdout,
    ).toBe("a\r\nb\r\nc");
    expect(dataOf(events(path), "recv")).toEqual(["a\r\n", "b\r\n", "c"]);
    const times = events(path)
      .filter(({ event }) => event === "send")
      .map(({ timestamp }) => Date.parse(timestamp));
    expect(times.at(-1) - times[0]).toBeGreaterThanOrEqual(100);
  });

  test("-o and -x dump both directions, replacing or appending", async () => {
    const [server, dump, hex] = [await serveEcho(), tempFile("old"), tempPath()];
    await ncat(["-o", dump, "-x", hex, ...server.target], { input: "hello world, this is\n" }).done();
    const rows =
      "0000   68 65 6c 6c 6f 20 77 6f  72 6c 64 2c 20 74 68 69  hello.world,.thi\n0010   73 20 69 73 0a                                    s.is.           \n";
    expect(readText(hex)).toBe(rows + rows);
    await ncat(["-o", dump, "--append-output", ...server.target], { input: "!" }).done();
    expect(readText(dump)).toBe("hello world, this is\nhello world, this is\n!!");
  });

  test("Telnet options are declined across reads, and stay off the line screen", async () => {
    const server = await serve();
    const shown = [];
    for (const program of [() => ncat(["-t", ...server.target]), () => start(["--telnet", ...server.target])]) {
      const [client, wire] = [program(), await server.next()];
      wire.send(bytes("a\xff\xfb\x03b\xff"));
      await wire.hears(bytes("\xff\xfe\x03"));
      wire.send(bytes("\xfd\x01c\n"));
      await wire.hears(bytes("\xff\xfe\x03\xff\xfc\x01"));
      wire.socket.end();
      shown.push((await client.done()).output.toString("latin1"));
    }
    expect(shown).toEqual(["a\xff\xfb\x03b\xff\xfd\x01c\n", expect.stringContaining("\n< abc\n")]);
  });

  test("--ssl does not verify; --ssl-verify and a trust file do; --ssl-ciphers chooses", async () => {
    const [stale, fine] = [await serveText("in", { secure: expired }), await serveText("in", { secure: good })];
    const trustFile = ["--ssl-trustfile", trust()[1]];
    const codes = [
      ["--ssl", ...stale.target],
      ["--ssl-verify", ...fine.target],
      [...trustFile, ...stale.target],
      ["--ssl-verify", ...trustFile, ...fine.target],
    ];
    expect(await Promise.all(codes.map((args) => ncat(args, { input: "" }).exited))).toEqual([0, 1, 1, 0]);
    const old = await serve(({ socket }) => socket.end(socket.getCipher().name), {
      secure: { ...good, maxVersion: "TLSv1.2" },
    });
    const cipher = "ECDHE-ECDSA-AES256-GCM-SHA384";
    expect((await ncat(["--ssl-ciphers", cipher, ...old.target]).done()).stdout).toBe(cipher);
    expect(await ncat(["--ssl-ciphers", "ALL:!aNULL:!eNULL:!LOW:!EXP:!RC4:!MD5:@STRENGTH", ...old.target]).exited).toBe(
      0,
    );
  });

  test("Unix stream sockets work in both roles, with TLS, and the file outlives the listener", async () => {
    const [path, { cert, key }] = [tempPath(), filesOf(good)];
    const listener = ncat(["-vlU", path, "--ssl-cert", cert, "--ssl-key", key], { input: "down" });
    await listener.says("Listening");
    expect((await ncat(["-U", "--ssl", path], { input: "up" }).done()).stdout).toBe("down");
    expect([(await listener.done()).stdout, listener.code, existsSync(path)]).toEqual(["up", 0, true]);
    expect(await ncat(["-lU", tempFile("precious")]).done()).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("in use"),
    });
  });

  test("UDP: raw quits with stdin, and in line mode a line is a datagram and a datagram is a line", async () => {
    const peer = await udpSocket((data, from, socket) =>
      socket.send(`${data}`.trim().toUpperCase(), from.port, from.address),
    );
    expect(await ncat(["-u", "127.0.0.1", peer.port], { input: "raw" }).exited).toBe(0);
    const confab = start(["-u", "127.0.0.1", peer.port], { input: "a\nb\n" });
    await confab.says(/< A\n(> b\n)?< B\n/);
    expect(peer.heard).toEqual(["raw", "a\n", "b\n"]);
  });
});

needs("Linux", "cksum")(
  "1 GiB crosses intact in both directions at once, in flat memory, to a reader that starts late",
  async () => {
    const port = await freePort();
    const block = tempFile(noise(1_048_583));
    const source = (count) => `for i in $(seq ${count}); do echo ${block}; done | xargs cat`;
    const side = (count, flags) =>
      new Program([
        "bash",
        "-c",
        `exec 3<&0; ${source(count)} | (echo $BASHPID >&2; exec "$@") | (read go <&3; cksum)`,
        "bash",
        ...binary.ncatCommand,
        "-v",
        ...flags,
        "127.0.0.1",
        port,
      ]);
    const listener = side(1024, ["-l"]);
    await listener.says("Listening");
    const client = side(1025, []);
    await client.says("Connected");
    const pids = [listener, client].map(({ stderr }) => Number.parseInt(stderr, 10));
    let peak = 0;
    /** It waits on progress, as the whole can take any time on a busy machine. */
    const follow = async (limit) => {
      const written = () => Number(/wchar: (\d+)/.exec(readText(`/proc/${pids[0]}/io`))?.[1] ?? Infinity);
      for (let seen = 0; seen < limit; seen = written()) {
        for (const pid of pids)
          peak = Math.max(peak, (/VmHWM:\s*(\d+)/.exec(readText(`/proc/${pid}/status`))?.[1] ?? 0) / 1024);
        await until(() => written() > seen + 2 ** 24);
      }
    };
    listener.write("go\n");
    await follow(2 ** 29);
    client.write("go\n");
    await follow(Infinity);
    const expected = await Promise.all(
      [1025, 1024].map((count) => new Program(["bash", "-c", `${source(count)} | cksum`]).done()),
    );
    expect([(await listener.done()).stdout, (await client.done()).stdout]).toEqual(
      expected.map(({ stdout }) => stdout),
    );
    expect(peak).toBeWithin(1, 200);
  },
  600_000,
);

needs("Linux")("a download straight to a file ends by the same rules, and by -i, a signal or a full disk", async () => {
  const download = (server, flags = [], path = tempPath()) => {
    const stdout = openSync(path, "w");
    const program = binary.ncat([...flags, ...server.target], { stdout });
    closeSync(stdout);
    return { program, saved: () => digest(readFileSync(path)) };
  };
  const staying = await serve((wire) => wire.send(DATA));
  const whole = download(await serveText(DATA));
  expect([await whole.program.exited, whole.saved()]).toEqual([0, digest(DATA)]);
  const idle = download(staying, ["-i", "500ms"]);
  expect([await idle.program.exited, idle.saved()]).toEqual([1, digest(DATA)]);
  const stopped = download(staying);
  await until(() => stopped.saved() === digest(DATA));
  stopped.program.child.kill();
  expect(await stopped.program.exited).toBe(143);
  const { code, stderr } = await download(staying, [], "/dev/full").program.done();
  expect([code, stderr]).toEqual([2, expect.stringContaining("write to stdout: no space")]);
});
