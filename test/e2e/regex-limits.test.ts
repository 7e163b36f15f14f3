// Each of these lines would keep the runtime's own engine busy for longer than a test may take.
import { expect, test } from "bun:test";
import { readText, tempFile, tempPath } from "../support/basics.ts";
import { binary } from "../support/program.ts";
import { ctrl } from "../support/pty.ts";
import { serve } from "../support/servers.ts";

const { start, terminal } = binary;
const LONG = "word foo says ".repeat(4500);
/** Backreferences leave no shortcut, so this match is given up. */
const [HOPELESS, TRAP] = [String.raw`^(a*)*(a*)*\1\2b$`, `${"a".repeat(200)}cb`];
const hostile = (...lines) => serve((wire) => wire.send(`${lines.join("\r\n")}\r\nPING :after\r\n`));

test.each([
  ["--hide", ".*foo.*bar"],
  ["--hide", "^(?!x).*foo.*bar.*baz"],
  ["--only", "(.*) (.*) (.*)[xyz]$|PING"],
  ["--reply", "(.*) says (.*) (.*)\\d=>x"],
  ["--reply", `${HOPELESS}=>x`],
])("%s %j holds up no PING", async (...flags) => {
  const server = await hostile(
    ...Array(10)
      .fill([`baz bar ${LONG}`, TRAP])
      .flat(),
  );
  const confab = start(["--protocol", "irc", ...flags, ...server.target]);
  const wire = await server.next();
  await wire.hears("PONG");
  await confab.says("< PING :after");
  expect(wire.text).toBe("PONG :after\r\n");
});

test("a long line is still matched in full, with lookarounds and backreferences", async () => {
  const server = await hostile(`${LONG}bar`, `${LONG}7 7`);
  const rules = ["--hide", "^(?!x).*foo.*bar", "--reply", String.raw`(?<=says )(\d) \1$=>got $1`];
  const confab = start([...rules, ...server.target]);
  await (await server.next()).hears("got 7\n");
  await confab.says("< PING");
  expect([confab.stdout.includes("says bar"), confab.stdout.includes("says 7 7"), confab.stderr]).toEqual([
    false,
    true,
    "",
  ]);
});

test.each(["--hide", "--only"])("when %s gives up, the line is shown, and the prompt and Ctrl-D work", async (flag) => {
  const server = await hostile(...Array(50).fill(TRAP));
  const pty = terminal([flag, HOPELESS, ...server.target], { cols: 250 });
  await pty.shows("took too long on a line, so such lines are shown");
  await pty.shows(`< ${TRAP}`);
  pty.type("hello\r");
  await (await server.next()).hears("hello\n");
  pty.type(ctrl("d"));
  expect(await pty.exited).toBe(0);
});

test("when --redact gives up, the line is masked whole", async () => {
  const [server, path] = [await serve(({ socket }) => socket.on("end", () => socket.end())), tempPath()];
  const { stdout, stderr } = await start(["--redact", HOPELESS, "-T", path, ...server.target], {
    input: `${TRAP}\n`,
  }).done();
  expect([server.wires[0].text, stderr]).toEqual([`${TRAP}\n`, expect.stringContaining("masked whole")]);
  expect(stdout + readText(path)).not.toContain("aaaa");
});

test("a script gets past long lines, and fails on one that it cannot judge", async () => {
  const check = async (script, line) => start(["--check", tempFile(script), ...(await hostile(line)).target]).done();
  const passed = await check("! ...foo...bar...baz\n...\n<~ .*foo.*bar|PING\n", `baz bar ${LONG}`);
  const failed = await check(`<~ ${HOPELESS}\n`, TRAP);
  expect([passed.code, failed.code, failed.stderr]).toEqual([0, 3, expect.stringContaining("too long")]);
});
