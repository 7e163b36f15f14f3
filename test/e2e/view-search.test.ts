// confab view finds every line, and reads like grep and tail.
import { expect, test } from "bun:test";
import {
  appendFileSync,
  closeSync,
  copyFileSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { cleanUp, events, tempDir, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";

const { run, start, terminal } = binary;
const record = (timestamp, data, event = "recv") => `${JSON.stringify({ timestamp, event, data: `${data}\n` })}\n`;
const at = (day, second = 0) => new Date(Date.UTC(2026, 2, day, 12, 0, second)).toISOString().replace("Z", "000+00:00");
const log = (day, ...lines) => lines.map((line, index) => record(at(day, index), line)).join("");
const view = (...args) => run(["view", "--bare", ...args]);

function folderOf(files) {
  const folder = tempDir();
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(folder, name), contents);
  return join(folder, "%Y-%m-%d.jsonl");
}

needs("xz")(
  "a pattern reads all that logrotate makes of a name, each line once, and names what it leaves out",
  async () => {
    const pattern = folderOf({
      "2026-03-01.jsonl.gz": Bun.gzipSync(log(1, "a")),
      "2026-03-01.jsonl": record(at(1, 5), "b"),
      "2026-03-02.jsonl.1": log(2, "c"),
      "2026-03-03.jsonl.xz": Bun.spawnSync(["xz"], { stdin: Buffer.from(log(3, "d")) }).stdout,
      "2026-03-04.jsonl-20260305.zst": Bun.zstdCompressSync(log(4, "e")),
      "2026-03-05.jsonl": log(5, "f", "g"),
      "2026-03-05.jsonl.gz": Bun.gzipSync(log(5, "f")),
      "2026-03-06.jsonl": log(6, "h", "i"),
      "2026-03-06.jsonl.2.gz": Bun.gzipSync(log(6, "h", "j")),
      "2026-03-07.jsonl.bak": log(7, "no"),
    });
    const { code, lines, stderr } = await view(pattern);
    expect([code, lines.toSorted().join(""), stderr]).toEqual([
      0,
      "abcdefghhij",
      expect.stringContaining(".bak was not read"),
    ]);
  },
);

test.each([20, -9])("a file that is cut short at %d hides no other, and is exit 2", async (end) => {
  const cut = Bun.gzipSync(log(1, "a")).subarray(0, end);
  const { code, lines, stderr } = await view(folderOf({ "2026-03-01.jsonl.gz": cut, "2026-03-02.jsonl": log(2, "b") }));
  expect([code, lines.at(-1), stderr]).toEqual([2, "b", expect.stringMatching(/^[^\n]*01.jsonl.gz.*cut short.*\n$/)]);
});

needs("gzip")("of a large file that is cut short, every line that gzip gets is shown", async () => {
  const lines = Array.from({ length: 9000 }, (_, index) => `${Bun.hash(`${index}`)}`);
  const path = tempFile(Bun.gzipSync(log(1, ...lines)).subarray(0, 60_000), "cut.gz");
  const whole = (await new Program(["gzip", "-dc", path]).done()).lines.length;
  expect([whole > 1000, (await view(path)).lines]).toEqual([true, lines.slice(0, whole)]);
});

test("--tail takes from as many compressed days as it needs", async () => {
  const days = [1, 2, 3].map((day) => [`2026-03-0${day}.jsonl.gz`, Bun.gzipSync(log(day, `a${day}`, `b${day}`))]);
  const pattern = folderOf({ ...Object.fromEntries(days), "2026-03-04.jsonl": log(4, "a4") });
  expect((await view(pattern, "-n", 4)).lines).toEqual(["b2", "a3", "b3", "a4"]);
  expect((await view(pattern, "-n", 9, "-e", "b")).lines).toEqual(["b1", "b2", "b3"]);
});

test.each([3, 20_000])("--until finds the older of two files of %d lines that cat has joined", async (count) => {
  const joined = log(20, ...Array(count).fill("new")) + log(1, ...Array(count).fill("old"));
  for (const contents of [joined, Bun.gzipSync(joined)])
    expect((await view(tempFile(contents), "--until", "2026-03-10", "--count")).stdout).toBe(`${count}\n`);
});

needs("date", "Linux")("TZ may be a POSIX rule, and means what it does to date", async () => {
  for (const TZ of ["JST-9", "UTC+3", "<+0530>-5:30", "CET-1CEST,M3.5.0,M10.5.0/3", "AEST-10AEDT,M10.1.0,M4.1.0/3"]) {
    const date = async (...args) => (await new Program(["date", ...args], { env: { TZ } }).done()).lines[0];
    const [since, path] = [await date("-d", at(1, 1), "+%F %T"), tempPath()];
    const found = await run(["view", "--bare", "--since", since, tempFile(log(1, "a", "b"))], { env: { TZ } });
    await run(["--demo", "-T", path], { env: { TZ } });
    expect([TZ, found.stdout, events(path)[0].timestamp.slice(-6)]).toEqual([TZ, "b\n", await date("+%:z")]);
  }
  expect((await run(["view", tempFile("")], { env: { TZ: "ODD-1:23" } })).stderr).toContain("times are in UTC");
});

test("--until keeps a prompt whose line ends after it", async () => {
  const prompt = `${JSON.stringify({ timestamp: at(1), event: "recv", data: "login: ", partial: true })}\n`;
  expect((await view(tempFile(prompt + log(3, "joe")), "--until", at(2))).stdout).toBe("login: \n");
});

test.each(["login", "login: joe"])("-f --json -e %j prints each part of a line once", async (pattern) => {
  const record = (event, data, partial) => `${JSON.stringify({ timestamp: at(1), event, data, partial })}\n`;
  const parts = [record("recv", "login: ", true), record("recv", "joe\n")];
  const mark = record("send", "mark\n");
  const path = tempFile(parts[0] + mark);
  const viewer = start(["view", "-f", "--json", "-e", pattern, "-e", "mark", path]);
  await viewer.says(pattern === "login" ? "partial" : "mark");
  appendFileSync(path, parts[1]);
  await viewer.says("joe");
  expect(viewer.stdout).toBe(mark + parts.join(""));
});

const begun = (day, data) => `${JSON.stringify({ timestamp: at(day, 9), event: "recv", data, partial: true })}\n`;

test("a line is whole across midnight, however its files are named, and is never joined to another transcript's", async () => {
  const pattern = folderOf({
    "2026-03-01.jsonl.gz": Bun.gzipSync(log(1, "a") + begun(1, "disk ERR")),
    "2026-03-02.jsonl": log(2, "OR full", "b") + begun(2, "sw# "),
    "2026-03-03.jsonl": log(3, "exit") + begun(3, "left"),
    "other.jsonl": log(4, "c"),
  });
  const paths = readdirSync(dirname(pattern)).map((name) => join(dirname(pattern), name));
  const all = ["a", "disk ERROR full", "b", "sw# exit", "left"];
  expect([(await view(pattern)).lines, (await view(...paths)).lines]).toEqual([all, [...all, "c"]]);
  expect((await view(...paths, "-e", "ERROR")).lines).toEqual(["disk ERROR full"]);
  expect((await view(pattern, "-n", 2)).lines).toEqual(all.slice(-2));
});

test("--follow finds a word that a rotation has cut", async () => {
  const path = tempFile(log(1, "ERROR one") + begun(1, "disk ERR"));
  const viewer = start(["view", "--bare", "-f", "-e", "ERROR", path]);
  await viewer.says("one\n");
  renameSync(path, `${path}.1`);
  writeFileSync(path, log(2, "OR full", "ERROR end"));
  await viewer.says("end\n");
  expect(viewer.lines).toEqual(["ERROR one", "disk ERROR full", "ERROR end"]);
});

test("a prompt at the end of a file that is cut short is shown", async () => {
  const { code, lines } = await view(tempFile(Bun.gzipSync(log(1, "a") + begun(1, "sw# ")).subarray(0, -4)));
  expect([code, lines]).toEqual([2, ["a", "sw# "]]);
});

test("--follow starts over once when an editor rewrites the file and leaves a backup", async () => {
  const path = tempFile(log(1, "a", "b"));
  const viewer = start(["view", "--bare", "-f", path]);
  await viewer.says("b\n");
  renameSync(path, `${path}.1`);
  writeFileSync(path, log(1, "a", "x"));
  await viewer.says("x\n");
  appendFileSync(path, log(2, "end"));
  await viewer.says("end\n");
  expect(viewer.lines).toEqual(["a", "b", "a", "x", "end"]);
});

test("the viewer gives no match up", async () => {
  const long = "word foo ".repeat(150);
  const path = tempFile(log(1, `${long}bar`, long));
  expect(await view(path, "-e", "^(?!.*foo.*foo.*bar)")).toEqual({ code: 0, stdout: `${long}\n`, stderr: "" });
});

needs("rg")("patterns choose the lines that ripgrep chooses", async () => {
  const atom = fc.constantFrom(
    ...["a", "é", "😀", ".", "\\.", "\\-", "\\pL", "\\p{Nd}", "\\P{Lu}", "\\p{Greek}", "\\x{1F600}", "(?P<n>a|7)"],
    ...["[[:digit:]]", "[^[:alpha:]]", "[[:upper:][:punct:]]", "[😀😁]", "[^😀]", "[😀-😂]", "[]a]", "[^]a]"],
  );
  const term = fc.tuple(atom, fc.constantFrom("", "", "+", "?", "{2}")).map((parts) => parts.join(""));
  const patterns = fc
    .tuple(
      fc.constantFrom("", "\\A", "^"),
      fc.uniqueArray(term, { minLength: 1, maxLength: 3, selector: (each) => each.slice(0, 5) }),
      fc.constantFrom("", "\\z", "$"),
    )
    .map((parts) => parts.flat().join(""));
  const lines = fc.sample(fc.string({ unit: fc.constantFrom(..."aAé😀😁😃7٣λ.-] "), minLength: 1, maxLength: 4 }), {
    numRuns: 300,
    seed: 1,
  });
  const [text, path] = [tempFile(`${lines.join("\n")}\n`), tempFile(log(1, ...lines))];
  for (const pattern of fc.sample(patterns, { numRuns: 60, seed: 2 })) {
    // To an older ripgrep, which searches many lines at once, these anchors are those of the file.
    const theirs = await new Program(["rg", "-e", pattern.replace("\\A", "^").replace("\\z", "$"), text]).done();
    expect([pattern, await view(path, "-e", pattern)]).toEqual([pattern, theirs]);
  }
});

needs("grep")("context, -i and --count give what grep gives, across files too", async () => {
  const lines = fc
    .sample(fc.constantFrom("Hit", "x", "y", "z", "w"), { numRuns: 9000, seed: 3 })
    .map((each, index) => each + index);
  const pattern = folderOf({
    "2026-03-01.jsonl": log(1, ...lines.slice(0, 4001)),
    "2026-03-02.jsonl.gz": Bun.gzipSync(log(2, ...lines.slice(4001))),
  });
  const text = tempFile(`${lines.join("\n")}\n`);
  for (const flags of ["-i -A 1", "-i -B 3", "-i -C 2", "-i -C 0", "-i -C 4 -A 1", "-i -c", "-c", "-C 1"]) {
    const args = [...flags.split(" "), "-e", "hit"];
    expect([flags, await view(pattern, ...args)]).toEqual([flags, await new Program(["grep", ...args, text]).done()]);
  }
});

test("a search prints only its answers, unless --status asks for more, and --view is as it was", async () => {
  const path = tempFile(record(at(1), "a question", "send") + log(2, "an answer") + record(at(3), "", "disconnect"));
  const shown = async (...args) => (await run([...args, path])).lines;
  expect(await shown("view", "-e", "an")).toEqual(["< an answer"]);
  expect(await shown("view", "-e", "Disc")).toEqual(["* Disconnected"]);
  expect(await shown("view", "--sent")).toEqual(["> a question"]);
  expect(await shown("view", "--sent", "-A", 1)).toEqual(["> a question", "< an answer"]);
  expect(await shown("view", "--received", "--status")).toEqual(["< an answer", "* Disconnected"]);
  expect(await run(["view", "-e", "none", "--status", path])).toMatchObject({ code: 1 });
  expect(await run(["--only", "none", "--view", path])).toMatchObject({ code: 0, stdout: "* Disconnected\n" });
});

test("on a terminal, matches are highlighted", async () => {
  const pty = terminal(["view", "-e", "swe", tempFile(log(1, "an answer"))]);
  await pty.shows("< an answer");
  expect(pty.raw).toContain("an an\x1b[30;43mswe\x1b[0mr");
});

test.each(["%Y-%m-%d.jsonl", "2026-03-01.jsonl"])(
  "--follow of %s shows each line once, whatever is done to the files",
  async (name) => {
    const step = fc.constantFrom(
      "write",
      "write",
      "write",
      "rename",
      "reopen",
      "copytruncate",
      "compress",
      "day",
      "look",
    );
    const property = fc.asyncProperty(fc.array(step, { minLength: 25, maxLength: 40 }), async (steps) => {
      const [folder, written] = [tempDir(), []];
      let [day, rotations] = [1, 0];
      const path = () => join(folder, `2026-03-0${day}.jsonl`);
      // The writer keeps its file across a rename, until it reopens the path.
      let writer = { fd: openSync(path(), "a"), path: path() };
      const closed = [];
      const rotated = () => `${path()}.${++rotations}`;
      const reopen = () => {
        closeSync(writer.fd);
        if (writer.path !== path()) closed.push(writer.path);
        writer = { fd: openSync(path(), "a"), path: path() };
      };
      const write = () =>
        writeSync(writer.fd, record(at(day, written.length), `line ${written.push(`line ${written.length + 1}`)}`));
      const look = () =>
        until(
          () => viewer.lines.length >= written.length,
          () => viewer.stdout + viewer.stderr,
        );
      write();
      const viewer = start(["view", "--bare", "-f", join(folder, name)]);
      await look();
      const actions = {
        write,
        reopen,
        look,
        rename: () => writer.path === path() && renameSync(path(), Object.assign(writer, { path: rotated() }).path),
        copytruncate() {
          if (writer.path !== path()) return;
          closed.push(rotated());
          copyFileSync(path(), closed.at(-1));
          truncateSync(path());
        },
        async compress() {
          for (const each of closed.splice(0)) {
            const packed = Bun.gzipSync(readFileSync(each));
            writeFileSync(`${each}.gz`, packed.subarray(0, -12));
            write();
            await look();
            appendFileSync(`${each}.gz`, packed.subarray(-12));
            rmSync(each);
          }
        },
        day() {
          day += Number(name.includes("%") && day < 9);
          reopen();
        },
      };
      for (const each of [...steps, "write", "look", "write", "look"]) await actions[each]();
      closeSync(writer.fd);
      expect([viewer.lines.toSorted(), viewer.stderr]).toEqual([written.toSorted(), ""]);
    });
    await fc.assert(property.afterEach(cleanUp), { seed: 24, numRuns: 6, endOnFailure: true });
  },
);
