import { describe, expect, test } from "bun:test";
import { win32 } from "node:path";
import fc from "fast-check";
import { expandWildcards, isDevice, matchesWildcards, pathIdentity, programName } from "../../../src/base/paths.ts";

test.each([
  ["C:\\Tools\\NC.EXE", "win32", "nc"],
  ["Ncat", "win32", "ncat"],
  ["/usr/bin/nc", "linux", "nc"],
  ["/usr/bin/NC", "linux", "NC"],
  ["C:\\nc\\sync.exe", "win32", "sync"],
])("the program %s on %s is named %s", (argv0, platform, name) => {
  expect(programName(argv0, platform)).toBe(name);
});

test("each system has its own devices", () => {
  const devices = ["NUL", "nul", "NUL:", "C:\\logs\\nul", "CON", "conout$", "COM3", "\\\\.\\pipe\\log"];
  const paths = [...devices, "/dev/null", "annul", "null", "nul\\x", "\\\\host\\share\\x"];
  expect(paths.filter((path) => isDevice(path, "win32"))).toEqual(devices);
  expect(paths.filter((path) => isDevice(path, "linux"))).toEqual(["/dev/null"]);
});

test("case and the kind of slash tell paths apart only on POSIX", () => {
  expect(pathIdentity("x/../A.log", "C:\\Logs", "win32")).toBe(pathIdentity("c:/logs/a.LOG", "D:\\", "win32"));
  expect(pathIdentity("./a.log", "/logs", "linux")).toBe(pathIdentity("/logs/a.log", "/", "linux"));
  expect(pathIdentity("A.log", "/logs", "linux")).not.toBe(pathIdentity("a.log", "/logs", "linux"));
});

describe("wildcards", () => {
  const tree = {
    "C:\\": ["logs", "more", "x.txt"],
    "C:\\logs": ["B.JSONL", "a.jsonl", "[c]"],
    "C:\\more": ["a.jsonl"],
  };
  const full = (path) => win32.resolve("C:\\", path.replace("\\\\?\\", ""));
  const folders = {
    namesIn: (folder) => tree[full(folder)] ?? [],
    exists: (path) => folders.namesIn(win32.dirname(full(path))).includes(win32.basename(path)),
  };

  test.each([
    ["logs\\*.jsonl", ["logs\\a.jsonl", "logs\\B.JSONL"]],
    ["C:/*/?.jsonl", ["C:/logs/a.jsonl", "C:/logs/B.JSONL", "C:/more/a.jsonl"]],
    ["*\\a.jsonl", ["logs\\a.jsonl", "more\\a.jsonl"]],
    ["logs\\*.*", ["logs\\[c]", "logs\\a.jsonl", "logs\\B.JSONL"]],
    ["logs\\[*", ["logs\\[c]"]],
    ["\\\\?\\C:\\more\\*", ["\\\\?\\C:\\more\\a.jsonl"]],
    ["*.none", ["*.none"]],
    ["-", ["-"]],
  ])("on Windows, %s", (name, paths) => {
    expect(expandWildcards(name, "win32", folders)).toEqual(paths);
    expect(expandWildcards(name, "linux", folders)).toEqual([name]);
  });

  test("match as the equivalent regular expression does", () => {
    const text = (characters) => fc.string({ unit: fc.constantFrom(...characters), maxLength: 6 });
    fc.assert(
      fc.property(text("aB.**?"), text("aAb."), (pattern, name) => {
        const source = pattern.replaceAll(".", "\\.").replaceAll("?", ".").replaceAll("*", ".*");
        expect(matchesWildcards(pattern, name)).toBe(new RegExp(`^${source}$`, "i").test(name));
      }),
    );
  });
});
