// The transcript's file: its name, rotation, sharing, syncing, and a disk that is full or fails.
import { expect, test } from "bun:test";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  dataOf,
  digest,
  events,
  eventsIn,
  kindsOf,
  numbered,
  readText,
  tempDir,
  tempFile,
  tempPath,
  until,
} from "../support/basics.ts";
import { FLOOD, hasLine, recorded } from "../support/flood.ts";
import { needs } from "../support/needs.ts";
import { binary, everywhere, Program } from "../support/program.ts";
import { serve, serveEcho, serveText } from "../support/servers.ts";

const { start, run, confabCommand } = binary;

needs("Linux")("a full disk is reported once, the conversation goes on, and the exit code is 2", async () => {
  const confab = await run(["-T", "/dev/full", ...(await serveText(numbered(10))).target]);
  expect([confab.code, confab.lines.length]).toEqual([2, 13]);
  expect(confab.stderr.match(/cannot write \/dev\/full: no space left/g)).toHaveLength(1);
  expect(confab.stderr).toEndWith("confab: 13 events could not be written\n");
});

needs("namespaces")("when a full disk gets room again, the held events are written, each once and whole", async () => {
  const [server, disk] = [await serve(), tempDir()];
  const script = `mount -t tmpfs -o size=1m none ${disk}; head -c 900000 /dev/zero >${disk}/filler; "$@" >/dev/null; cat ${disk}/log`;
  const shell = new Program([
    "unshare",
    "-m",
    "sh",
    "-c",
    script,
    "sh",
    ...confabCommand,
    "-T",
    `${disk}/log`,
    "--recv-only",
    ...server.target,
  ]);
  const wire = await server.next();
  wire.send(numbered(3000));
  await shell.says("no space left");
  rmSync(`/proc/${shell.child.pid}/root${disk}/filler`);
  await shell.says("being written again");
  wire.socket.end();
  expect(recorded(eventsIn((await shell.done()).stdout))).toBe(digest(numbered(3000)));
});

test("a renamed or removed transcript is reopened, even in a silence, with no event lost or doubled", async () => {
  const [server, path] = [await serve(), tempPath()];
  const confab = start(["-T", path, ...server.target]);
  const wire = await server.next();
  for (let round = 0; round < 3; round++) {
    wire.send(numbered(20_000, round * 20_000));
    await until(() => readText(path).includes('"recv"'));
    renameSync(path, `${path}.${round}`);
  }
  await confab.says("000059999");
  wire.send(numbered(1, 60_000));
  await until(hasLine(path, 60_000));
  expect(
    recorded(
      [0, 1, 2]
        .map((round) => `${path}.${round}`)
        .concat(path)
        .flatMap(events),
    ),
  ).toBe(digest(numbered(60_001)));
  rmSync(path);
  await until(() => existsSync(path));
  wire.socket.end();
  await confab.exited;
  expect(kindsOf(events(path))).toEqual(["disconnect"]);
});

test("two confabs share a file, after a torn line, without mixing their lines", async () => {
  const [server, path] = [await serve(), tempFile('{"torn')];
  const both = [];
  for (const count of [1, 2]) {
    both.push(start(["-T", path, ...server.target]));
    await until(() => readText(path).split("connection-complete").length > count);
  }
  await until(() => server.wires.length === 2);
  for (const { socket } of server.wires) socket.end(numbered(50_000));
  await Promise.all(both.map(({ exited }) => exited));
  const text = readText(path);
  expect([text.slice(0, 8), dataOf(eventsIn(text.slice(7)), "recv").length]).toEqual(['{"torn\n{', 100_000]);
});

test("after kill -9 every complete line parses, with none missing before the last", async () => {
  const [server, path] = [await serve((wire) => wire.send(FLOOD)), tempPath()];
  const confab = start(["-T", path, ...server.target]);
  await until(() => existsSync(path) && statSync(path).size > 1e6);
  confab.child.kill("SIGKILL");
  await confab.exited;
  const lines = dataOf(events(path), "recv");
  expect(digest(lines.join(""))).toBe(digest(numbered(lines.length)));
});

needs("strace")("the transcript is synced at most once a second, and at exit", async () => {
  const [server, trace] = [await serve(), tempPath()];
  const traced = new Program([
    "strace",
    "-f",
    "-ttt",
    "-o",
    trace,
    "-e",
    "trace=fsync,fdatasync",
    ...confabCommand,
    "-T",
    tempPath(),
    ...server.target,
  ]);
  const wire = await server.next();
  const syncs = () => [...readText(trace).matchAll(/(\d+\.\d+) f\w*sync\(/g)].map(([, time]) => Number(time));
  await until(() => wire.send("tick\n").then(() => syncs().length === 2));
  wire.socket.end();
  await traced.exited;
  expect(syncs()[1] - syncs()[0]).toBeGreaterThan(0.99);
  expect(syncs().length).toBeGreaterThan(2);
});

needs("strace")("a flood is synced while it is written, and a sync that fails is exit 2", async () => {
  const [server, trace] = [await serveText(numbered(100_000)), tempPath()];
  // The first sync of each thread fails.
  const strace = ["strace", "-fo", trace, "-e", "trace=fdatasync", "-e", "inject=fdatasync:error=EIO:when=1"];
  const { code, stderr } = await new Program([...strace, ...confabCommand, "-T", tempPath(), ...server.target]).done();
  const failed = readText(trace).match(/INJECTED/g).length;
  expect([failed > 1, stderr.match(/cannot sync/g).length]).toEqual([true, failed]);
  expect([code, stderr]).toEqual([2, expect.stringContaining("may be incomplete")]);
});

test("a transcript whose folder goes away is held until it is back", async () => {
  const [server, folder] = [await serve(), tempDir()];
  const confab = start(["-T", join(folder, "log"), ...server.target]);
  await until(() => events(join(folder, "log")).length === 2);
  rmSync(folder, { recursive: true });
  writeFileSync(folder, "");
  const wire = await server.next();
  wire.send("held\n");
  await confab.says("cannot write");
  rmSync(folder);
  mkdirSync(folder);
  await until(() => events(join(folder, "log")).length === 1);
  expect(events(join(folder, "log"))[0].data).toBe("held\n");
});

everywhere("staying connected", ({ run }) => {
  test("the transcript's path takes the date", async () => {
    const folder = tempDir();
    await run(["-T", join(folder, "%Y-%m-%d %%Y %q"), ...(await serveEcho()).target]);
    const [name] = readdirSync(folder);
    expect(name).toBe(`${events(join(folder, name))[0].timestamp.slice(0, 10)} %Y %q`);
  });
});
