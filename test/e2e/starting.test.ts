// How confab starts: the package's shell launcher, and the variables and folders that the runtime reacts to.
import { expect, test } from "bun:test";
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { readText, tempDir, tempFile } from "../support/basics.ts";
import { good, trust } from "../support/certificates.ts";
import { needs, which } from "../support/needs.ts";
import { binary, eachForm, form, Program, source } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve, serveEcho } from "../support/servers.ts";

const LAUNCHER = join(ROOT, "bin/confab");

/** A folder of links, to use as the whole PATH. */
function folderOf(links) {
  const folder = tempDir();
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, name));
  return folder;
}

/** What the child that these flags start sends to a server. */
async function childOutput({ run }, flags, options, serverOptions) {
  const server = await serve(({ socket }) => socket.end(), serverOptions);
  const { code, stderr } = await run([...flags, ...server.target], options);
  expect([code, stderr]).toEqual([0, ""]);
  return `${await server.wires[0].rest()}`;
}

// /bin/sh is dash on Debian, bash on Fedora and macOS, and BusyBox on Alpine, where readlink is BusyBox too.
for (const shell of ["dash", "bash", "busybox"]) {
  const withShell = needs("Linux", shell);
  const system = () => {
    const tools = { sh: which(shell), readlink: which(shell === "busybox" ? "busybox" : "readlink") };
    const PATH = folderOf({ ...tools, bun: process.execPath });
    const command = [join(PATH, "sh"), join(folderOf({ "a link": LAUNCHER }), "a link")];
    return { ...form(command), env: { PATH }, pathWithoutBun: folderOf(tools) };
  };

  withShell(`under ${shell}, the launcher says that it needs Bun`, async () => {
    const { run, pathWithoutBun } = system();
    expect(await run(["--version"], { env: { PATH: pathWithoutBun } })).toEqual({
      code: 127,
      stdout: "",
      stderr: 'confab: this needs Bun, which is not on the PATH; run "npm install -g bun", or see https://bun.com\n',
    });
  });

  withShell(`under ${shell}, the launcher passes arguments whole, and reads no .env or bunfig.toml`, async () => {
    const cwd = tempDir();
    writeFileSync(join(cwd, ".env"), "FROM_DOTENV=yes\n");
    writeFileSync(join(cwd, "bunfig.toml"), 'preload = ["./preload.js"]\n');
    writeFileSync(join(cwd, "preload.js"), 'require("fs").writeFileSync("ran", "")');
    const confab = system();
    const output = await childOutput(confab, ["-c", 'echo "a  * [$FROM_DOTENV]"'], { cwd, env: confab.env });
    expect([output, existsSync(join(cwd, "ran"))]).toEqual(["a  * []\n", false]);
  });

  withShell(`under ${shell}, the launcher hands over its process, and a signal that was ignored`, async () => {
    const { confabCommand, env } = system();
    const server = await serveEcho();
    const ignoringHangUp = ["/bin/sh", "-c", 'trap "" HUP; exec "$@"', "sh"];
    const confab = new Program([...ignoringHangUp, ...confabCommand, ...server.target], { env });
    await confab.says("Connected");
    expect(readFileSync(`/proc/${confab.child.pid}/cmdline`, "utf8")).toStartWith("bun\0");

    confab.child.kill("SIGHUP");
    confab.write("still here\n");
    await confab.says("< still here");

    // A shell ignores some signals for its own sake, such as SIGQUIT, and must not pass that on.
    const direct = new Program([...ignoringHangUp, ...binary.confabCommand, ...server.target]);
    await direct.says("Connected");
    const ignoredBy = ({ child }) => /^SigIgn:.*/m.exec(readText(`/proc/${child.pid}/status`))[0];
    expect(ignoredBy(confab)).toBe(ignoredBy(direct));
    confab.child.kill("SIGTERM");
    direct.child.kill("SIGTERM");
    expect(await confab.exited).toBe(await direct.exited);
  });

  withShell(`under ${shell}, the launcher hands over the terminal`, async () => {
    const { terminal, env } = system();
    const pty = await terminal((await serveEcho()).target, { env }).prompt();
    pty.type("hello\r");
    await pty.shows("< hello");
    pty.type(ctrl("d"));
    expect(await pty.exited).toBe(0);
  });
}

test("the launcher needs nothing on the PATH but Bun", async () => {
  const env = { PATH: folderOf({ bun: process.execPath }) };
  expect(await source.run(["--version"], { env })).toMatchObject({ code: 0, stderr: "" });
});

test("from source, BUN_OPTIONS reaches the commands that confab runs, and not confab or its Lua", async () => {
  const env = { BUN_OPTIONS: "--preload ./missing.js" };
  const report = 'echo "$BUN_OPTIONS [$CONFAB_SAVED_BUN_OPTIONS]"';
  expect(await childOutput(source, ["-c", report], { env })).toBe("--preload ./missing.js []\n");
  expect(await childOutput(source, ["--lua-exec", tempFile("print(6 * 7)")], { env })).toBe("42\n");
});

const inRemovedFolder = (command) => ["bash", "-c", 'cd "$0" && rmdir "$0" && exec "$@"', tempDir(), ...command];

test("from source, confab runs in a folder that has been removed", async () => {
  const confab = new Program(inRemovedFolder([LAUNCHER, "--demo"]), { input: "hello\n" });
  expect(await confab.done()).toMatchObject({ code: 0, stdout: expect.stringContaining("< You said: hello") });
});

// The runtime stops before any of confab has run. If a later Bun does not, take these off the page.
test("the troubleshooting page quotes what stops the binary from starting, and its cure works", async () => {
  const page = readText(join(ROOT, "docs/troubleshooting.md"));
  const env = { BUN_OPTIONS: "--preload ./setup.js" };
  const preloading = await binary.run(["--version"], { env });
  const removed = await new Program(inRemovedFolder([...binary.confabCommand, "--version"])).done();
  for (const { code, stderr } of [preloading, removed]) {
    expect(code).toBe(1);
    expect(page).toContain(stderr.split("\n")[0]);
  }

  const cured = new Program(["env", "-u", "BUN_OPTIONS", ...binary.confabCommand, "--version"], { env });
  expect(await cured.exited).toBe(0);
});

eachForm("NODE_TLS_REJECT_UNAUTHORIZED=0", (confab) => {
  const env = { NODE_TLS_REJECT_UNAUTHORIZED: "0" };

  test("brings no warning to a client, and reaches its child", async () => {
    const flags = ["--tls", ...trust(), "-c", "echo $NODE_TLS_REJECT_UNAUTHORIZED"];
    expect(await childOutput(confab, flags, { env }, { secure: good })).toBe("0\n");
  });

  test("brings no warning to a server", async () => {
    expect(await confab.run(["--demo", "--tls"], { env, input: "hello\n" })).toMatchObject({ code: 0, stderr: "" });
  });
});
