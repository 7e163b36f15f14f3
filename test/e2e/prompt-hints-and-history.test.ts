// What the interactive prompt adds to typing: a protocol's history, hints, a prefix and highlights.
import { expect, test } from "bun:test";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { welcomeFor } from "../../src/terminal/prompt/prompt.ts";
import { readText, tempDir, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { ctrl, KEY } from "../support/pty.ts";
import { serve, serveEcho } from "../support/servers.ts";

const { terminal } = binary;
const command = (text) => `${ctrl("]")}${text}\r`;

test("a protocol keeps a private history, which Ctrl-R searches in either case", async () => {
  const [server, env] = [await serve(), { XDG_STATE_HOME: tempDir() }];
  const say = async (flags, keys, heard) => {
    const pty = await terminal([...flags, ...server.target], { env }).prompt();
    pty.type(keys);
    await (await server.next()).hears(heard);
    await pty.shows("> ");
    pty.type(ctrl("d"));
    await pty.exited;
  };
  await say([], "plain\r", "plain");
  await say(["--protocol", "irc", "--no-history"], "unkept\r", "unkept");
  expect(readdirSync(env.XDG_STATE_HOME)).toEqual([]);
  await say(["--protocol", "irc"], "JOIN #ops\rjoin #b\rPASS hunter2\r", "hunter2");
  const path = join(env.XDG_STATE_HOME, "confab/irc.history");
  expect([readText(path), statSync(path).mode & 0o777]).toEqual(["JOIN #ops\njoin #b\nPASS ********\n", 0o600]);
  await say(["--protocol", "irc"], `${ctrl("r")}JOIN\r${ctrl("r")}join #o\r`, "JOIN #ops\r\nJOIN #ops");
});

test("a server that wants CR LF brings a hint, which is in no transcript, and crlf switches", async () => {
  const [server, log] = [await serve((wire) => wire.send("220 hi\r\n")), tempPath()];
  const pty = terminal(["-T", log, ...server.target]);
  await pty.endsWith("* Ctrl-D quits, and Ctrl-] opens the command prompt", "< 220 hi", "confab>");
  pty.type("a\r");
  await pty.shows("No answer yet");
  pty.type(`${command("crlf")}b\r${command("crlf")}c\r`);
  await (await server.next()).hears("a\nb\r\nc\n");
  expect(readText(log)).not.toMatch(/Ctrl|answer/);
});

test("a typo stays at the command prompt, and a prefix goes before each line, once", async () => {
  const server = await serve();
  const pty = await terminal(server.target).prompt();
  pty.type(command("prefxi x"));
  await pty.endsWith("! unknown command 'prefxi'; did you mean prefix?", "command>");
  pty.type("prefix PRIVMSG #ops :\rhi");
  await pty.endsWith("confab> PRIVMSG #ops :hi");
  pty.type(`\r${KEY.up}\r${command("prefix")}QUIT\r`);
  const wire = await server.next();
  await wire.hears("QUIT\n");
  expect(wire.text).toBe("PRIVMSG #ops :hi\nPRIVMSG #ops :hi\nQUIT\n");
});

test("--highlight and its command mark received lines, on a terminal only", async () => {
  const { target } = await serveEcho();
  const pty = await terminal(["--highlight", "b+", ...target]).prompt();
  pty.type(`${command("highlight (?i)D")}abbcd\r`);
  await pty.shows("< abbcd");
  expect(pty.raw).toContain("< a\x1b[30;43mbb\x1b[0mc\x1b[30;43md\x1b[0m");
  expect((await binary.run(["--bare", "--highlight", "b", ...target], { input: "abc\n" })).stdout).toBe("abc\n");
});

test.each([
  [6379, "redis://h "],
  [993, "imaps://h "],
  [587, "smtp://h:587 "],
  [23, "telnet://h "],
])("on port %d the first hint names %s", (port, url) => {
  const settings = { target: { endpoint: { address: { host: "h", port } }, tls: {} }, traffic: {}, role: {} };
  expect([
    welcomeFor(settings).includes(url),
    welcomeFor({ ...settings, traffic: { protocol: "irc" } }).includes("://"),
  ]).toEqual([true, false]);
});
