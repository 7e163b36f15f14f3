// The children of -e, -c, --lua-exec and confab mock, on Windows.
import { expect, test } from "bun:test";
import { hostname } from "node:os";
import { until } from "../support/basics.ts";
import { connect, serve } from "../support/servers.ts";
import { BUN, Folder } from "./wine.ts";

const PRINT_ARGUMENTS = "console.log(JSON.stringify(process.argv.slice(2)))";
/** It holds a connection to the test's port for as long as it lives. */
const LINGER =
  'require("net").connect(process.argv[2], "127.0.0.1", () => console.log("up")); setInterval(() => {}, 1e3)';
const SCRIPT = "> HELLO joe\n< OK\n";

/** What a client gets from a listener with these flags. */
async function served(folder, flags, input = "") {
  const confab = folder.start(["-lv", "--raw", ...flags, "127.0.0.1", 0]);
  const wire = await connect(await confab.port());
  wire.socket.end(input);
  const text = (await wire.rest()).toString();
  expect(await confab.done()).toMatchObject({ code: 0 });
  return text;
}

test("-e gives the child the connection", async () => {
  const folder = new Folder({ "upper.js": "console.log((await Bun.stdin.text()).toUpperCase())" });
  expect(await served(folder, ["-e", "bun upper.js"], "quiet")).toBe("QUIET\n");
});

test("-e keeps backslashes, and takes quotes", async () => {
  const folder = new Folder({ "args.js": PRINT_ARGUMENTS });
  const name = await served(folder, ["-e", String.raw`C:\windows\system32\hostname.exe`]);
  expect(hostname().toLowerCase()).toStartWith(name.trim().toLowerCase() || "a name");

  folder.install("bun.exe", "my tools/b.exe");
  const command = String.raw`"${folder.onWindows}\my tools\b.exe" args.js "a b" c\d \"`;
  expect(JSON.parse(await served(folder, ["-e", command]))).toEqual(["a b", "c\\d", '"']);
});

test("-c reaches cmd.exe as it is", async () => {
  const folder = new Folder({ "args.js": PRINT_ARGUMENTS });
  expect(await served(folder, ["-c", 'echo "a b"&echo %NCAT_PROTO%'])).toBe('"a b"\r\nTCP\r\n');
  folder.install("bun.exe", "my tools/b.exe");
  expect(await served(folder, ["-c", String.raw`"my tools\b.exe" args.js "a b"`])).toBe('["a b"]\n');
});

test.each(["hi.cmd", "hi", "sub/HO.BAT"])("-e runs the batch file %s", async (name) => {
  const folder = new Folder({ "hi.cmd": "@echo hi %1\r\n", "sub/ho.bat": "@echo hi %1\r\n" });
  expect(await served(folder, ["-e", `${name} joe`])).toBe("hi joe\r\n");
});

test("a mock runs a .cmd file as its client, and passes on its exit code", async () => {
  const client = "@echo HELLO %1| confab %CONFAB_HOST% %CONFAB_PORT%\r\n@exit /b %2\r\n";
  const folder = new Folder({ "s.confab": SCRIPT, "client.cmd": client });
  const mock = (...args) => folder.run(["mock", "s.confab", "127.0.0.1", 0, "--", "client.cmd", ...args]);
  expect(await mock("joe", 0)).toMatchObject({ code: 0, stdout: expect.stringContaining("< OK") });
  expect((await mock("ann", 0)).code).toBe(3);
  expect((await mock("joe", 7)).code).toBe(7);
});

test("the arguments of a .cmd file on the PATH stay text", async () => {
  const files = { "s.confab": SCRIPT, "args.js": PRINT_ARGUMENTS, "my tools/npm.cmd": "@bun args.js %*\r\n" };
  const folder = new Folder({ ...files, "my tools/npm": "#!/bin/sh\n" });
  const args = ["test", "", "a b", "a&echo b", '"&echo b', "%OS%", "!OS!", "a|b", ">out", "^", "(a)", "a b\\", "x=é"];
  const env = { WINEPATH: `C:\\bin;${folder.onWindows}\\my tools` };
  const { lines } = await folder.run(["mock", "s.confab", "127.0.0.1", 0, "--", "npm", ...args], { env });
  expect(JSON.parse(lines[0])).toEqual(args);
});

test.each([
  [["absent"], "no such file or directory"],
  [["absent.cmd"], "no such file or directory"],
  [["s.confab"], "it is not a program, nor a .cmd or .bat file"],
  [["C:\\windows"], "it is a folder"],
  [["hi.cmd", "a\nb"], "an argument of a .cmd or .bat file cannot hold a line break"],
])("%j cannot be started: %s", async (argv, why) => {
  const folder = new Folder({ "s.confab": SCRIPT, "hi.cmd": "@echo hi\r\n" });
  const { code, stdout, stderr } = await folder.run(["mock", "s.confab", "127.0.0.1", 0, "--", ...argv]);
  expect(stdout + stderr).toContain(`cannot run ${argv[0]}: ${why}\n`);
  expect(code).toBe(2);
});

test("the program that cmd.exe started is stopped with the connection, while the listener goes on", async () => {
  const witness = await serve();
  const folder = new Folder({ "linger.js": LINGER });
  const confab = folder.start(["-lk", "-c", `${BUN} linger.js ${witness.port}`, "127.0.0.1", 0]);
  const wire = await connect(await confab.port());
  const lifeline = await witness.next();
  await wire.hears("up");
  wire.socket.resetAndDestroy();
  await lifeline.rest();
  expect(confab.running).toBe(true);
});

test("a program that a finished child has left in the background outlives the connection", async () => {
  const witness = await serve();
  const echo = 'const socket = require("net").connect(process.argv[2], "127.0.0.1"); socket.pipe(socket)';
  const launch =
    'require("child_process").spawn("bun", ["echo.js", process.argv[2]], { detached: true, stdio: "ignore" }).unref()';
  const folder = new Folder({ "echo.js": echo, "launch.js": launch });
  const confab = folder.start(["-lk", "-e", `bun launch.js ${witness.port}`, "127.0.0.1", 0]);
  (await connect(await confab.port())).socket.end();
  const lifeline = await witness.next();
  await confab.says("Disconnected");
  await lifeline.send("alive");
  await lifeline.hears("alive");
});

test("what a mock's command has left in the background is stopped", async () => {
  const witness = await serve();
  const waitForGo = "while (!require('fs').existsSync('go')) await Bun.sleep(10)";
  const client = `@start /b bun linger.js ${witness.port}\r\n@bun wait.js\r\n`;
  const folder = new Folder({ "s.confab": SCRIPT, "linger.js": LINGER, "wait.js": waitForGo, "client.cmd": client });
  const confab = folder.start(["mock", "s.confab", "127.0.0.1", 0, "--", "client.cmd"]);
  const lifeline = await witness.next();
  await Bun.write(folder.path("go"), "");
  await until(() => !confab.running);
  await lifeline.rest();
});

test("Lua opens, renames and removes files by any kind of path, and runs a command", async () => {
  const folder = new Folder({ "in.txt": "text", "gone.txt": "" });
  const absolute = `${folder.onWindows}\\in.txt`;
  const paths = [absolute, absolute.replaceAll("\\", "/"), absolute.slice(2), "in.txt", `../${absolute.slice(3)}`];
  const script = [
    ...paths.map((path) => `print(assert(io.open([[${path}]])):read("a"))`),
    String.raw`assert(io.open([[${folder.onWindows}\new.txt]], "w")):write("made"):close()`,
    String.raw`assert(os.rename("new.txt", [[${folder.onWindows}\out.txt]]))`,
    'assert(os.remove("gone.txt"))',
    'os.execute("echo ran")',
  ];
  await Bun.write(folder.path("s.lua"), script.join("\n"));
  expect(await served(folder, ["--lua-exec", "s.lua"])).toBe(`${"text\n".repeat(paths.length)}ran\r\n`);
  expect(folder.read("out.txt")).toBe("made");
  expect(await Bun.file(folder.path("gone.txt")).exists()).toBe(false);
});
