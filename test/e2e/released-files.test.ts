// What a release wrote must open, whole, in every later one. Never rewrite these fixtures.
import { expect, test } from "bun:test";
import { join } from "node:path";
import { readText, tempFile } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { ctrl, KEY } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const fixture = (name, release = "1.0.0") => join(import.meta.dir, "../fixtures", release, name);

test("a transcript of 1.0.0 is shown as 1.0.0 showed it, and can be added to", async () => {
  const [path, shown] = [tempFile(readText(fixture("transcript.jsonl"))), readText(fixture("view.txt"))];
  expect(await binary.run(["-t", "--view", path])).toEqual({ code: 0, stdout: shown, stderr: "" });
  await binary.run(["--demo", "-T", path], { input: "new\n" });
  expect(readText(path)).toStartWith(readText(fixture("transcript.jsonl")));
  expect((await binary.run(["--view", path, "--only", "said: new|café", "--bare"])).lines).toEqual([
    "café",
    "You said: new",
  ]);
});

test.each(["irc", "listener", "websocket"])("the %s transcript of 1.2.0 is shown as 1.2.0 showed it", async (name) => {
  const viewed = await binary.run(["view", "-t", fixture(`${name}.jsonl`, "1.2.0")]);
  expect(viewed).toEqual({ code: 0, stdout: readText(fixture(`${name}.txt`, "1.2.0")), stderr: "" });
});

test("transcripts of 1.2.0 can be asked who said what", async () => {
  const view = async (name, ...flags) => (await binary.run(["view", fixture(name, "1.2.0"), "--bare", ...flags])).lines;
  expect(await view("irc.jsonl", "--pretty", "--from", "alice")).toEqual(["#ops <alice> deploy is done, café"]);
  expect(await view("listener.jsonl", "--from", "127.0.0.1:40886")).toEqual(["no ending"]);
});

test("a script that 1.2.0 made from a recording plays as a check and as its mock", async () => {
  const script = fixture("recorded.confab", "1.2.0");
  const mock = binary.start(["mock", script, "ws://127.0.0.1:0"]);
  const check = await binary.run(["check", script, `ws://127.0.0.1:${await mock.port()}`], { env: { SECRET_1: "pw" } });
  expect([check.code, await mock.exited]).toEqual([0, 0]);
});

test.each([
  ["1.0.0", 'PRIVMSG #c :héllo 日本語 😀 "q" \\\n'],
  ["1.2.0", 'PRIVMSG #ops :héllo 日本語 "q" \\\n'],
])("a history of %s is recalled, and kept", async (release, recalled) => {
  const before = readText(fixture("history.txt", release));
  const [server, path] = [await serve(), tempFile(before)];
  const pty = await binary.terminal(["--history", path, ...server.target]).prompt();
  pty.type(`${KEY.up.repeat(2)}\r${ctrl("d")}`);
  expect([await pty.exited, `${await (await server.next()).rest()}`]).toEqual([0, recalled]);
  expect(readText(path)).toBe(before + recalled);
});
