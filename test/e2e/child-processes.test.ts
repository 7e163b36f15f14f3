// Runs that once lost data with exit 0, or failed or complained though all had arrived.
import { describe, expect, test } from "bun:test";
import { openSync, readFileSync } from "node:fs";
import { digest, numbered, readText, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { scriptedPeer } from "../support/peers.ts";
import { AS_NC, binary, ENV, Program } from "../support/program.ts";
import { ctrl, Pty } from "../support/pty.ts";
import { connect, serve, serveEcho, serveText, udpSocket } from "../support/servers.ts";
import { CLOSE, farewell, frame, serveFrames, TEXT } from "../support/websocket.ts";

const { start, run, ncat } = binary;
const withPeer = needs("python3", "Linux");
const LINES = numbered(4000);
const NCAT = binary.ncatCommand[0];
const shell = (script) => new Program(["bash", "-c", script], { input: "" }).done();
const isRunning = (pid) => /^\d+ \(.*\) [^Z]/.test(readText(`/proc/${pid}/stat`));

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

test("-q does not count the time in which stdout is not being read", async () => {
  const server = await serve((wire) => wire.hears("get\n").then(() => wire.send(Buffer.alloc(20e6))));
  const { stdout } = await shell(`echo get | ${NCAT} -q 1 ${server.target.join(" ")} | (sleep 3; wc -c)`);
  expect(stdout.trim()).toBe("20000000");
});

withPeer("-q 0 waits for a peer that is slow to start reading", async () => {
  const peer = await scriptedPeer("sleep=2.5 read");
  const { code } = await ncat(["-q", 0, ...peer.target], { input: LINES }).done();
  expect([code, digest(await peer.heard())]).toEqual([0, digest(LINES)]);
});

describe("a child that fails", () => {
  const ends = async (command) => {
    const listener = ncat(["-vl", "-c", command, "127.0.0.1", 0]);
    const client = ncat(["127.0.0.1", await listener.port()], { input: numbered(400) });
    return [await client.exited, await listener.exited];
  };

  for (const command of ["exec cat >/dev/full", "sleep 0.3; exit 1", "echo no; sleep 0.3; kill $$"])
    needs("Linux")(`with input untaken fails both sides: ${command}`, async () => {
      expect(await ends(command)).toEqual([1, 1]);
    });

  needs("Linux")("before its input has come fails both sides", async () => {
    const listener = ncat(["-vl", "-c", "cat >/no/such/file", "127.0.0.1", 0]);
    const client = ncat(["127.0.0.1", await listener.port()]);
    await listener.says("/no/such/file");
    client.child.stdin.end("lost\n");
    expect([await client.exited, await listener.exited]).toEqual([1, 1]);
  });

  test.each(["grep nothing", "head -1"])("is not %s", async (command) => {
    expect(await ends(command)).toEqual([0, 0]);
  });
});

withPeer("a TLS peer that dies on unread data is a failure, and one that reads it all is none", async () => {
  const text = numbered(100);
  for (const flags of [[], ["--send-only"], ["-e", `/bin/cat ${tempFile(text)}`]])
    for (const [steps, code] of [
      ["sleep=1", 1],
      ["read", 0],
    ]) {
      const peer = await scriptedPeer(steps, { secure: true });
      expect([flags, steps, await ncat([...flags, ...peer.target], { input: text }).exited]).toEqual([
        flags,
        steps,
        code,
      ]);
    }
});

withPeer("a link that is given up is reset, so that nothing arrives twice", async () => {
  const [input, peer] = [numbered(10_000), await scriptedPeer("sleep=2 read-until-reset / read")];
  const confab = start(
    ["--raw", "--reconnect", "--reconnect-delay", "1500ms", "-i", "500ms", "-q", 0, ...peer.target],
    {
      stdin: openSync(tempFile(input), "r"),
    },
  );
  expect([await confab.exited, digest(`${await peer.heard(0)}${await peer.heard(1)}`)]).toEqual([0, digest(input)]);
});

test("leaving an idle pipe after a goodbye is said on stderr, and in raw mode only under -v", async () => {
  const { target } = await serveText("bye\n");
  const runs = [start(target), ncat(target), ncat(["-v", ...target]), start(target, { input: "" })];
  const results = await Promise.all(runs.map((each) => each.done()));
  expect(results.map(({ code, stderr }) => [code, stderr.includes("-k waits")]).join(" ")).toBe(
    "0,true 0,false 0,true 0,false",
  );
});

describe("a WebSocket", () => {
  const closing = (code) => async (wire) => {
    await wire.gets(CLOSE);
    wire.socket.end(frame(CLOSE, farewell(code)));
  };

  test.each([
    ["", false, true],
    ["question\n", false, true],
    ["question\n", true, false],
  ])("that is left after silence says why: input %j, answered %p", async (input, answers, says) => {
    const server = await serveFrames();
    const confab = start([server.url], { input });
    const wire = await server.next();
    if (answers) await wire.gets(TEXT).then(() => wire.send(frame(TEXT, "answer")));
    await closing(1000)(wire);
    expect([await confab.exited, /-q .*--no-shutdown/.test(confab.stderr)]).toEqual([0, says]);
  });

  test.each([[[]], [["-q", "0"]], [["--send-only"]]])(
    "whose close is answered with 1011 is exit 1: %j",
    async (flags) => {
      const server = await serveFrames();
      const confab = start([...flags, server.url], { input: "a\n" });
      await closing(1011)(await server.next());
      expect(await confab.done()).toMatchObject({ code: 1, stderr: expect.stringContaining("1011") });
    },
  );

  test("gets a close frame when -i runs out", async () => {
    const server = await serveFrames();
    const confab = start(["-i", "300ms", server.url]);
    expect([...(await (await server.next()).gets(CLOSE))]).toEqual([3, 232]);
    expect(await confab.done()).toMatchObject({ code: 1, stderr: expect.stringContaining("idle timeout") });
  });
});

needs("Linux")("-i does not fire after SIGSTOP if data is waiting", async () => {
  const server = await serve();
  const confab = start(["-i", 1, ...server.target]);
  const wire = await server.next();
  await confab.says("Connected");
  confab.child.kill("SIGSTOP");
  await until(() => readFileSync(`/proc/${confab.child.pid}/stat`, "utf8").includes(") T"));
  await wire.send("waiting\n");
  // The stop is what is being tested: it is longer than -i.
  await Bun.sleep(1500);
  confab.child.kill("SIGCONT");
  await confab.says("< waiting");
  wire.socket.end();
  expect(await confab.exited).toBe(0);
});

test("--reconnect --send-only ends with its input", async () => {
  const server = await serveEcho();
  const { code } = await run(["--reconnect", "--send-only", ...server.target], { input: "a\n" });
  expect([code, server.wires.map(({ text }) => text)]).toEqual([0, ["a\n"]]);
});

test("--reconnect connects again though its child says nothing", async () => {
  const server = await serveText("bye\n");
  start(["--reconnect", "--reconnect-delay", "10ms", "-c", "exec sleep 30", ...server.target]);
  expect(await until(() => server.wires.length > 1)).toBe(true);
});

describe("all that a child has started is stopped with it", () => {
  const looping = (path) => `sh -c 'trap "" INT; echo $$ >${path}; while :; do sleep 1; done' | cat`;

  needs("Linux")("with no terminal", async () => {
    const path = tempPath();
    const confab = new Program(["setsid", NCAT, "-c", `${looping(path)} &`, ...(await serve()).target]);
    const pid = Number(await until(() => readText(path)));
    confab.child.kill();
    await confab.exited;
    expect(isRunning(pid)).toBe(false);
  });

  needs("Linux")("on a terminal, which it can still read", async () => {
    const [path, server] = [tempPath(), await serve()];
    const command = `read word </dev/tty; echo $word; ${looping(path)}`;
    const pty = new Pty(["bash", "-c", '"$@"; echo "status $?"; read', "-", NCAT, "-c", command, ...server.target], {
      env: ENV,
    });
    const wire = await server.next();
    pty.type("typed\r");
    await wire.hears("typed\n");
    const pid = Number(await until(() => readText(path)));
    wire.socket.resetAndDestroy();
    await pty.shows("status 1");
    expect(isRunning(pid)).toBe(false);
    pty.type(ctrl("d"));
  });
});

test("under the name nc, -u -w waits for a reply", async () => {
  const server = await udpSocket((_, from, socket) =>
    setTimeout(() => socket.send("pong\n", from.port, from.address), 200),
  );
  const nc = new Program([AS_NC, "-u", "-w", 1, "127.0.0.1", server.port], { input: "ping\n" });
  expect(await nc.done()).toEqual({ code: 0, stdout: "pong\n", stderr: "" });
});

test("a reader that leaves the pipeline is nothing to complain of", async () => {
  const target = (await serveEcho()).target.join(" ");
  for (const command of [NCAT, `${binary.confabCommand[0]} --bare`])
    expect(await shell(`yes | ${command} ${target} | head -1`)).toEqual({ code: 0, stdout: "y\n", stderr: "" });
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
