// A child of -c or -e: how its failure is reported, and that nothing which it started outlives confab.
import { describe, expect, test } from "bun:test";
import { chmodSync } from "node:fs";
import { numbered, readText, tempDir, tempFile, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, descriptors, ENV, Program, portable } from "../support/program.ts";
import { ctrl, Pty } from "../support/pty.ts";
import { connect, serve } from "../support/servers.ts";

const { ncat } = binary;
const NCAT = binary.ncatCommand[0];
const isRunning = (pid) => /^\d+ \(.*\) [^Z]/.test(readText(`/proc/${pid}/stat`));

describe("a command that cannot be started says why", () => {
  const executable = (contents) => {
    const path = tempFile(contents);
    chmodSync(path, 0o755);
    return path;
  };
  const mock = (command) => binary.run(["mock", tempFile("> hi\n"), "127.0.0.1", 0, "--", command]);

  test.each([
    ["no such file or directory", () => "no-such-program"],
    ["it is not a program for this machine, and has no #! line such as #!/bin/sh", () => executable("echo hi\n")],
    ["its #! line names /no/such/shell, which was not found", () => executable("#! /no/such/shell -e\n")],
    ["its #! line ends in CR LF; save it with LF line endings", () => executable("#!/bin/sh\r\necho hi\r\n")],
    ["it is a folder", tempDir],
    ["not a directory", () => `${tempFile("")}/program`],
    ["permission denied", () => tempFile("#!/bin/sh\n")],
  ])("%s", async (why, make) => {
    const command = make();
    for (const result of [await mock(command), await binary.run(["-e", command, ...(await serve()).target])]) {
      expect(result.stdout + result.stderr).toContain(`cannot run ${command}: ${why}\n`);
      expect(result.code).toBe(2);
    }
  });

  test("an empty name", async () => {
    const { code, stdout, stderr } = await mock("");
    expect(stdout + stderr).toContain("cannot run the command: its name is empty\n");
    expect(code).toBe(2);
  });

  needs("Linux", "prlimit")("at each number of descriptors that is too few, and the listener goes on", async () => {
    const listener = binary.start(["-lk", "-e", "cat", "127.0.0.1", 0]);
    const port = await listener.port();
    const { pid } = listener.child;
    const said = () => listener.stdout + listener.stderr;
    const echoes = async () => {
      const wire = await connect(port);
      wire.socket.end("hi\n");
      return (await wire.rest()).toString() === "hi\n";
    };
    expect(await echoes()).toBe(true);
    await listener.says("Disconnected");

    let limit = descriptors(pid).length;
    do {
      limit++;
      Bun.spawnSync(["prlimit", `--pid=${pid}`, `--nofile=${limit}:`]);
    } while (!(await echoes()));

    await listener.says("cannot run cat");
    expect(new Set(said().match(/cannot run cat.*/g))).toEqual(new Set(["cannot run cat: too many open files"]));
    expect(said()).not.toMatch(/undefined|internal error/);
  });
});

describe("a child that fails", () => {
  const ends = async (command) => {
    const listener = ncat(["-vl", "-c", command, "127.0.0.1", 0]);
    const client = ncat(["127.0.0.1", await listener.port()], { input: numbered(400) });
    return [await client.exited, await listener.exited];
  };

  for (const command of ["exec cat >/dev/full", "sleep 0.3; exit 1", "echo no; sleep 0.3; kill $$"])
    needs("Linux")(`with input untaken fails both sides: ${command}`, async () => {
      expect(await ends(command)).toEqual([1, 1]);
    });

  needs("Linux")("before its input has come fails both sides", async () => {
    const listener = ncat(["-vl", "-c", "cat >/no/such/file", "127.0.0.1", 0]);
    const client = ncat(["127.0.0.1", await listener.port()]);
    await listener.says("/no/such/file");
    client.child.stdin.end("lost\n");
    expect([await client.exited, await listener.exited]).toEqual([1, 1]);
  });

  test.each(["grep nothing", "head -1"])("is not %s", async (command) => {
    expect(await ends(command)).toEqual([0, 0]);
  });
});

describe("all that a child has started is stopped with it", () => {
  const looping = (path) => `sh -c 'trap "" INT; echo $$ >${path}; while :; do sleep 1; done' | cat`;

  needs("Linux")("with no terminal", async () => {
    const path = tempPath();
    const confab = new Program(["setsid", NCAT, "-c", `${looping(path)} &`, ...(await serve()).target]);
    const pid = Number(await until(() => readText(path)));
    confab.child.kill();
    await confab.exited;
    expect(isRunning(pid)).toBe(false);
  });

  for (const [name, form] of Object.entries({ binary, portable }))
    needs("Linux", "ps")(`on a terminal, after a mock's command has exited (${name})`, async () => {
      const path = tempPath();
      const background = `sh -c 'trap "" HUP; echo $$ >${path}; exec sleep 60' &`;
      const command = ["sh", "-c", `${background} until [ -s ${path} ]; do sleep 0.01; done`];
      const mock = [...form.confabCommand, "mock", tempFile("> hi\n"), "127.0.0.1", "0", "--", ...command];
      // The bystander is in the same process group, and is none of the command's.
      const shell = 'sleep 60 & "$@"; echo "status $?"; kill $! && echo "bystander lived"; read';
      const pty = new Pty(["bash", "-c", shell, "-", ...mock], { env: ENV });
      await pty.shows("status 3");
      expect(isRunning(Number(readText(path)))).toBe(false);
      await pty.shows("bystander lived");
      pty.type(ctrl("d"));
    });

  needs("Linux")("on a terminal, which it can still read", async () => {
    const [path, server] = [tempPath(), await serve()];
    const command = `read word </dev/tty; echo $word; ${looping(path)}`;
    const pty = new Pty(["bash", "-c", '"$@"; echo "status $?"; read', "-", NCAT, "-c", command, ...server.target], {
      env: ENV,
    });
    const wire = await server.next();
    pty.type("typed\r");
    await wire.hears("typed\n");
    const pid = Number(await until(() => readText(path)));
    wire.socket.resetAndDestroy();
    await pty.shows("status 1");
    expect(isRunning(pid)).toBe(false);
    pty.type(ctrl("d"));
  });
});
