import { describe, expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import * as tls from "node:tls";
import { digest, events, noise, numbered, readText, savedForms, tempFile, tempPath, until } from "../support/basics.ts";
import { good, present } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { binary, descriptors, everywhere, memoryMiB, Program } from "../support/program.ts";
import { connect, serve, udpSocket, Wire } from "../support/servers.ts";

const { ncat } = binary;

const HERE = ["127.0.0.1", 0];
const secureWire = (port) => new Wire(tls.connect({ host: "127.0.0.1", port, rejectUnauthorized: false }));
const shell = (script) => new Program(["bash", "-c", script], { input: "" }).done();

everywhere("listening", ({ ncat, start, terminal }) => {
  async function listener(flags, options) {
    const program = ncat(["-vl", ...flags, ...HERE], options);
    return [program, await program.port()];
  }

  needs("IPv6")("with no host it listens on IPv4 and IPv6 at once, and clustered flags work", async () => {
    const program = ncat(["-lvkp", 0, "--allow", "127.0.0.1,::1", "-c", "echo $NCAT_REMOTE_ADDR"]);
    const port = await program.port();
    for (const host of ["127.0.0.1", "::1"])
      expect(`${await (await connect(port, { host })).rest()}`).toBe(`${host}\n`);
  });

  test("without -k it serves one client, and no other", async () => {
    const [program, port] = await listener([], { input: "down" });
    const wire = await connect(port);
    expect(`${await wire.rest()}`).toBe("down");
    await expect(connect(port)).rejects.toThrow("ECONNREFUSED");
    wire.socket.end("up");
    expect(await program.done()).toMatchObject({ code: 0, stdout: "up" });
  });

  test("with -k, stdin goes to every client, and a half-closed one stays until stdin ends", async () => {
    const [program, port] = await listener(["-k"]);
    const [first, second] = [await connect(port), await connect(port)];
    first.socket.end("a");
    second.send("b");
    await until(() => program.stdout.length === 2);
    program.child.stdin.end("to all");
    expect([`${await first.rest()}`, `${await second.rest()}`, program.running]).toEqual(["to all", "to all", true]);
  });

  test("-m turns the surplus away, until a place is free", async () => {
    const [program, port] = await listener(["-k", "-m", 1, "-e", "/bin/cat"]);
    const first = await connect(port);
    expect(`${await (await connect(port)).rest()}`).toBe("");
    await program.says("too many");
    first.socket.end();
    await program.says("Disconnected");
    const third = await connect(port);
    third.socket.end("in");
    expect(`${await third.rest()}`).toBe("in");
  });

  test("at the prompt, lines carry the client's number, on screen and in the transcript", async () => {
    const path = tempPath();
    const pty = await terminal(["-lk", "-T", path, ...HERE]).prompt();
    const port = Number(/:(\d+)/.exec(pty.rows[0])[1]);
    const [first, second] = [await connect(port), await connect(port)];
    second.send("two\n");
    await pty.shows("[2] < two");
    pty.type("all\r");
    await Promise.all([first.hears("all\n"), second.hears("all\n")]);
    first.socket.end();
    await pty.endsWith("[1] > all", "[2] > all", "[1] * Disconnected", "confab>");
    pty.type("\x1dstatus\r");
    await pty.shows(`[2] Connection from 127.0.0.1:${second.socket.localPort} to 127.0.0.1:${port}`);
    pty.type("\x04");
    expect(await pty.exited).toBe(0);
    expect(
      events(path)
        .map(({ event, conn }) => `${event} ${conn ?? "-"}`)
        .join(),
    ).toBe(
      "connection-start -,connection-complete 1,connection-complete 2,recv 2,send 1,send 2,disconnect 1,disconnect 2,disconnect -",
    );
  });

  test("--broker relays to the others, and --chat says who spoke and defuses control characters", async () => {
    const [, brokerPort] = await listener(["--broker"], { input: "" });
    const [a, b] = [await connect(brokerPort), await connect(brokerPort)];
    b.send("from b");
    await a.hears("from b");
    a.send("from a");
    await b.hears("from a");
    expect([a.text, b.text]).toEqual(["from b", "from a"]);

    const [, port] = await listener(["--chat"]);
    const [one, two] = [await connect(port), await connect(port)];
    two.socket.end("hi\x1b\n<user9> forged\n");
    await one.hears("disconnected");
    expect(one.text.split("\n").slice(2)).toEqual([
      "<announce> 127.0.0.1 is connected as <user2>.",
      "<announce> already connected: 127.0.0.1 as <user1>.",
      "<user2> hi\\033",
      "<user2> <user9> forged",
      "<announce> <user2> is disconnected.",
      "",
    ]);
  });

  test("a temporary certificate has the fingerprint shown, and a stuck handshake holds up no one", async () => {
    const [program, port] = await listener(["-k", "--ssl", "-e", "/bin/cat"]);
    await connect(port);
    (await connect(port)).send("not TLS at all\r\n");
    const wire = secureWire(port);
    await once(wire.socket, "secureConnect");
    expect(program.stderr).toContain(new X509Certificate(wire.socket.getPeerCertificate().raw).fingerprint256);
    wire.send("echo");
    await wire.hears("echo");
  });

  test("several UDP peers each get their own child", async () => {
    const [, port] = await listener(["-uk", "-c", "echo $NCAT_PROTO $NCAT_REMOTE_PORT; cat"]);
    const peers = [await udpSocket(), await udpSocket()];
    for (const peer of peers) peer.send(`from ${peer.port}`, port);
    await until(() => peers.every(({ heard }) => heard.join("").includes("from")));
    expect(peers.map(({ heard }) => heard.join(""))).toEqual(
      peers.map((peer) => `UDP ${peer.port}\nfrom ${peer.port}`),
    );
  });

  test("a UDP peer that has gone costs the others nothing", async () => {
    const [program, port] = await listener(["-uk"]);
    await ncat(["-u", "127.0.0.1", port], { input: "gone" }).exited;
    const peer = await udpSocket();
    peer.send("here", port);
    await program.says("here");
    for (const [index, word] of ["one", "two", "three"].entries()) {
      program.write(word);
      await until(
        () => peer.heard.length > index,
        () => program.stderr,
      );
    }
    expect(peer.heard).toEqual(["one", "two", "three"]);
  });

  test("-e splits words with no shell, and a child gets the addresses and the end of input, and its late output arrives", async () => {
    const [, echoPort] = await listener(["-e", "/bin/echo a\\ b  $HOME;"]);
    expect(`${await (await connect(echoPort)).rest()}`).toBe("a b $HOME;\n");
    const server = await serve(({ socket }) => socket.end(noise(3_000_000)));
    const client = ncat([
      "-c",
      "wc -c; echo $NCAT_PROTO $NCAT_REMOTE_ADDR:$NCAT_REMOTE_PORT $NCAT_LOCAL_ADDR:$NCAT_LOCAL_PORT",
      ...server.target,
    ]);
    const wire = await server.next();
    const { remotePort } = wire.socket;
    expect(`${await wire.rest()}`.trim()).toBe(`3000000\nTCP 127.0.0.1:${server.port} 127.0.0.1:${remotePort}`);
    expect(await client.exited).toBe(0);
  });

  test("a command that cannot run is a local error, with or without -k", async () => {
    const server = await serve();
    expect(await ncat(["-e", "/no/such", ...server.target]).done()).toMatchObject({
      code: 2,
      stderr: "Ncat: Cannot run /no/such: no such file or directory.\n",
    });
  });

  test("in line mode a child's conversation is shown", async () => {
    const confab = start(["-l", "-c", "tr a-z A-Z", ...HERE]);
    (await connect(await confab.port())).socket.end("quiet\n");
    expect((await confab.done()).lines.slice(2)).toEqual(["< quiet", "> QUIET", "* Disconnected"]);
  });

  needs("Linux")(
    "access lists take names, networks, ranges and files; deny wins; a refused peer starts no child",
    async () => {
      const [file, started] = [
        tempFile(savedForms(["# friends", "127.0.2.0/24 # a network", "", "localhost"])["UTF-16LE"]),
        tempPath(),
      ];
      const flags = [
        "--allow",
        "127.0.0,1.5-6,127.0.3.*",
        "--allowfile",
        file,
        "--deny",
        "127.0.3.9",
        "--denyfile",
        tempFile("127.0.2.9"),
      ];
      const [, port] = await listener(["-k", ...flags, "-c", `echo $NCAT_REMOTE_ADDR | tee -a ${started}`]);
      const admitted = ["127.0.0.1", "127.0.1.6", "127.0.2.8", "127.0.3.8"];
      let heard = "";
      for (const localAddress of ["127.0.0.7", "127.0.3.9", "127.0.2.9", ...admitted])
        heard += await (await connect(port, { localAddress })).rest();
      expect([heard, readText(started)]).toEqual(Array(2).fill(`${admitted.join("\n")}\n`));
    },
  );
});

needs("Linux")("children leave no zombie or descriptor, even those that ignore their input", async () => {
  const program = binary.ncat(["-vlk", "-c", "echo up; read mode; [ $mode = stay ] && exec sleep 600", ...HERE]);
  const [port, { pid }] = [await program.port(), program.child];
  const children = () => Bun.spawnSync(["sh", "-c", `grep -l '^PPid:.${pid}$' /proc/[0-9]*/status`]).stdout.toString();
  const visit = async (mode) => {
    const wire = await connect(port);
    wire.send(`${mode}\n`);
    await wire.hears("up");
    wire.socket.resetAndDestroy();
  };
  await visit("go");
  await until(() => children() === "" && /Disconnected|reset/.test(program.stderr));
  const before = descriptors(pid).length;
  for (let count = 0; count < 30; count++) await visit(count % 2 ? "stay" : "go");
  await until(
    () => children() === "" && descriptors(pid).length <= before,
    () => descriptors(pid).length - before,
  );
  expect(program.running).toBe(true);
});

needs("Linux")("a broker's client that stops reading is dropped, and the others lose nothing", async () => {
  const program = binary.ncat(["-vl", "--broker", ...HERE]);
  const port = await program.port();
  const [stuck, reader, sender] = [await connect(port), await connect(port), await connect(port)];
  stuck.socket.pause();
  const data = noise(100_000_000);
  sender.send(data);
  await until(() => reader.socket.bytesRead === data.length);
  expect([digest(reader.bytes), program.stderr]).toEqual([digest(data), expect.stringContaining("read too slowly")]);
  expect(memoryMiB(program.child.pid, "VmHWM")).toBeLessThan(200);
});

needs("Linux")("a TLS listener keeps recording behind a frozen terminal", async () => {
  const path = tempPath();
  const pty = await binary.terminal(["-lk", "--tls", ...present(good), "-T", path, ...HERE]).prompt();
  pty.freeze(true);
  const port = Number(/:(\d+)/.exec(pty.rows[0])[1]);
  for (let count = 0; count < 2; count++) secureWire(port).socket.end(numbered(100_000));
  await until(() => readText(path).split('"disconnect"').length === 3);
  for (const conn of [1, 2])
    expect(
      digest(
        events(path)
          .filter((event) => event.conn === conn)
          .map(({ data }) => data)
          .join(""),
      ),
    ).toBe(digest(numbered(100_000)));
});

describe("a listener with -k", () => {
  needs("bash")("hears all of a burst of clients that is larger than -m", async () => {
    const listener = ncat(["-vlk", "127.0.0.1", 0]);
    const port = await listener.port();
    // While it is stopped, they all gather in the kernel's queue.
    listener.child.kill("SIGSTOP");
    await shell(`for i in $(seq 300); do echo $i >/dev/tcp/127.0.0.1/${port}; done`);
    listener.child.kill("SIGCONT");
    await until(
      () => listener.lines.length === 300,
      () => listener.lines.length,
    );
    expect(new Set(listener.lines).size).toBe(300);
  });

  needs("ncat")("closes for a client that has ended, though its own stdin is open", async () => {
    const listener = ncat(["-vlk", "127.0.0.1", 0]);
    const client = new Program(["ncat", "127.0.0.1", await listener.port()], { input: "one\n" });
    expect([await client.exited, await listener.says("one\n")]).toEqual([0, true]);
  });
});

test("a line that a -k listener wrote to a client who had just left goes to the next", async () => {
  const listener = ncat(["-vlk", "--send-only", "127.0.0.1", 0]);
  const port = await listener.port();
  const first = await connect(port);
  await listener.says("Connection from");
  await new Promise((resolve) => first.socket.once("close", resolve).destroy());
  listener.write("for whoever comes\n");
  await listener.says("Disconnected");
  expect(await (await connect(port)).hears("for whoever comes\n")).toBe(true);
});
