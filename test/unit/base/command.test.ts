import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { launchOf, splitCommand } from "../../../src/base/command.ts";

const CMD = String.raw`C:\Windows\System32\cmd.exe`;
const awkward = fc.string({ unit: fc.constantFrom(...'ab \t\\"%&|<>^!()=,;é') });

function windowsWith(files, env = {}) {
  return { platform: "win32", env, isFile: (path) => files.includes(path) };
}
const launch = (argv, host) => launchOf({ kind: "program", argv }, host);

describe("splitting -e", () => {
  test("on POSIX, a backslash escapes and quotes are text", () => {
    expect(splitCommand(String.raw` /bin/my\ echo "a b" \\`, "linux")).toEqual(["/bin/my echo", '"a', 'b"', "\\"]);
  });

  // All but the first three are from the table in Microsoft's "Parsing C command-line arguments".
  test.each([
    [String.raw`C:\windows\system32\hostname.exe`, [String.raw`C:\windows\system32\hostname.exe`]],
    [String.raw` "C:\Program Files\x.exe"  "" b `, [String.raw`C:\Program Files\x.exe`, "", "b"]],
    [String.raw`"C:\a b\"x.exe c`, [String.raw`C:\a b\x.exe`, "c"]],
    ['x "a b c" d e', ["x", "a b c", "d", "e"]],
    [String.raw`x "ab\"c" "\\" d`, ["x", 'ab"c', "\\", "d"]],
    [String.raw`x a\\\b d"e f"g h`, ["x", String.raw`a\\\b`, "de fg", "h"]],
    [String.raw`x a\\\"b c d`, ["x", String.raw`a\"b`, "c", "d"]],
    [String.raw`x a\\\\"b c" d e`, ["x", String.raw`a\\b c`, "d", "e"]],
    ['x a"b"" c d', ["x", 'ab" c d']],
  ])("on Windows, %s", (text, argv) => {
    expect(splitCommand(text, "win32")).toEqual(argv);
  });

  test("on Windows, any arguments come back from their usual quoting", () => {
    const quoted = (text) => `"${text.replace(/(\\*)"/g, '$1$1\\"').replace(/\\+$/, "$&$&")}"`;
    fc.assert(
      fc.property(fc.array(awkward), (args) => {
        expect(splitCommand(["x", ...args.map(quoted)].join(" "), "win32")).toEqual(["x", ...args]);
      }),
    );
  });

  test.each([
    ["linux", " "],
    ["win32", " "],
    ["win32", '"" a'],
  ])("on %s, %j is no command", (platform, text) => {
    expect(() => splitCommand(text, platform)).toThrow("expected a command");
  });
});

describe("starting a command", () => {
  test("on POSIX nothing is looked up or quoted", () => {
    const host = { platform: "linux", env: {}, isFile: () => true };
    expect(launch(["a.cmd", "%x"], host)).toEqual({ file: "a.cmd", args: ["%x"], verbatim: false });
    expect(launchOf({ kind: "shell", line: "a b" }, host)).toMatchObject({ file: "/bin/sh", args: ["-c", "a b"] });
  });

  test("cmd.exe gets a shell's line as it is", () => {
    expect(launchOf({ kind: "shell", line: '"a b" %C%' }, windowsWith([]))).toEqual({
      file: CMD,
      args: ["/d", "/s", "/c", '""a b" %C%"'],
      verbatim: true,
    });
  });

  test("a program is found in the current folder, then along PATH, and never without an extension", () => {
    const env = { PATH: 'C:\\one\\;;"C:\\t wo"' };
    const found = (files, more) => launch(["npm"], windowsWith(files, { ...env, ...more }));
    expect(found(["C:\\one\\npm.exe", ".\\npm.exe"]).file).toBe(".\\npm.exe");
    expect(found(["C:\\one\\npm.exe", ".\\npm.exe"], { NoDefaultCurrentDirectoryInExePath: "1" }).file).toBe(
      "C:\\one\\npm.exe",
    );
    expect(found(["C:\\one\\npm.cmd", "C:\\one\\npm.exe"]).file).toBe("C:\\one\\npm.exe");
    expect(found(["C:\\one\\npm", "C:\\t wo\\npm.cmd"]).args.at(-1)).toBe('""C:\\t wo\\npm.cmd""');
    expect(found([])).toEqual({ file: "npm", args: [], verbatim: false });
  });

  test("a batch file goes through cmd.exe, with plain words unquoted", () => {
    expect(launch(["s/A.BAT", "joe", "", "a&b", "%OS%"], windowsWith(["s/A.BAT"]))).toEqual({
      file: CMD,
      args: ["/d", "/e:on", "/v:off", "/s", "/c", '""s\\A.BAT" joe "" "a&b" "%%cd:~,%OS%%cd:~,%""'],
      verbatim: true,
    });
  });

  test("a missing batch file, and a line break in an argument, are refused", () => {
    expect(() => launch(["a.cmd"], windowsWith([]))).toThrow("no such file");
    expect(() => launch(["a.cmd", "x\ny"], windowsWith([".\\a.cmd"]))).toThrow("line break");
  });

  test("a batch file's arguments hold nothing for cmd.exe to act on, and reach a program whole", () => {
    fc.assert(
      fc.property(fc.array(awkward), (args) => {
        const { args: switches } = launch(["a.cmd", ...args], windowsWith([".\\a.cmd"]));
        const line = switches.at(-1).slice(1, -1);
        expect(line.replaceAll("%%cd:~,%", "")).not.toContain("%");
        expect(line.replace(/"[^"]*"/g, "")).not.toMatch(/["&|<>^()=,;]/);
        expect(splitCommand(line.replaceAll("%%cd:~,%", "%"), "win32")).toEqual([".\\a.cmd", ...args]);
      }),
    );
  });
});
