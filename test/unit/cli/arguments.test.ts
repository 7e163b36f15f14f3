import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { Failure } from "../../../src/base/failure.ts";
import { parseDuration } from "../../../src/base/units.ts";
import { Arguments } from "../../../src/cli/arguments.ts";
import { checkClashes } from "../../../src/cli/clashes.ts";
import { optionsFor } from "../../../src/cli/options.ts";
import { settingsOf } from "../../../src/cli/settings.ts";
import { size } from "../../../src/cli/values.ts";

async function parse(argv, personality = "confab") {
  const args = new Arguments(argv, personality);
  checkClashes(args);
  return settingsOf(args);
}

test("times and sizes take their units", () => {
  expect(["2", "500ms", "1.5s", "2m", "1H"].map(parseDuration)).toEqual([2000, 500, 1500, 120_000, 3_600_000]);
  expect(["9", "2k", "1.5M", "1GiB"].map(size)).toEqual([9, 2048, 1_572_864, 2 ** 30]);
});

test.each([
  [
    "confab",
    "--protocol irc h",
    {
      traffic: { lineEnding: "\r\n", encoding: "utf8-latin1" },
      ending: { atEndOfInput: "nothing" },
      target: { endpoint: { address: { port: 6667 } } },
    },
  ],
  [
    "confab",
    "--protocol irc --tls -E latin1 h",
    { traffic: { encoding: "latin1" }, target: { endpoint: { address: { port: 6697 } } } },
  ],
  [
    "confab",
    "--starttls smtp h",
    {
      traffic: { protocol: "smtp" },
      ending: { atEndOfInput: "half-close" },
      target: { endpoint: { address: { port: 25 } } },
    },
  ],
  [
    "confab",
    "-t h:1",
    {
      display: { showTimes: true },
      maxBacklog: 2 ** 30,
      traffic: { telnet: undefined, unit: "line", fileLineWait: 500, maxLineLength: 65535 },
    },
  ],
  [
    "ncat",
    "h -tvvw5",
    {
      traffic: { telnet: "options", unit: "byte" },
      verbosity: 2,
      target: { timeoutMs: 5000, endpoint: { address: { port: 31337 } } },
    },
  ],
  [
    "ncat",
    "-lvkp 80 --max-c=3",
    { role: { keepOpen: true, maxConnections: 3 }, target: { endpoint: { address: { host: "", port: 80 } } } },
  ],
])("%s %s", async (personality, line, expected) => {
  expect(await parse(line.split(" "), personality)).toMatchObject(expected);
});

test("settings cannot be changed once they are made", async () => {
  const settings = await parse(["--reply", "a=>b", "h:1"]);
  expect(() => Object.assign(settings.target.endpoint.address, { port: 2 })).toThrow(TypeError);
  expect(() => settings.service.keepAlive.replies.pop()).toThrow(TypeError);
});

test("any command line is accepted or refused with exit code 2", async () => {
  const flags = optionsFor("confab")
    .filter(({ value }) => value !== "FILE")
    .flatMap(({ name, short }) => [`--${name}`, `-${short ?? ""}`]);
  const values = fc.constantFrom(
    "h",
    "1",
    "0",
    "-1",
    "",
    "::1",
    "[",
    "a:b",
    "a=>b",
    "irc",
    "http",
    "é",
    "--",
    "constructor",
    "__proto__",
  );
  const pair = fc.tuple(fc.constantFrom(...flags), fc.option(values));
  await fc.assert(
    fc.asyncProperty(
      fc.array(pair, { maxLength: 3 }),
      fc.constantFrom("confab", "ncat"),
      async (pairs, personality) => {
        const argv = ["h:1", ...pairs.flat().filter((word) => word !== null)];
        const result = await parse(argv, personality).catch((error) => error);
        expect(result instanceof Failure ? result.exitCode : result.personality).toBeOneOf([2, personality]);
      },
    ),
    { numRuns: 2000 },
  );
});

test("every abbreviation that has been released keeps its meaning", () => {
  const shortest = readFileSync(join(import.meta.dir, "../../fixtures/abbreviations.txt"), "utf8")
    .trim()
    .split("\n");
  expect(shortest.length).toBeGreaterThan(40);
  for (const [start, full, name] of shortest.map((line) => line.split(" "))) {
    const value = optionsFor("ncat").find((option) => option.name === name);
    for (let length = start.length; length <= full.length; length++) {
      const argv = [`--${full.slice(0, length)}`, ...(value.value ? [value.choices?.[0] ?? "1"] : [])];
      expect([argv[0], ...new Arguments(argv, "ncat").names()]).toEqual([argv[0], name]);
    }
  }
});

test.each([
  ["-z h imap", { address: { port: 143 } }],
  ["-u h:domain", { address: { port: 53 } }],
  ["-l http-alt", { address: { host: "", port: 8080 } }],
  ["-l localhost", { address: { host: "localhost", port: 31337 } }],
  ["-zN h 20-22 smtp", { ports: [20, 21, 22, 25] }],
])("nc %s", async (line, endpoint) => {
  const { target, role } = await parse(line.split(" "), "ncat");
  expect({ ...target.endpoint, ports: role.ports }).toMatchObject(endpoint);
});

test.each([
  [
    "socks5://j%40e:p@ss@[::1]/",
    {
      type: "socks5",
      dns: "local",
      credentials: { user: "j@e", password: "p@ss" },
      address: { host: "::1", port: 1080 },
    },
  ],
  ["SOCKS5H://p:9", { type: "socks5", dns: "remote", address: { port: 9 } }],
  ["p --proxy-auth joe", { type: "http", credentials: { user: "joe" } }],
  ["p --proxy-auth=", { credentials: { user: "" } }],
])("--proxy %s", async (line, proxy) => {
  expect(await parse(["h:1", "--proxy", ...line.split(" ")])).toMatchObject({ target: { proxy } });
});
