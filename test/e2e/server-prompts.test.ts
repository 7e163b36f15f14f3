// Text that waits for its line ending: prompts, pagers and Telnet devices.
import { expect, test } from "bun:test";
import { chmodSync } from "node:fs";
import { bytes, dataOf, events, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, Program } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { run, start, terminal } = binary;
const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");
const spoken = (path) => events(path).flatMap(({ data, partial }) => (data ? [partial ? [data] : data] : []));

test("a prompt that a step matched is recorded before its answer, and the recording replays", async () => {
  const device = () =>
    serve(async (wire) => {
      wire.send("login: ");
      await wire.hears("joe\n");
      wire.send("welcome\n");
    });
  const [server, log] = [await device(), tempPath()];
  const check = await run(["--check", script("<- login:", "> joe", "< welcome"), "-T", log, ...server.target]);
  expect([check.code, spoken(log)]).toEqual([0, [["login: "], "joe\n", "welcome\n"]]);
  const recording = (await run(["view", log, "--as-script"])).stdout;
  expect(recording).toBe('<- login:{{" "}}\n> joe\n< welcome\n');
  expect((await run(["check", tempFile(recording), ...server.target])).code).toBe(0);
});

test.each([
  [[], [["login: "], "joe\n", "ok\n"]],
  [
    ["--protocol", "redis"],
    ["joe\r\n", "login: ok\n"],
  ],
])("a prompt that has waited is recorded before a typed answer, but not under a protocol: %j", async (flags, story) => {
  const [server, log] = [await serve((wire) => wire.send("login: ")), tempPath()];
  const pty = terminal([...flags, "-T", log, ...server.target]);
  await pty.endsWith("< login:", "confab>");
  pty.type("joe\r");
  const wire = await server.next();
  await wire.hears("joe");
  wire.socket.end("ok\n");
  await pty.exited;
  expect(spoken(log)).toEqual(story);
});

test("text that never gets its ending is recorded while the connection is open, and a search spans the pieces", async () => {
  const [server, log] = [await serve((wire) => wire.send("Kernel pa")), tempPath()];
  const confab = start(["-T", log, ...server.target]);
  await until(() => spoken(log).length > 0);
  expect(spoken(log)).toEqual([["Kernel pa"]]);
  (await server.next()).socket.end("nic\n");
  await confab.says("Disconnected");
  expect(dataOf(events(log), "recv").join("")).toBe("Kernel panic\n");
  await confab.done();
  expect((await run(["view", log, "--only", "panic", "--bare"])).stdout).toBe("Kernel panic\n");
});

test("--on-prompt answers each prompt once, beside a script", async () => {
  const server = await serve(async (wire) => {
    await wire.hears("show\n");
    for (const page of [1, 2, 3]) {
      wire.send(`page ${page}\n--More--`);
      await wire.hears(`show\n${" \x01".repeat(page)}`);
      wire.send("\n");
    }
    wire.send("end\n");
  });
  const steps = script("> show", "...", "< end");
  const { code } = await run(["check", steps, "--on-prompt=--More--=> \\x01", ...server.target]);
  expect([code, server.wires[0].text]).toEqual([0, "show\n \x01 \x01 \x01"]);
});

test("telnet:// ends lines as RFC 854 says, and --telnet as Ncat does", async () => {
  for (const [flags, url, sent] of [
    [[], true, "a\r\n"],
    [["--eol", "cr"], true, "a\r\0"],
    [["--telnet"], false, "a\n"],
  ]) {
    const server = await serve(({ socket }) => socket.on("end", () => socket.end()));
    await run([...flags, ...(url ? [`telnet://127.0.0.1:${server.port}`] : server.target)], { input: "a\n" });
    expect(server.wires[0].text).toBe(sent);
  }
});

test("under telnet:// an erased prompt is gone from the screen, and kept in the transcript", async () => {
  const text = "--More--\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\bone\r\n--More--\r        \rtwo\r\n";
  const [server, log] = [await serve(({ socket }) => socket.end(text)), tempPath()];
  const { lines } = await run(["-T", log, `telnet://127.0.0.1:${server.port}`]);
  expect(lines.filter((line) => line[0] === "<").map((line) => line.trimEnd())).toEqual(["< one", "< two"]);
  expect(dataOf(events(log), "recv").join("")).toBe(text);
});

test("a password that backspaces would put together again is masked", async () => {
  const server = await serve((wire) => wire.hears("\n").then(() => wire.send("B hunter2 \bsecret\r\nok\r\n")));
  const flags = [script("> {{$PW}}", "...", "< ok"), "-v", `telnet://127.0.0.1:${server.port}`];
  expect((await run(["check", ...flags], { env: { PW: "hunter2secret" } })).stdout).toContain("< B ********\n");
});

needs("python3")("a Synch leaves nothing in the text", async () => {
  const source = `import socket
s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1], flush=True)
c = s.accept()[0]; c.send(b"a"); c.send(b"\\xff", socket.MSG_OOB); c.send(b"\\xf2b\\r\\n"); c.recv(1)`;
  const peer = new Program(["python3", "-c", source]);
  const confab = start(["--bare", `telnet://127.0.0.1:${await until(() => peer.lines[0])}`]);
  await confab.says("b\n");
  expect(confab.stdout).toBe("ab\n");
});

test("send at the command prompt sends a control key or a Telnet command", async () => {
  const server = await serve();
  const pty = await terminal([`telnet://127.0.0.1:${server.port}`]).prompt();
  const wire = await server.next();
  pty.type(`${ctrl("]")}send ^Z\r`);
  await wire.hears("\x1a");
  pty.type(`${ctrl("]")}send brk\r`);
  await wire.hears(bytes("\x1a\xff\xf3"));
  expect(wire.bytes).toEqual(bytes("\x1a\xff\xf3"));
});

async function telnetd() {
  const login = tempFile(
    `#!/bin/sh
printf 'login: '; read user; stty -echo; printf 'Password: '; read password; stty echo; echo
[ "$user:$password" = joe:hunter2 ] || { echo Login incorrect; exit; }
PS1='box$ ' TERM=dumb exec sh -i
`,
  );
  chmodSync(login, 0o755);
  // telnetd wants the socket itself as its stdin, as inetd gives it.
  const source = `import socket, subprocess
s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1], flush=True)
c = s.accept()[0]; subprocess.run(["telnetd", "-h", "-E", "${login}"], stdin=c, stdout=c)`;
  const peer = new Program(["python3", "-c", source]);
  return `telnet://127.0.0.1:${await until(() => peer.lines[0])}`;
}

needs(
  "telnetd",
  "more",
  "python3",
  "root",
)("a real telnetd: a login, and a pager that a rule turns", async () => {
  const steps = script(
    ...["! Login incorrect", "...", "<- login:", "> joe", "...", "<- Password:", "> {{$PASSWORD}}", "...", "<- box$"],
    ...["> stty rows 10; seq 100 140 | more -e; echo fin$?", "...", "< ...fin0"],
  );
  const { code, stdout } = await run(["check", "-v", steps, "--on-prompt=--More--=> ", await telnetd()], {
    env: { PASSWORD: "hunter2" },
  });
  expect([code, stdout.match(/\b1[0-4]\d *$/gm).length, /\^H|\ufffd|hunter2/.test(stdout)]).toEqual([0, 41, false]);
});

needs(
  "telnetd",
  "python3",
  "root",
)("a real telnetd: Ctrl-C on an empty line stops the remote program", async () => {
  const pty = terminal([await telnetd()]);
  for (const [prompt, answer] of [
    ["login:", "joe"],
    ["Password:", "hunter2"],
    ["box$", "sh -c 'echo began$?; exec sleep 1000'"],
  ]) {
    await pty.shows(prompt);
    pty.type(`${answer}\r`);
  }
  await pty.shows("began0");
  pty.type(ctrl("c"));
  await pty.until(() => pty.rows.slice(-2).some((row) => /box\$$/.test(row)));
  pty.type("echo code$?\r");
  await pty.shows("code130");
  expect(pty.rows.join("\n")).not.toContain("\ufffd");
});

test("under telnet://, a NUL is neither shown nor in the way of a prompt", async () => {
  const { port } = await serve(({ socket }) => socket.end("a\0b\r\n\0Password:\0"));
  const { code, stdout } = await binary.run([
    "--bare",
    "--check",
    tempFile("< ab\n<- Password:\n"),
    `telnet://127.0.0.1:${port}`,
  ]);
  expect([code, stdout]).toEqual([0, "ab\nPassword:\n"]);
});
