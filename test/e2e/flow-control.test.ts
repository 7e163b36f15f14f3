import { expect, test } from "bun:test";
import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import {
  dataOf,
  digest,
  events,
  eventsIn,
  fifo,
  kindsOf,
  numbered,
  onCleanUp,
  readText,
  tempDir,
  tempFile,
  tempPath,
  until,
} from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, descriptors, memoryMiB, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve, serveText } from "../support/servers.ts";

const { start, run, terminal, confabCommand } = binary;
/** Far more than the kernel's buffers and the backlog's memory hold together. */
const COUNT = 600_000;
const FLOOD = numbered(COUNT);
const shown = (text) =>
  digest(
    text
      .match(/^< .*\n/gm)
      .join("")
      .replaceAll("< ", ""),
  );
const recorded = (all) => digest(dataOf(all, "recv").join(""));
const spillFiles = (pid) =>
  descriptors(pid).filter(
    (fd) => existsSync(`/proc/${pid}/fd/${fd}`) && /confab-.*deleted/.test(readlinkSync(`/proc/${pid}/fd/${fd}`)),
  );
const hasLine = (path, number) => () =>
  existsSync(path) &&
  Bun.file(path)
    .slice(-1000)
    .text()
    .then((tail) => tail.includes(`${number} x`));

/** A stdout that nobody reads until `read` is called. */
function stuckPipe() {
  const path = fifo();
  const keeper = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  const stdout = openSync(path, "w");
  onCleanUp(() => closeSync(keeper));
  const read = async () => {
    const cat = new Program(["cat", path]);
    await until(() => cat.chunks.length > 0);
    closeSync(stdout);
    return cat;
  };
  return { stdout, read };
}

needs("Linux")(
  "with stdout stuck, the socket is read and the transcript keeps up; the backlog is private and given back",
  async () => {
    const [server, path, pipe, TMPDIR] = [await serve(), tempPath(), stuckPipe(), tempDir()];
    const confab = start(["-T", path, ...server.target], { stdout: pipe.stdout, env: { TMPDIR } });
    const wire = await server.next();
    await wire.send(FLOOD);
    await until(hasLine(path, COUNT - 1));
    const [spill] = spillFiles(confab.child.pid);
    expect([statSync(`/proc/${confab.child.pid}/fd/${spill}`).mode & 0o777, readdirSync(TMPDIR)]).toEqual([0o600, []]);
    const cat = await pipe.read();
    await until(() => spillFiles(confab.child.pid).length === 0);
    expect(memoryMiB(confab.child.pid, "VmHWM")).toBeLessThan(200);
    wire.socket.end();
    expect([shown((await cat.done()).stdout), recorded(events(path)), await confab.exited]).toEqual([
      digest(FLOOD),
      digest(FLOOD),
      0,
    ]);
  },
);

test("with the transcript stuck, the screen keeps up, and the transcript later gets every line with its time of arrival", async () => {
  const [server, path] = [await serveText(FLOOD), fifo()];
  const confab = start(["-T", path, ...server.target]);
  await until(() => /\d+ events waiting/.test(confab.stderr) && confab.stdout.endsWith("* Disconnected\n"));
  const resumedAt = Date.now();
  const all = eventsIn((await new Program(["cat", path]).done()).stdout);
  expect([shown(confab.stdout), recorded(all), await confab.exited]).toEqual([digest(FLOOD), digest(FLOOD), 0]);
  expect(Date.parse(all.at(-1).timestamp)).toBeLessThan(resumedAt);
});

test.each([
  ["--max-backlog", ["--max-backlog", "2M"], {}, "has reached 2 MiB"],
  ["having no temporary file", [], { TMPDIR: "/no/such" }, "no temporary file can be written"],
])("past %s it pauses, says so, and loses nothing", async (_, flags, env, message) => {
  const [server, pipe] = [await serveText(FLOOD + FLOOD), stuckPipe()];
  const confab = start([...flags, ...server.target], { stdout: pipe.stdout, env });
  await confab.says(message);
  expect(server.wires[0].socket.writableFinished).toBe(false);
  expect(shown((await (await pipe.read()).done()).stdout)).toBe(digest(FLOOD + FLOOD));
});

test("a reset delivers all that came before it, then an error, even while reading is paused", async () => {
  const [server, pipe] = [await serve(), stuckPipe()];
  const confab = start(["--max-backlog", "0", "--reply", "^sync=>ok", ...server.target], { stdout: pipe.stdout });
  const wire = await server.next();
  let sent = "";
  for (let round = 1; !confab.stderr.includes("paused"); round++) {
    const lines = `${numbered(200, round * 200)}sync\n`;
    sent += lines;
    wire.send(lines);
    await until(() => wire.text.length === 3 * round || confab.stderr.includes("paused"));
  }
  await wire.send("last\ncut short");
  wire.socket.resetAndDestroy();
  const { stdout, lines } = await (await pipe.read()).done();
  expect([shown(stdout), lines.at(-1), await confab.exited]).toEqual([
    digest(`${sent}last\ncut short\n`),
    expect.stringMatching(/^! connection lost: connection reset by peer \(/),
    1,
  ]);
});

needs("Linux")("behind a frozen terminal, typed lines go out; on thawing, every line is shown", async () => {
  const [server, path] = [await serve(), tempPath()];
  const pty = terminal(["-T", path, ...server.target], { model: false });
  await pty.until(() => pty.raw.includes("confab>"));
  pty.freeze(true);
  const wire = await server.next();
  await wire.send(FLOOD);
  pty.type("still here\r");
  await wire.hears("still here\n");
  await until(hasLine(path, COUNT - 1));
  await Bun.sleep(300); // The lag is named once it is a quarter of a second old.
  pty.freeze(false);
  wire.socket.end();
  await pty.exited;
  await pty.until(() => pty.raw.includes("Disconnected"));
  expect(digest(pty.raw.match(/\d{9} x+/g).join("\n"))).toBe(digest(FLOOD.trim()));
});

test("Ctrl-S holds the screen, the prompt shows the lag, and Ctrl-O skips exactly what the screen did not show", async () => {
  const [server, path] = [await serve(), tempPath()];
  const pty = await terminal(["-T", path, ...server.target]).prompt();
  pty.type(ctrl("s"));
  await pty.shows("0 lines behind");
  const wire = await server.next();
  await wire.send(FLOOD);
  await pty.shows(`[${COUNT} lines behind`);
  pty.type(`typed${ctrl("o")}`);
  await pty.endsWith(`* Skipped ${COUNT} lines`, "confab> typed");
  wire.socket.end("present\n");
  await pty.shows("< present");
  await pty.exited;
  expect(recorded(events(path))).toBe(digest(`${FLOOD}present\n`));
});

test("during an endless flood, Enter and Ctrl-D are obeyed, and every line is shown or counted", async () => {
  const [server, path] = [await serve(), tempPath()];
  const pty = terminal(["-T", path, ...server.target], { model: false });
  const wire = await server.next();
  const block = numbered(500);
  const flood = async () => {
    while (!wire.ended && !wire.closed) await wire.send(block).then(() => Bun.sleep(1));
  };
  flood();
  await pty.until(() => pty.chunks.length > 50);
  pty.type("stop\r");
  await wire.hears("stop\n");
  pty.type(ctrl("d"));
  expect(await pty.exited).toBe(0);
  await pty.until(() => pty.raw.includes("Disconnected"));
  const skipped = [...pty.raw.matchAll(/Skipped (\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);
  expect(pty.raw.match(/< \d|> stop.\[0m/g).length + skipped).toBe(events(path).filter(({ data }) => data).length);
});

needs("Linux")("a server that stops reading holds piped input back, and is still heard", async () => {
  const server = await serve(({ socket }) => socket.pause());
  const stdin = openSync(tempFile(FLOOD), "r");
  const confab = start(server.target, { stdin });
  const wire = await server.next();
  for (const line of ["one", "two", "three"]) await wire.send(`${line}\n`).then(() => confab.says(`< ${line}`));
  expect(Number(/pos:\s*(\d+)/.exec(readText(`/proc/${confab.child.pid}/fdinfo/0`))[1])).toBeLessThan(FLOOD.length / 2);
  wire.socket.resume();
  expect(digest(`${await wire.rest()}`)).toBe(digest(FLOOD));
  closeSync(stdin);
});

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

test("very long lines reach the transcript whole while the screen is stuck, and then the screen", async () => {
  const limit = 24 << 20;
  const lines = ["a", "é", "c", '"', "e"].map((letter, index) => `${letter.repeat((9 + index) << 20)}\n`);
  const [server, path, pipe] = [
    await serveText(`${lines.join("short\n")}${"z".repeat(limit + 1)}`),
    tempPath(),
    stuckPipe(),
  ];
  const confab = start(["-M", limit, "-T", path, ...server.target], { stdout: pipe.stdout });
  await until(
    () =>
      existsSync(path) &&
      Bun.file(path)
        .slice(-100)
        .text()
        .then((tail) => tail.includes("disconnect")),
  );
  const expected = [...lines.flatMap((line) => ["short\n", line]).slice(1), "z".repeat(limit), "z"];
  expect(dataOf(events(path), "recv").map(digest)).toEqual(expected.map(digest));
  const screen = (await (await pipe.read()).done()).lines.slice(2, -1);
  expect([await confab.exited, screen.map(digest)]).toEqual([0, expected.map((line) => digest(`< ${line.trim()}`))]);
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
