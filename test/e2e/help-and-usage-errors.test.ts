import { expect, test } from "bun:test";
import { version } from "../../package.json";
import { Arguments } from "../../src/cli/arguments.ts";
import { checkClashes } from "../../src/cli/clashes.ts";
import { COMMAND_NAMES } from "../../src/cli/commands.ts";
import { optionsFor } from "../../src/cli/options.ts";
import { commandArguments, expandOperands } from "../../src/cli/subcommands.ts";
import { tempDir, tempFile } from "../support/basics.ts";
import { authority, good } from "../support/certificates.ts";
import { binary, eachForm } from "../support/program.ts";
import { serve } from "../support/servers.ts";

eachForm("information", ({ run, ncat }) => {
  test("--help lists every option within 80 columns, with confab's own first", async () => {
    const { code, stdout, lines } = await run(["--help"]);
    expect(optionsFor("confab").filter(({ name }) => !stdout.includes(`--${name}`))).toEqual([]);
    expect([code, lines.filter((line) => line.length > 80 || line.includes("\x1b"))]).toEqual([0, []]);
    expect(stdout.indexOf("-t, --show-times")).toBeLessThan(stdout.indexOf("--listen"));
    expect((await ncat(["--help"]).done()).stdout).toContain("-t, --telnet");
  });

  test("-h fits in 60 lines, with a dozen options and examples that parse", async () => {
    for (const [personality, { lines }] of [
      ["confab", await run(["-h"])],
      ["ncat", await ncat(["-h"]).done()],
    ]) {
      expect([lines.length <= 60, lines.filter((line) => line.length > 80)]).toEqual([true, []]);
      expect(lines.filter((line) => /^ +(?:-\w, )?--[\w-]+(?: \S+)? {2}/.test(line))).toHaveLength(12);
      const examples = lines.slice(lines.indexOf("Examples")).filter((line) => /^ {4}confab/.test(line));
      for (const line of examples) {
        const argv = line
          .replace(/[<>].*/, "")
          .trim()
          .split(" ")
          .slice(1);
        const args = COMMAND_NAMES.includes(argv[0]) ? await commandArguments(argv) : new Arguments(argv, personality);
        if (args.command) expandOperands(args, args.command);
        checkClashes(args);
      }
      expect(examples.length).toBeGreaterThan(2);
    }
  });

  test("--version and --build-info", async () => {
    expect((await run(["-V"])).stdout).toBe(`confab ${version}\n`);
    expect((await run(["--build-info"])).stdout).toMatch(/Runtime: Bun 1\.5\.0.*iconv-lite \d/s);
  });
});

test.each([
  ["--tsl", "unknown option --tsl; did you mean --tls?"],
  ["-tls", "did you mean --tls?"],
  ["--transcrip x", "did you mean --transcript?"],
  ["-Z", "unknown option -Z"],
  ["-connect", "-connect is an option of openssl s_client; here, use confab --tls HOST PORT"],
  ["-crlf", "here, use --crlf"],
  ["-X 5", "use --proxy-type"],
  ["--tls=no", "--tls takes no value"],
  ["-T --tls", "-T needs a value"],
  ["-M 0", "invalid value '0' for -M"],
  ["--startup-wait-ms 1.5", "--startup-wait-ms"],
  ["--max-backlog lots", "expected a size"],
  ["-w 5x", "expected a time"],
  ["-E klingon", "unknown encoding 'klingon'"],
  ["-E utf16le", "not ASCII-compatible"],
  ["-E utf8-base64", "not ASCII-compatible"],
  ["--protocol gopher", "expected one of irc, smtp"],
  ["--reply PING", "REGEX=>TEXT"],
  ["--reply PING=>$1", "no capture $1"],
  ["--hide (", "invalid value '(' for --hide"],
  ["extra", "unexpected argument"],
  ["-4 -6", "-4 cannot be used with -6"],
  ["--tls --starttls smtp", "--starttls cannot be used with --tls"],
  ["--starttls smtp --protocol irc", "--starttls smtp cannot be used with --protocol irc"],
  ["--raw --hide x", "--raw cannot be used with --hide"],
  ["--raw --redact x -o dump", "--redact on a raw stream cannot be used with -o"],
  ["-l --reconnect", "-l cannot be used with --reconnect"],
  ["-u --proxy 127.0.0.1:1", "--proxy cannot be used with -u"],
  ["-m 2", "-m needs --listen"],
  ["--demo", "--demo cannot be used with a host"],
  ["--view x --tls", "--view cannot be used with --tls"],
  ["-g 127.0.0.1 -G 6", "multiple of 4"],
  ["--ssl --ssl-ciphers NONSENSE", "selects no cipher"],
  ["--proxy https://joe:hunter2@127.0.0.1:1", "whose scheme is http, socks4"],
  ["--proxy socks5://127.0.0.1:1 --proxy-type http", "--proxy-type http cannot be used with socks5://"],
  ["-S /no/such", "cannot read startup script /no/such: no such file or directory"],
  ["-S /dev/zero", "larger than 16 MiB"],
  ["-T /no/such/file", "cannot open transcript /no/such/file: no such file or directory"],
  ["-T same -o same", "-T and -o name the same file"],
  ["-l --allowfile /no/such", "cannot read --allowfile /no/such"],
  ["-l --deny 10.0.0.300", "'10.0.0.300' is not a host"],
  ["--lua-exec /no/such", "cannot read Lua script /no/such"],
])("%s is refused before anything connects", async (flags, message) => {
  const server = await serve();
  const { code, stdout, stderr } = await binary.run([...flags.split(" "), ...server.target], { cwd: tempDir() });
  expect(stderr).toContain(message);
  expect(stderr).toMatch(/^confab: .*\n$/);
  expect([code, stdout, server.wires.length]).toEqual([2, "", 0]);
});

test.each([
  [[], "no host given"],
  [["-c", "ws://localhost"], "give the URL without it"],
  [["localhost"], "no port given"],
  [["localhost", "65536"], "invalid port '65536'"],
  [["localhost", "nonesuch"], "the name of a service"],
  [["localhost", "1-2"], "needs -z"],
  [["localhost:1", "2"], "more than one port"],
  [["a\r\nb", "1"], "invalid host 'a^M^Jb'"],
])("the address %j is refused", async (args, message) => {
  expect(await binary.run(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test.each([
  [() => ["--cacert", tempFile("not PEM")], "holds no certificate"],
  [() => ["--cacert", tempFile(good.cert.replace(/\n.{20}/, "\n"))], "damaged"],
  [() => ["--cert", tempFile(good.cert)], "give --key"],
  [() => ["--cert", tempFile(good.cert), "--key", tempFile(authority.key)], "does not belong"],
])("a bad PEM file is refused: %#", async (flags, message) => {
  expect(await binary.run(["--tls", ...flags(), "127.0.0.1", 1])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});
