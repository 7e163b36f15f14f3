import { expect, test } from "bun:test";
import { join } from "node:path";
import { digest, noise, readText, savedForms, tempDir, tempFile } from "../support/basics.ts";
import { eachForm } from "../support/program.ts";
import { connect } from "../support/servers.ts";

eachForm("--lua-exec", ({ ncat }) => {
  async function serveScript(script, options) {
    const program = ncat(["-vlk", "--lua-exec", tempFile(script, "s.lua"), "127.0.0.1", 0], options);
    return [program, await program.port()];
  }

  test("reads and writes the connection byte for byte, and sees the NCAT_ variables", async () => {
    const lines = [
      "#!/usr/bin/lua",
      'io.write(_VERSION, " ", os.getenv("NCAT_REMOTE_ADDR"), " é\\n")',
      'io.write(io.read("n") + 1, io.read(2), io.read("a"))',
    ];
    const [, port] = await serveScript(savedForms(lines)["BOM and CRLF"]);
    const [wire, data] = [await connect(port), noise(300_000)];
    await wire.hears("Lua 5.4 127.0.0.1 é\n");
    wire.socket.end(Buffer.concat([Buffer.from("41 \0"), data]));
    expect(digest(await wire.rest())).toBe(digest(Buffer.concat([Buffer.from("Lua 5.4 127.0.0.1 é\n42 \0"), data])));
  });

  test("each connection has its own state, and one that blocks or spins holds up no other", async () => {
    const [, port] = await serveScript(
      'n = 0 for line in io.lines() do n = n + 1 print(n, line) if line == "spin" then while os.clock() < 3 do end end end',
    );
    const [, spinner, other] = [await connect(port), await connect(port), await connect(port)];
    spinner.send("spin\n");
    await spinner.hears("1\tspin\n");
    other.socket.end("a\nb\n");
    expect([`${await other.rest()}`, spinner.ended]).toEqual(["1\ta\n2\tb\n", false]);
  });

  test("reads and writes real files, runs commands, and os.exit ends the connection", async () => {
    const cwd = tempDir();
    await Bun.write(join(cwd, "helper.lua"), "return 'required'");
    const script =
      'f = io.open("out", "w+b") f:write("abcdef") f:seek("set", 2) print(f:read(2), f:seek("end"), require "helper", (io.open("none"))) f:close() print(os.rename("out", "kept"), os.remove("helper.lua"), os.execute("ls")) os.exit(0)';
    const [program, port] = await serveScript(script, { cwd });
    expect([`${await (await connect(port)).rest()}`, readText(join(cwd, "kept"))]).toEqual([
      "cd\t6\trequired\tnil\nkept\ntrue\ttrue\ttrue\texit\t0\n",
      "abcdef",
    ]);
    expect(program.stderr).not.toMatch(/error/i);
  });

  test("a syntax error stops the start, and a runtime error is named on stderr, not to the peer", async () => {
    expect(await ncat(["-l", "--lua-exec", tempFile("\nif", "bad.lua"), "127.0.0.1", 0]).done()).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("bad.lua:2:"),
    });
    const [program, port] = await serveScript('error("boom")');
    expect(`${await (await connect(port)).rest()}`).toBe("");
    await program.says("s.lua:1: boom");
  });
});
