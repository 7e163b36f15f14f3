// Exit 0 must not hide a request that was lost, and no timer may give up a peer that is making progress.
import { expect, test } from "bun:test";
import { digest, numbered, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { redis, scriptedPeer } from "../support/peers.ts";
import { binary } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const withPeer = needs("python3", "Linux");
const count = (text, part) => text.split(part).length - 1;

/** Answers each line with +OK, after `delayMs`. */
function answerEachLine(socket, delayMs = 0) {
  socket.on("data", (chunk) => setTimeout(() => socket.write("+OK\r\n".repeat(count(`${chunk}`, "\n"))), delayMs));
}

needs("Linux")("requests that an earlier connection left unanswered are counted, and not sent twice", async () => {
  const total = 400_000;
  const { port, wires } = await serve(({ socket }) => {
    if (wires.length > 1) answerEachLine(socket);
    else socket.once("data", () => socket.write(":1\r\n", () => socket.destroy()));
  });
  const input = Array.from({ length: total }, (_, index) => `INCR ${index}\n`).join("");
  const flags = ["--bare", "--reconnect", "--reconnect-delay", "10ms", "-q", 1];
  const { code, stderr, lines } = await binary.run([...flags, `redis://127.0.0.1:${port}`], { input });

  const missing = Number(/(\d+) replies are missing: .*not sent again/.exec(stderr)?.[1]);
  expect([code, missing + lines.length]).toEqual([1, total]);
  const requests = wires.flatMap(({ text }) => text.match(/INCR \d+\r/g) ?? []);
  expect(new Set(requests).size).toBe(requests.length);
});

withPeer("a server that closes on unread lines is exit 1 with TLS, as it is without", async () => {
  for (const flags of [[], ["--reconnect", "--reconnect-delay", "10ms", "-q", 1]]) {
    for (const secure of [false, true]) {
      const peer = await scriptedPeer(`say=hi sleep=0.3 ${secure ? "close-notify" : ""} / read`, { secure });
      const confab = binary.start([...flags, ...peer.target]);
      confab.write(numbered(500));
      await peer.heard();
      confab.child.stdin.end();
      expect([flags, secure, await confab.exited]).toEqual([flags, secure, 1]);
    }
  }
});

needs("Linux")("lines that a frozen peer acknowledged get a warning if its connection was given up", async () => {
  const { target, wires } = await serve(({ socket }) => (wires.length > 1 ? answerEachLine(socket) : socket.pause()));
  const pings = ["--ping", "ping", "--ping-interval", "200ms"];
  const confab = binary.start(["--reconnect", "--reconnect-delay", "10ms", ...pings, "-q", 0, ...target]);
  confab.write("one\ntwo\n");
  await until(() => wires.length > 1);
  confab.child.stdin.end();

  const { code, stderr } = await confab.done();
  expect(code).toBe(0);
  expect(stderr).toMatch(/confab gave up \d connections?, and the peer may not have read all that it had acknowledged/);
});

withPeer("a TLS server that reads all, says goodbye and closes is no failure", async () => {
  const peer = await scriptedPeer("say=hi lines=2 close-notify", { secure: true });
  const confab = binary.start(peer.target);
  confab.write("one\ntwo\n");
  expect(await confab.exited).toBe(0);
});

needs("redis-server")("an import that Redis breaks off at a malformed request is exit 1", async () => {
  const url = `redis://:hunter2@127.0.0.1:${(await redis()).port}`;
  const set = (key) => `*3\n$3\nSET\n$${key.length}\n${key}\n$1\nv\n`;
  const rest = Array.from({ length: 20 }, (_, index) => set(`key${index}`)).join("");
  for (const malformed of ["*3\n$3\nSET\n$1\nb\n$-1\n", "*x\n", 'SET "unbalanced\n', "*1\nPING\n"]) {
    const { code, stderr } = await binary.run(["--bare", url], { input: set("a") + malformed + rest });
    expect([malformed, code, stderr]).toEqual([malformed, 1, expect.stringMatching(/did not answer|missing/)]);
  }
});

needs("Linux")("-w gives up a frozen server, however much was piped", async () => {
  const { port } = await serve(({ socket }) => socket.pause());
  for (const lines of [100_000, 3_000_000]) {
    const result = await binary.run(["--bare", "-w", "300ms", `redis://127.0.0.1:${port}`], {
      input: "INCR a\n".repeat(lines),
    });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("-w waits longer") });
  }
});

withPeer("--ping does not give up a server that is taking an upload", async () => {
  const peer = await scriptedPeer("read-slowly");
  const input = numbered(12_000);
  const result = await binary.run(["--bare", "--ping", "ping", "--ping-interval", 1, "-q", 0, ...peer.target], {
    input,
  });
  expect(result).toMatchObject({ code: 0, stderr: "" });
  expect(digest(`${await peer.heard()}`.replaceAll("ping\n", ""))).toBe(digest(input));
});

test("a heartbeat that is still unanswered at the end is no failure", async () => {
  const { port } = await serve(({ socket }) => answerEachLine(socket, 150));
  const result = await binary.run(["--every", "60ms=>PING", "-q", 1, `redis://127.0.0.1:${port}`], {
    input: "SET a 1\n",
  });
  expect(result).toMatchObject({ code: 0, stderr: "" });
});

test("neither a heartbeat, a ping nor a reply lands inside a long piped line", async () => {
  const { target, next } = await serve();
  const own = ["--every", "5ms=>beat", "--reply", "^P$=>Q", "--on-prompt", "more>=>\\n", "--ping", "ping"];
  const confab = binary.start(["--bare", ...own, "--ping-interval", "50ms", ...target]);
  const wire = await next();
  wire.socket.on("data", (chunk) => `${chunk}`.includes("ping") && wire.send("pong\n"));
  const half = "x".repeat(1_200_000);
  confab.write(half);
  await wire.hears("xxx");
  await wire.send("P\nseen\n");
  await confab.says("seen");
  // Several heartbeats and a ping are due in this time.
  await Bun.sleep(150);
  confab.write(`${half}\n`);
  await wire.hears("Q\n");
  await until(() => wire.text.includes("beat", wire.text.indexOf("Q\n")));
  const others = wire.text.split("\n").filter((line) => !["beat", "ping", "Q", ""].includes(line));
  expect(others.map(digest)).toEqual([digest(half + half)]);
});

test.each([
  ["in a transaction", [], "MULTI\nINCR a\n", "middle of a request or a transaction"],
  ["between requests, under --fail", ["--fail"], "INCR a\nINCR a\n", "1 line of stdin was not delivered"],
])("a server that leaves while the pipe pauses %s is exit 1", async (_, flags, start, message) => {
  const { port, next } = await serve();
  const confab = binary.start([...flags, `redis://127.0.0.1:${port}`]);
  const wire = await next();
  confab.write(start);
  await until(() => count(wire.text, "\n") === 2);
  wire.socket.end("+OK\r\n+OK\r\n");
  await confab.says("Disconnected");
  if (flags.length > 0) confab.child.stdin.end("INCR a\n");
  expect(await confab.done()).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
