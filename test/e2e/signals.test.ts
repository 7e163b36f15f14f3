// A signal ends confab with a complete transcript and a restored terminal, whatever is stuck.
import { expect, test } from "bun:test";
import { closeSync, openSync, writeSync } from "node:fs";
import { events, fifo, numbered, tempPath, until } from "../support/basics.ts";
import { hasLine, stuckPipe } from "../support/flood.ts";
import { needs } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";
import { connect, freePort, listening, serve } from "../support/servers.ts";

const { start, terminal } = binary;

test.each([
  ["SIGHUP", 129],
  ["SIGINT", 130],
  ["SIGTERM", 143],
])("%s completes the transcript and exits %d, though stdout is stuck", async (signal, code) => {
  const [server, path] = [await serve((wire) => wire.send(`${numbered(5000)}half`)), tempPath()];
  const confab = start(["-T", path, ...server.target], { stdout: stuckPipe().stdout });
  await until(hasLine(path, 4999));
  confab.child.kill(signal);
  expect([await confab.exited, events(path).at(-2).data, events(path).at(-1).event]).toEqual([
    code,
    "half",
    "disconnect",
  ]);
  expect(confab.stderr).toContain("lines not shown");
});

needs("Linux")("a signal restores a terminal that is frozen", async () => {
  const [server, path] = [await serve(), tempPath()];
  const pty = await terminal(["-T", path, ...server.target]).prompt();
  pty.freeze(true);
  (await server.next()).send(numbered(5000));
  await until(hasLine(path, 4999));
  pty.child.kill("SIGTERM");
  expect([await pty.exited, pty.cooked]).toEqual([143, true]);
});

test("a signal that comes twice at once, as timeout sends it, counts as one", async () => {
  for (let round = 0; round < 5; round++) {
    const [server, path] = [await serve(), tempPath()];
    const confab = binary.start(["-T", path, ...server.target]);
    await confab.says("* Connected");
    confab.child.kill("SIGTERM");
    // Any sooner, and the kernel would make one of them.
    Bun.sleepSync(1);
    confab.child.kill("SIGTERM");
    expect([(await confab.done()).code, events(path).at(-1).event]).toEqual([143, "disconnect"]);
  }
});

test("with the disk stuck, a signal says how many events wait, and a second one ends it", async () => {
  const server = await serve((wire) => wire.send(numbered(10)));
  const confab = start(["-T", fifo(), ...server.target]);
  await confab.says("000000009");
  confab.child.kill("SIGTERM");
  await confab.says("13 events waiting");
  confab.child.kill("SIGTERM");
  expect([await confab.exited, confab.stderr]).toEqual([
    143,
    expect.stringContaining("13 events could not be written"),
  ]);
});

needs("Linux")("the messages that a stuck stderr missed are counted, though no other message follows", async () => {
  const [path, port] = [fifo(), await freePort()];
  const fd = openSync(path, "r+");
  writeSync(fd, "\n".repeat(1 << 16));
  const command = [
    "sh",
    "-c",
    `exec "$@" 2>${path}`,
    "sh",
    ...binary.confabCommand,
    "--raw",
    "-lkv",
    "127.0.0.1",
    port,
  ];
  const confab = new Program(command);
  await listening(port);
  for (let client = 0; client < 1200; client++) (await connect(port)).socket.end("x");
  await until(() => confab.output.length === 1200);

  confab.child.kill("SIGTERM");
  const reader = new Program(["cat", path]);
  await confab.exited;
  closeSync(fd);
  expect((await reader.done()).lines).toContainEqual(expect.stringMatching(/^\d+ messages were dropped while stderr/));
});
