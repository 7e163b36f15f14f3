// What a release wrote must open, whole, in every later one. Never rewrite these fixtures.
import { expect, test } from "bun:test";
import { join } from "node:path";
import { readText, tempFile } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { ctrl, KEY } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const fixture = (name) => join(import.meta.dir, "../fixtures/1.0.0", name);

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

test("a history of 1.0.0 is recalled, and kept", async () => {
  const before = readText(fixture("history.txt"));
  const [server, path] = [await serve(), tempFile(before)];
  const pty = await binary.terminal(["--history", path, ...server.target]).prompt();
  pty.type(`${KEY.up.repeat(2)}\r${ctrl("d")}`);
  const recalled = 'PRIVMSG #c :héllo 日本語 😀 "q" \\\n';
  expect([await pty.exited, `${await (await server.next()).rest()}`]).toEqual([0, recalled]);
  expect(readText(path)).toBe(before + recalled);
});
