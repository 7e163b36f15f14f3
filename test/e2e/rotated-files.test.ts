// Logs as logrotate, an operator and a power cut leave them: their names, their modes, and NULs in them.
import { expect, test } from "bun:test";
import { chmodSync, chownSync, readdirSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventsIn, readText, tempDir, tempFile, until } from "../support/basics.ts";
import { needs, which } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";
import { serve, serveText } from "../support/servers.ts";

const { start, run } = binary;
const PATTERN = "log-%Y-%m-%d.jsonl";
const record = (day, text) =>
  `${JSON.stringify({ timestamp: `2026-03-0${day}T12:00:00.000000+00:00`, event: "recv", data: `${text}\n` })}\n`;
const view = (...args) => run(["view", "--bare", ...args]);
const modeOf = (path) => statSync(path).mode & 0o777;

function folderOf(files) {
  const folder = tempDir();
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  return folder;
}

async function rotate(path, directives) {
  const config = tempFile(`${path} {\n${["rotate 3", ...directives].join("\n")}\n}\n`);
  chmodSync(config, 0o600);
  const { code, stderr } = await new Program([which("logrotate"), "-f", "-s", `${config}.state`, config]).done();
  expect([code, stderr]).toEqual([0, ""]);
}

const PLACES = ["", "extension .jsonl", "extension jsonl", "addextension .jsonl", "addextension .old"];
const DATE_FORMATS = ["-%Y%m%d", ".%Y-%m-%d", "_%Y%m%d-%s", "%Y%m%d%H", "-%s", "-%Y-W%V", "-at-%Y-%m-%dT%H:%M:%S"];
const STAMPS = [[], ["start 0"], ["dateext"], ...DATE_FORMATS.map((format) => ["dateext", `dateformat ${format}`])];

for (const place of PLACES)
  needs("logrotate", "gzip")(`a pattern reads what logrotate makes with ${place || "no extension"}`, async () => {
    for (const stamp of STAMPS)
      for (const compress of ["compress", "nocompress"]) {
        const folder = folderOf({ "log-2026-03-01.jsonl": record(1, "a"), "log-2026-03-02.jsonl": record(2, "b") });
        await rotate(join(folder, "log-2026-03-01.jsonl"), [place, ...stamp, compress]);
        const names = readdirSync(folder);
        expect({ names, ...(await view(join(folder, PATTERN))) }).toEqual({
          names,
          code: 0,
          stdout: "a\nb\n",
          stderr: "",
        });
      }
  });

test("each file that looks related and is not read is named, and no other", async () => {
  const lookalikes = [".jsonl.bak", ".jsonl~", "-copy.jsonl", "-14.jsonl", "-ops.jsonl", "-ops-20260302.jsonl"];
  const folder = folderOf({
    "log-2026-03-01.jsonl": record(1, "a"),
    ...Object.fromEntries(lookalikes.map((end) => [`log-2026-03-01${end}`, record(1, end)])),
    "log-2026-03-01.jsonl.1.md5": "d41d8cd98f00b204e9800998ecf8427e\n",
    "log-2026-03-01.png": "unrelated",
    "other-2026-03-01.jsonl": record(1, "unrelated"),
  });
  const { code, stdout, stderr } = await view(join(folder, PATTERN));
  const named = stderr.match(/(?<=log-2026-03-01)\S+(?= was not read)/g);
  expect([code, stdout, named.sort()]).toEqual([0, "a\n", [...lookalikes, ".jsonl.1.md5"].sort()]);
});

for (const program of ["bzip2", "gzip", "xz"])
  needs(program)(`a quiet day that ${program} has compressed is an empty transcript`, async () => {
    const empty = Bun.spawnSync([program], { stdin: "ignore" }).stdout;
    const folder = folderOf({ "log-2026-03-01.jsonl.1": empty, "log-2026-03-02.jsonl": record(2, "b") });
    const paths = readdirSync(folder).map((name) => join(folder, name));
    for (const names of [paths, [join(folder, PATTERN)]])
      expect(await view(...names)).toEqual({ code: 0, stdout: "b\n", stderr: "" });
  });

const NULS = "\0".repeat(5000);
const [a, b, c] = [record(1, "a"), record(2, "b"), record(3, "c")];

test.each([
  ["before an event", a + NULS + b + c, "abc"],
  ["at the start", NULS + a + b, "ab"],
  ["at the end", a + b + NULS, "ab"],
  ["in the place of a newline", a.trim() + NULS + b, "ab"],
  ["behind half a record", a.slice(0, -4) + NULS + b + c, "bc"],
  ["in the middle of a record", a + b.slice(0, 20) + NULS + b.slice(40) + c, "ac"],
  ["alone", NULS, ""],
  ["as one byte", `${a}\0${b}`, "ab"],
])("NULs %s hide no whole event", async (_, contents, letters) => {
  const path = tempFile(contents);
  const { code, lines, stderr } = await view(path);
  expect([code, lines.join(""), stderr]).toEqual([0, letters, expect.stringMatching(/^[^\n]*line \d[^\n]*\n$/)]);

  const json = await run(["view", "--json", path]);
  expect(eventsIn(json.stdout).map(({ data }) => data[0])).toEqual([...letters]);
  const later = [...letters.replace("a", "")];
  expect((await view(path, "--since", "2026-03-02T00:00Z")).lines).toEqual(later);
  expect((await view(path, "-e", "b", "-n", 1)).lines).toEqual(later.filter((letter) => letter === "b"));
});

test("--follow tells apart two files that begin with NULs", async () => {
  const folder = folderOf({ "log-2026-03-01.jsonl": NULS + a, "log-2026-03-02.jsonl": NULS + b });
  await start(["view", "--bare", "-f", join(folder, PATTERN)]).says("a\nb\n");
});

async function logOnce(folder) {
  const before = readdirSync(folder);
  await run(["-T", join(folder, PATTERN), ...(await serveText("hi\n")).target]);
  return join(
    folder,
    readdirSync(folder).find((name) => !before.includes(name)),
  );
}

test("a new run takes the mode of the latest earlier day, and a first file is 0600", async () => {
  const modes = {
    "2020-01-01.jsonl": 0o666,
    "2020-01-02.jsonl.1.gz": 0o440,
    "2020-01-03.jsonl.bak": 0o644,
    "2999-01-01.jsonl": 0o664,
  };
  const folder = tempDir();
  for (const [name, mode] of Object.entries(modes)) {
    writeFileSync(join(folder, `log-${name}`), "");
    chmodSync(join(folder, `log-${name}`), mode);
  }
  expect([modeOf(await logOnce(folder)), modeOf(await logOnce(tempDir()))]).toEqual([0o640, 0o600]);
});

needs("root")("the group is passed on too, and another user's file passes on nothing", async () => {
  const accessAfter = async (uid) => {
    const folder = folderOf({ "log-2020-01-01.jsonl": "" });
    chownSync(join(folder, "log-2020-01-01.jsonl"), uid, 4);
    chmodSync(join(folder, "log-2020-01-01.jsonl"), 0o640);
    const path = await logOnce(folder);
    return [modeOf(path), statSync(path).gid];
  };
  expect(await accessAfter(0)).toEqual([0o640, 4]);
  expect(await accessAfter(1)).toEqual([0o600, process.getgid()]);
});

test("a file takes the mode of its rotation, in the run and in the next, unless it was made for confab", async () => {
  const [server, path] = [await serve(), join(tempDir(), "log.jsonl")];
  const confab = start(["-T", path, ...server.target]);
  const wire = await server.next();
  const logs = async (text) => {
    wire.send(`${text}\n`);
    await until(() => readText(path).includes(text));
  };
  await logs("first");
  chmodSync(path, 0o660);
  renameSync(path, `${path}.3`);
  await logs("second");
  expect(modeOf(path)).toBe(0o660);

  writeFileSync(`${path}.new`, "", { mode: 0o640 });
  renameSync(`${path}.new`, path);
  await logs("third");
  expect(modeOf(path)).toBe(0o640);

  confab.child.kill();
  await confab.done();
  renameSync(path, `${path}.1`);
  await run(["-T", path, ...(await serveText("hi\n")).target]);
  expect(modeOf(path)).toBe(0o640);
});
