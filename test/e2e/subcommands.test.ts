import { expect, test } from "bun:test";
import { join } from "node:path";
import { ROOT } from "../../scripts/compile.ts";
import { COMMAND_NAMES, optionsOf } from "../../src/cli/commands.ts";
import { COMMON_IN_COMMAND } from "../../src/cli/help-texts.ts";
import { helpArguments } from "../../src/cli/subcommands.ts";
import { tempFile } from "../support/basics.ts";
import { binary, eachForm } from "../support/program.ts";
import { serve } from "../support/servers.ts";

const TRANSCRIPT = join(ROOT, "test/fixtures/transcript-1.jsonl");

eachForm("commands", ({ run, start }) => {
  test("view prints what --view does, with its own short flags", async () => {
    const old = await run(["--view", TRANSCRIPT, "--tail", 2, "--only", "e", "-t"]);
    expect([old.lines.length > 1, await run(["view", "-tn2", "-e", "e", TRANSCRIPT])]).toEqual([true, old]);
  });

  test("check plays each file to a mock, on a connection of its own", async () => {
    const good = tempFile("> hello {{name}}\n< hi {{name}}\n");
    const port = await start(["mock", "-k", good, "127.0.0.1", 0]).port();
    const passed = await run(["check", "-s", "name=joe", good, good, `tcp://127.0.0.1:${port}`]);
    const failed = await run(["check", tempFile("> hello a\n< hi b\n"), good, "-s", "name=joe", "127.0.0.1", port]);
    expect([passed.code, failed.code]).toEqual([0, 3]);
  });
});

test("a file that fails does not keep check from the next", async () => {
  const server = await serve((wire) => wire.send("hello\n"));
  const { code } = await binary.run(["check", tempFile("< no\n"), tempFile("< hello\n"), server.target.join(":")]);
  expect([code, server.wires.length]).toEqual([3, 2]);
});

test.each(COMMAND_NAMES)("confab %s --help has its own options and examples, within 80 columns", async (name) => {
  const { code, stdout, lines } = await binary.run([name, "--help"]);
  const listed = [...stdout.matchAll(/^ {2}(?:-\w, | {4})--([\w-]+)/gm)].map(([, each]) => each);
  expect(listed.sort()).toEqual(
    optionsOf(name)
      .map((option) => option.name)
      .sort(),
  );
  expect([code, lines.filter((line) => line.length > 80), stdout.includes("Ncat")]).toEqual([0, [], false]);
  expect(stdout).toMatch(new RegExp(`Examples\n.*\n +confab ${name} `));
});

test.each(COMMAND_NAMES)("confab %s -h has the common options and the examples, within 45 lines", async (name) => {
  const { code, stdout } = await binary.run([name, "-h"]);
  const listed = [...stdout.matchAll(/^ {2}(?:-\w, | {4})--([\w-]+)/gm)].map(([, each]) => each);
  expect([code, listed]).toEqual([0, COMMON_IN_COMMAND[name]]);
  expect(stdout.match(/\n/g).length).toBeLessThanOrEqual(45);
  expect(stdout).toMatch(new RegExp(`Examples\n.*\n +confab ${name} [^]*--help lists every option`));
});

test.each(["check", "mock"])("confab %s --help has the steps, and names an example that exists", async (name) => {
  const { stdout } = await binary.run([name, "--help"]);
  const forms = ["> TEXT", "<- TEXT", "<~ REGEX", "<json VALUE", "! TEXT", "* closed CODE", "{{$NAME}}"];
  expect(forms.filter((form) => !stdout.includes(form))).toEqual([]);

  const [, example] = /--example\s(\S+)/.exec(stdout);
  expect(await binary.run(["--example", example])).toMatchObject({ code: 0, stdout: expect.stringContaining("\n< ") });
});

test.each([
  ["view", "no transcript given; usage: confab view [OPTIONS] FILE..."],
  ["view x --tls", "confab view has no option --tls"],
  ["view x --folow", "did you mean --follow?"],
  ["check x.confab", "no TARGET given"],
  ["check x.confab y.confab 25", "no TARGET given"],
  ["check redis://localhost", "no script given"],
  ["check x.confab localhost 1 -Z", "unknown option -Z; see confab check --help"],
  ["view -n x.jsonl", "invalid value 'x.jsonl' for -n"],
  ["mock x.confab y.confab localhost 1", "takes one FILE"],
  ["mock x.confab", "no TARGET given"],
  ["help chekc", "'chekc' is neither a command nor a port; the commands are view, check, mock"],
  ["-t check x.confab localhost 1", "a command comes first"],
])("confab %s is refused", async (line, message) => {
  expect(await binary.run(line.split(" "))).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
});

// With -n, a host's name is refused before any name service is asked.
test.each(["view 80", "check imap", "mock --protocol irc", "check -z 20-21 25", "help 80", "help --protocol irc"])(
  "confab %s names a host",
  async (line) => {
    const words = line.split(" ");
    expect((await binary.run([...words, "-n"])).stderr).toContain(`${words[0]} is not an IP address`);
  },
);

test.each(["", ...COMMAND_NAMES])("confab help %s prints what --help does", async (name) => {
  const command = name ? [name] : [];
  const { stdout } = await binary.run([...command, "--help"]);
  expect(await binary.run(["help", ...command])).toEqual({ code: 0, stdout, stderr: "" });
});

// Read without being run, as confab would look the name up.
test.each(["80", "imap"])("confab help %s names a host and a port", (port) => {
  const args = helpArguments(["help", port]);
  expect([args.positionals, args.has("help")]).toEqual([["help", port], false]);
});

test("--version after a command's name is still the version", async () => {
  expect(await binary.run(["view", "--version"])).toEqual(await binary.run(["-V"]));
});

test("under Ncat's names there are no commands", async () => {
  const { code, stderr } = await binary.ncat(["view", TRANSCRIPT]).done();
  expect([code, stderr]).toEqual([2, expect.stringContaining("Invalid port")]);
});
