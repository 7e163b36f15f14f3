// A screen, a transcript or a server that stops reading holds up nothing else, and loses no line.
import { expect, test } from "bun:test";
import { closeSync, existsSync, openSync, readdirSync, readlinkSync, statSync } from "node:fs";
import {
  dataOf,
  digest,
  events,
  eventsIn,
  fifo,
  numbered,
  readText,
  tempDir,
  tempFile,
  tempPath,
  until,
} from "../support/basics.ts";
import { COUNT, FLOOD, hasLine, recorded, stuckPipe } from "../support/flood.ts";
import { needs } from "../support/needs.ts";
import { binary, descriptors, memoryMiB, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve, serveText } from "../support/servers.ts";

const { start, terminal } = binary;
const shown = (text) =>
  digest(
    text
      .match(/^< .*\n/gm)
      .join("")
      .replaceAll("< ", ""),
  );
const spillFiles = (pid) =>
  descriptors(pid).filter(
    (fd) => existsSync(`/proc/${pid}/fd/${fd}`) && /confab-.*deleted/.test(readlinkSync(`/proc/${pid}/fd/${fd}`)),
  );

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
