import { expect, test } from "bun:test";
import { appendFileSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync, zstdCompressSync } from "node:zlib";
import { ROOT } from "../../scripts/compile.ts";
import { digest, eventsIn, readText, savedForms, tempDir, tempFile, tempPath, until } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { redis } from "../support/peers.ts";
import { binary, eachForm, Program } from "../support/program.ts";
import { serve, serveEcho } from "../support/servers.ts";

eachForm("--view", ({ start, run }) => {
  test("prints a transcript as the conversation looked", async () => {
    const path = tempPath();
    const live = await run(["-t", "-T", path, ...(await serveEcho()).target], { input: "a\x1b[2Jb\n\n" });
    expect((await run(["--view", path, "-t"])).stdout).toBe(live.stdout);
    expect((await run(["--view", "-"], { input: readText(path) })).stdout).toBe(live.stdout.replace(/^.{11}/gm, ""));
  });

  test("reads the original's files, passes over what it does not know, and names damaged lines", async () => {
    const lines = [
      '{"timestamp":"2023-01-02T03:04:05Z","event":"connection-start","host":"h","port":7}',
      '{"timestamp":"2023-01-02T03:04:06.123456789Z","event":"connection-complete","peer_ip":"::1","new":[]}',
      '{"timestamp":"2023-01-02T03:04',
      '{"timestamp":"2023-01-02T03:04:07.1-05:00","event":"recv","data":5}',
      '{"timestamp":"2023-01-02T03:04:08.1-05:00","event":"error","data":"bad\\nnews"}',
    ];
    const { stdout, stderr, code } = await run([
      "-t",
      "--view",
      tempFile(Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le")),
    ]);
    expect([code, stdout]).toEqual([
      0,
      "[03:04:05] * Connecting ...\n[03:04:06] * Connected to [::1]:7\n[03:04:08] ! bad^Jnews\n",
    ]);
    expect(stderr.match(/line \d+/g)).toEqual(["line 3", "line 4"]);
  });

  test("opens the first format's sample whole", async () => {
    const sample = join(import.meta.dir, "../fixtures/transcript-1");
    expect(await run(["-t", "--view", `${sample}.jsonl`])).toMatchObject({
      stdout: readText(`${sample}.txt`),
      stderr: "",
    });
  });

  test("--follow keeps reading, across a rotation", async () => {
    const [server, path] = [await serve(), tempPath()];
    start(["-T", path, ...server.target]);
    const wire = await server.next();
    const viewer = start(["--view", path, "--follow"]);
    wire.send("one\n");
    await viewer.says("< one");
    await new Program(["mv", path, `${path}.1`]).done();
    wire.send("two\n");
    await viewer.says("< two\n");
    expect([viewer.lines.slice(2), viewer.running]).toEqual([["< one", "< two"], true]);
  });
});

const { run, start } = binary;
const MARCH = Date.parse("2026-03-01T00:00:00Z");
const iso = (seconds) => new Date(MARCH + 1000 * seconds).toISOString().replace("Z", "000+00:00");
const record = (time, data, event = "recv") =>
  `${JSON.stringify({ timestamp: typeof time === "number" ? iso(time) : time, event, data: `${data}\n` })}\n`;
/** A line at each of these seconds, which says its place in the file. */
const log = (seconds) => seconds.map((second, index) => record(second, `${index} ${"x".repeat(60)}`)).join("");
const upTo = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const shown = async (args, options) => (await run(["--bare", "--view", ...args], options)).lines;

test("--follow waits for a file that was rotated away while it was first read", async () => {
  const path = tempFile(log(upTo(50_000)));
  const viewer = start(["--bare", "--view", path, "--follow"]);
  viewer.child.stdout.once("data", () => viewer.child.stdout.pause());
  await until(() => viewer.chunks.length > 0);
  renameSync(path, `${path}.1`);
  viewer.child.stdout.resume();
  await viewer.says("49999 x");
  // Only a later look at the old file finds this line, so the path is missing for at least one whole round.
  appendFileSync(`${path}.1`, record(50_000, "late"));
  await viewer.says("late\n");
  writeFileSync(path, record(50_001, "new"));
  await viewer.says("new\n");
  expect([viewer.lines.length, viewer.stderr, viewer.running]).toEqual([50_002, "", true]);
});

test("merges plain, gzip and zstd files by time, across offsets, and marks each day", async () => {
  const files = [
    tempFile(record("2026-03-01T23:00:00Z", "one") + record("2026-03-02T00:30:00Z", "four")),
    tempFile(gzipSync(record("2026-03-02T08:10:00+09:00", "two"))),
    tempFile(zstdCompressSync(record("2026-03-01T19:10:00-05:00", "three"))),
  ];
  expect((await run(["-t", "--view", ...files])).lines).toEqual([
    "* --- Sunday 2026-03-01 ---",
    "[23:00:00] < one",
    "[23:10:00] < two",
    "* --- Monday 2026-03-02 ---",
    "[00:10:00] < three",
    "[00:30:00] < four",
  ]);
});

test("large compressed files, joined ones too, read whole from a path and from stdin", async () => {
  const text = log(upTo(20_000));
  const expected = digest((await shown([tempFile(text + text)])).join());
  for (const compress of [gzipSync, zstdCompressSync]) {
    const packed = Buffer.concat([compress(text), compress(text)]);
    expect(digest((await shown([tempFile(packed)])).join())).toBe(expected);
    expect(digest((await shown(["-"], { input: packed })).join())).toBe(expected);
    expect(await run(["--view", tempFile(packed.subarray(0, -999))])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("damaged or cut short"),
    });
  }
});

test("a dated pattern names its files, and --follow moves on to the next day's", async () => {
  const folder = tempDir();
  mkdirSync(join(folder, "2026"));
  const [pattern, day] = [join(folder, "%Y/irc-%d.%m.jsonl"), (name) => join(folder, `2026/irc-${name}`)];
  writeFileSync(day("28.02.jsonl.gz"), gzipSync(record(-10, "old")));
  writeFileSync(day("01.03.jsonl"), record(1, "one"));
  writeFileSync(day("notes.jsonl"), "not a transcript");
  expect(await shown([pattern])).toEqual(["old", "one"]);
  const viewer = start(["--bare", "--view", pattern, "--tail", 1, "--follow"]);
  await viewer.says("one");
  appendFileSync(day("01.03.jsonl"), record(2, "two"));
  writeFileSync(day("02.03.jsonl"), record(86_401, "three"));
  await viewer.says("three");
  appendFileSync(day("02.03.jsonl"), record(86_402, "four"));
  await viewer.says("four");
  expect(viewer.lines).toEqual(["one", "two", "three", "four"]);
  expect((await run(["--view", join(folder, "%Y.log")])).stderr).toContain("no file matches");
});

test("a year of hourly files needs few descriptors", async () => {
  const folder = tempDir();
  for (const hour of upTo(8760)) writeFileSync(join(folder, iso(3600 * hour).slice(0, 13)), record(3600 * hour, hour));
  const command = ["sh", "-c", 'ulimit -n 64; exec "$@"', "sh", ...binary.confabCommand];
  const { lines } = await new Program([...command, "--bare", "--view", join(folder, "%Y-%m-%dT%H")]).done();
  expect(digest(lines.join())).toBe(digest(upTo(8760).join()));
});

test("--since, --until and --tail find in a large file what a full read finds, though its clock steps back", async () => {
  const orders = {
    steady: upTo(60_000),
    "a small step back": [...upTo(30_050), ...upTo(29_950, 29_990)],
    "a large step back": [...upTo(40_000), ...upTo(20_000, 20_000)],
    "two writers": upTo(60_000).map((second) => second - (second % 2) * 900),
  };
  for (const [order, seconds] of Object.entries(orders)) {
    const path = tempFile(log(seconds));
    const inSpan = upTo(seconds.length).filter((index) => seconds[index] >= 30_000 && seconds[index] < 30_020);
    const found = async (...args) => [order, (await shown([path, ...args])).map((line) => Number.parseInt(line, 10))];
    const span = ["--since", iso(30_000), "--until", iso(30_020)];
    expect(await found(...span)).toEqual([order, inSpan]);
    expect(await found(...span, "--tail", 3)).toEqual([order, inSpan.slice(-3)]);
    expect(await found("--tail", 3, "--only", "^1?7 ")).toEqual([order, [7, 17]]);
  }
});

test("times are local, unless they have an offset", async () => {
  const path = tempFile(record("2026-03-01T13:59:59Z", "before") + record("2026-03-01T14:00:00Z", "at"));
  const env = { TZ: "Asia/Tokyo" };
  expect(await shown([path, "--since", "2026-03-01 23:00"], { env })).toEqual(["at"]);
  expect(await shown([path, "--until", "2026-03-01T14:00:00Z"], { env })).toEqual(["before"]);
  expect(await run(["--view", path, "--since", "2026-02-30"])).toMatchObject({ code: 2, stdout: "" });
});

test("--json gives the chosen events, and --tail with --only counts no status line", async () => {
  const path = tempFile(record(1, "a \x9b") + record(2, "b") + record(3, "a", "send") + record(4, "", "disconnect"));
  const { stdout } = await run(["--view", path, "--json", "--only", "^a"]);
  expect([eventsIn(stdout).map(({ data }) => data), stdout.includes("\x9b")]).toEqual([["a \x9b\n", "a\n"], false]);
  expect((await run(["--view", path, "--tail", 1, "--only", "a"])).lines).toEqual(["> a"]);
  expect((await run(["--view", path, "--tail", 2])).lines).toEqual(["> a", "* Disconnected"]);
});

test("a file that is no transcript is refused before anything is printed", async () => {
  const good = tempFile(record(1, "a"));
  for (const [contents, why] of [
    ["Dear diary,\n", "does not hold the JSON Lines"],
    ['{"level":"info"}\n'.repeat(99), "does not hold the JSON Lines"],
    [gzipSync("text\n"), "does not hold the JSON Lines"],
    [Buffer.from(record(1, "a"), "utf16le"), "UTF-16 without a BOM"],
  ]) {
    const stderr = expect.stringMatching(new RegExp(`^confab: \\S+ is not a transcript: .*${why}.*\n$`));
    expect(await run(["--view", good, tempFile(contents)])).toEqual({ code: 2, stdout: "", stderr });
  }
  expect(await run(["--view", tempFile("")])).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("a torn line is reported and skipped, also under --only, and other encodings are named", async () => {
  const torn = `${record(1, "lost").slice(0, -9)}\n`;
  const { code, lines, stderr } = await run(["--only", "kept", "--view", tempFile(torn + record(2, "kept") + torn)]);
  expect([code, lines, stderr.match(/line \d is damaged/g)?.length]).toEqual([0, ["< kept"], 2]);
  expect(await run(["--view", tempFile(Buffer.from(record(1, "café") + record(2, "né"), "latin1"))])).toMatchObject({
    stdout: "< café\n< né\n",
    stderr: expect.stringMatching(/^.*line 1 is not UTF-8.*Windows-1252.*\n$/),
  });
  for (const saved of Object.values(savedForms([record(1, "é").trim(), record(2, "b").trim()])))
    expect(await run(["--view", tempFile(saved), "--tail", 5])).toEqual({ code: 0, stdout: "< é\n< b\n", stderr: "" });
});

needs("lnav")("lnav reads a transcript by the format file", async () => {
  const [path, env] = [tempPath("log.jsonl"), { HOME: tempDir() }];
  await run(["-T", path, ...(await serveEcho()).target], { input: "hello\n" });
  await new Program(["lnav", "-i", join(ROOT, "share/lnav/confab.json")], { env, input: "" }).done();
  const query = ";SELECT event FROM confab_log WHERE log_body LIKE 'hello%'";
  const { lines } = await new Program(["lnav", "-n", "-c", query, "-c", ":write-csv-to -", path], {
    env,
    stdin: "ignore",
  }).done();
  expect(lines).toEqual(["event", "send", "recv"]);
  const shown = await new Program(["lnav", "-n", path], { env, stdin: "ignore" }).done();
  expect(shown.lines.slice(2, 4)).toEqual([expect.stringMatching(/send hello$/), expect.stringMatching(/recv hello$/)]);
});

needs("redis-server")("--as-script makes a check for the same server, and a mock", async () => {
  const [target, path] = [["127.0.0.1", (await redis()).port], tempPath()];
  await run(["--protocol", "redis", "-T", path, ...target], { input: "PING\n" });
  await run(["--protocol", "redis", "-T", path, ...target], { input: "AUTH hunter2\nECHO {{a}}...\n" });
  const { lines, stdout, stderr } = await run(["--view", path, "--as-script"]);
  const tricky = '{{"{{"}}a}}{{"..."}}';
  expect(lines).toEqual(["* crlf", "> AUTH {{$SECRET_1}}", `> ECHO ${tricky}`, "< +OK", "< $8", `< ${tricky}`]);
  expect(stderr).toContain("has 2 connections");
  const mock = start(["-l", "--mock", tempFile(stdout), "127.0.0.1", 0]);
  for (const each of [target, ["127.0.0.1", await mock.port()]])
    expect((await run(["--check", tempFile(stdout), ...each], { env: { SECRET_1: "hunter2" } })).code).toBe(0);
  expect((await run(["--view", path, "--as-script", "--connection", 1])).lines[1]).toBe("> PING");
  expect((await run(["--view", path, "--as-script", "--connection", 3])).code).toBe(2);
});

test("--as-script gives back the script that was played, from either side's transcript", async () => {
  const text = "< ready\n> upgrade\n< go\n* starttls\n> hi\n<- prompt>\n";
  const [script, served, dialled] = [tempFile(text), tempPath(), tempPath()];
  const mock = start(["-l", "--mock", script, "-T", served, ...present(good), "127.0.0.1", 0]);
  await run(["--check", script, "-T", dialled, ...trust(), "127.0.0.1", await mock.port()]);
  await mock.exited;
  for (const path of [served, dialled]) expect((await run(["--view", path, "--as-script"])).stdout).toBe(text);
});
