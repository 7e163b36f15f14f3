// The files that confab writes and reads, on Windows.
import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { dataOf, eventsIn, until } from "../support/basics.ts";
import { serve, serveEcho, serveText } from "../support/servers.ts";
import { Folder } from "./wine.ts";

const received = (text) => dataOf(eventsIn(text), "recv");
const transcriptOf = (data, second) =>
  `${JSON.stringify({ timestamp: `2026-03-01T00:00:0${second}.000000+00:00`, event: "recv", data: `${data}\n` })}\n`;

test("-o and -x replace an old file, unless told to append", async () => {
  const folder = new Folder({ dump: "an old and longer text", hex: "old ".repeat(100) });
  const { target } = await serveText("new\n");
  expect((await folder.run(["-o", "dump", "-x", "hex", ...target])).code).toBe(0);
  expect(folder.read("dump")).toBe("new\n");
  expect(folder.read("hex")).toMatch(/^0000 +6e 65 77 0a.*\n$/);
  await folder.run(["-o", "dump", "--append-output", ...target]);
  expect(folder.read("dump")).toBe("new\nnew\n");
});

test.each(["-T", "-o", "-x"])("%s FOLDER is refused before connecting", async (flag) => {
  const server = await serveText("hi\n");
  const { code, stderr } = await new Folder({ "logs/a": "" }).run([flag, "logs", ...server.target]);
  expect(stderr).toMatch(/cannot open .* logs: illegal operation on a directory\n$/);
  expect([code, server.wires.length]).toEqual([2, 0]);
});

test("NUL can be shared, and a file cannot, in whatever case it is spelt", async () => {
  const { target } = await serveText("hi\n");
  expect(await new Folder().run(["-T", "NUL", "-o", "NUL", "-x", "nul", ...target])).toMatchObject({
    code: 0,
    stderr: "",
  });
  const { code, stderr } = await new Folder().run(["-T", "a.log", "-o", "A.LOG", ...target]);
  expect([code, stderr]).toEqual([2, expect.stringContaining("name the same file")]);
});

test("view expands wildcards", async () => {
  const folder = new Folder({ "logs/a.jsonl": transcriptOf("one", 1), "logs/B.JSONL": transcriptOf("two", 2) });
  for (const args of [
    ["view", "logs\\*.jsonl"],
    ["--view", "*/?.jsonl"],
    ["view", `${folder.onWindows}\\logs\\*`],
  ])
    expect(await folder.run(args)).toMatchObject({ code: 0, stdout: "< one\n< two\n" });
  const { code, stderr } = await folder.run(["view", "logs\\*.txt"]);
  expect([code, stderr]).toEqual([2, expect.stringContaining("logs\\*.txt: no such file")]);
});

test("check expands wildcards, and writes a report at a relative path", async () => {
  const folder = new Folder({ "s/a.confab": "> a\n< a\n", "s/b.confab": "> b\n< b\n", "s/notes.txt": "" });
  const result = await folder.run(["check", "--junit", "r.xml", "s\\*.confab", ...(await serveEcho()).target]);
  expect(result).toMatchObject({ code: 0 });
  expect(folder.read("r.xml").match(/s\\\w\.confab/g)).toEqual(expect.arrayContaining(["s\\a.confab", "s\\b.confab"]));
});

test("a dated pattern, and a folder of checks, find names in any case", async () => {
  const folder = new Folder();
  const { port } = await serveText("hi\n");
  const record = `confab -T Log-%%Y-%%m-%%d.JSONL 127.0.0.1 ${port} <NUL >NUL`;
  const viewed = await folder.batch(record, "confab view LOG-%%Y-%%m-%%d.jsonl");
  expect(viewed).toMatchObject({ code: 0, stdout: expect.stringContaining("< hi\n") });

  const checked = await folder.batch("echo ^< bye>UP.CONFAB", `confab check . 127.0.0.1 ${port}`);
  expect(checked).toMatchObject({ code: 3, stdout: expect.stringContaining("FAIL UP.CONFAB") });
});

test("in a .bat file, a dated pattern has %%, and is written and viewed in the current folder", async () => {
  const folder = new Folder();
  const { port } = await serveText("hi\n");
  const pattern = "log-%%Y-%%m-%%d.jsonl";
  const result = await folder.batch(`confab -T ${pattern} 127.0.0.1 ${port} <NUL >NUL`, `confab view ${pattern}`);
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("< hi\n"), stderr: "" });
  expect(readdirSync(folder.onLinux).sort()).toEqual([
    "job.bat",
    expect.stringMatching(/^log-\d{4}-\d\d-\d\d\.jsonl$/),
  ]);
});

test.each(["del log.jsonl", "ren log.jsonl old.jsonl"])("after `%s`, the transcript is made anew", async (command) => {
  const folder = new Folder();
  const server = await serve();
  const confab = folder.start(["-T", "log.jsonl", ...server.target]);
  const wire = await server.next();
  await wire.send("before\n");
  await until(() => folder.read("log.jsonl").includes("before"));
  expect(await folder.batch(command)).toMatchObject({ code: 0, stderr: "" });

  wire.socket.end("after\n");
  confab.child.stdin.end();
  expect(await confab.done()).toMatchObject({ code: 0, stderr: "" });
  expect(received(folder.read("log.jsonl"))).toEqual(["after\n"]);
});

test("view -f follows a transcript in the current folder", async () => {
  const folder = new Folder({ "log.jsonl": transcriptOf("one", 1) });
  const viewer = folder.start(["view", "-f", "log.jsonl"]);
  await viewer.says("< one");
  await Bun.write(folder.path("new"), transcriptOf("two", 2));
  await folder.batch("ren log.jsonl log.jsonl.1", "ren new log.jsonl");
  await viewer.says("< two");
});
