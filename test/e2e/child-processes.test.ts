// A child of -c or -e: how its failure is reported, and that nothing which it started outlives confab.
import { describe, expect, test } from "bun:test";
import { numbered, readText, tempPath, until } from "../support/basics.ts";
import { needs } from "../support/needs.ts";
import { binary, ENV, Program } from "../support/program.ts";
import { ctrl, Pty } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { ncat } = binary;
const NCAT = binary.ncatCommand[0];
const isRunning = (pid) => /^\d+ \(.*\) [^Z]/.test(readText(`/proc/${pid}/stat`));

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
