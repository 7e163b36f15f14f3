// confab check and confab mock, as a CI job uses them.
import { expect, test } from "bun:test";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { ROOT } from "../../scripts/compile.ts";
import { bytes, readText, tempDir, tempFile, tempPath } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { needs } from "../support/needs.ts";
import { BINARY, binary, Program } from "../support/program.ts";
import { connect, freePort, serve, serveEcho, serveText } from "../support/servers.ts";

const { run, start } = binary;
const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");
const says = (text) => serve((wire) => wire.send(text));
const answers = (first, then) =>
  serve((wire) => {
    wire.send(first);
    wire.socket.once("data", () => wire.send(then));
  });

test.each([
  [
    "a ! sees a prompt",
    () => answers("login: ", "incorrect, try again #"),
    ["! ...incorrect...", "<- login:", "> joe", "<- ...#"],
  ],
  ["a ! sees across a cut", () => says("aaaaaaincorrect\nok\n"), ["! ...incorrect...", "...", "< ok"], ["-M", 10]],
  ["a ! sees text during a sleep", () => says("bad\n"), ["! bad", "* sleep 1h", "> a"]],
  [
    "a ! sees a line that came before its step was reached",
    () => says("hi\nERR x\nOK\n"),
    ["* sleep 300ms", "< hi", "! ERR...", "...", "< OK"],
  ],
  [
    "a ! sees a line that came before * close",
    () => answers("", "OK\nERR boom\n"),
    ["! ERR...", "> GO", "< OK", "* close"],
  ],
  ["a ! sees a line that came before the last was sent", () => says("OK\nERR boom\n"), ["! ERR...", "< OK", "> QUIT"]],
  [
    "a ! sees a line that is several reads behind the last match",
    () => says(`OK\n${"filler\n".repeat(30_000)}ERR boom\n`),
    ["! ERR...", "< OK", "* close"],
  ],
  ["a ! sees a prompt that has waited", () => says("a\nPassword: "), ["! Password:", "< a", "* sleep 50ms"]],
  ["a long line is matched whole", () => says(`DATA ${"x".repeat(70_000)}FAILED\n`), ["< DATA ...x"]],
  ["a pattern sees the end of a long line", () => says(`${"x".repeat(70_000)}FAILED\n`), ["<~ x$"]],
  ["the start of a line over -M is not the line", () => says("aaaaaaaaaaFAILED\n"), ["< aaaaaaaaaa"], ["-M", 10]],
  ["the start of a line over -M is not captured", () => says("t aaaaaaaaaab\n"), ["< t {{t}}", "> {{t}}"], ["-M", 10]],
  ["the start of a line over 16 MiB is not the line", () => says(`${"x".repeat(17 << 20)}!\n`), ["< ...x"]],
  ["hex needs its CR", () => says("\0\n"), ['<- {{hex "000d0a"}}']],
  ["hex takes no other CR", () => says("\x01\r\n\x02"), ['<- {{hex "010a02"}}']],
  ["hex takes no spaces", () => serveText("\x01  \x02"), ['<- {{hex "01"}}', '<- {{hex "02"}}']],
  ["hex takes no LF", () => serveText("\0\n\x01"), ['<- {{hex "00"}}', '<- {{hex "01"}}']],
  ["hex has no case", () => serveText("a"), ["* ignore-case", '<- {{hex "41"}}']],
  ["<- ... needs some text", () => says(""), ["* timeout 50ms", "<- ..."]],
  ["a hang-up during a sleep", () => serveText(""), ["* sleep 500ms", "* close"]],
  ["--max-time", () => says(""), ["* sleep 1h"], ["--max-time", "100ms"]],
  ["* timeout covers * starttls", () => says(""), ["* timeout 100ms", "* starttls"]],
])("no false pass: %s", async (_, server, steps, flags = []) => {
  expect((await run(["check", script(...steps), ...flags, ...(await server()).target])).code).toBe(3);
});

test.each([
  [["< version 1", "! never"], [], "never"],
  [["< version {{$WANT}}"], [], "WANT"],
  [["< version {{want}}"], ["--set", "wnat=2"], "wnat"],
  [["<~ ^version|{{typo}}"], [], "typo"],
  [["< ...{{want}}..."], ["--set", "want="], "want an empty value"],
  [["<~ {{want}}"], ["--set", "want="], "want an empty value"],
])("confab check refuses what cannot fail, and --check warns: %j", async (steps, flags, named) => {
  const rest = [script(...steps), ...flags, ...(await says("version 1\n")).target];
  const [strict, lenient] = [await run(["check", ...rest]), await run(["--check", ...rest])];
  expect([strict.code, lenient.code, lenient.stderr !== ""]).toEqual([2, 0, true]);
  expect(strict.stderr).toMatch(named === "never" ? /s\.confab:2/ : named);
});

test("a step that names a variable which is not set is quoted whole", async () => {
  const { stderr } = await run(["check", script("> AUTH {{quote $PASSWORD}}", "< +OK"), "127.0.0.1", await freePort()]);
  expect(stderr).toContain("> AUTH {{quote $PASSWORD}}");
});

test.each([
  ["the end of a line of 16 MiB", `${"x".repeat((16 << 20) - 4)}DONE\r\n`, ["< x...DONE"], []],
  ["a prompt at the end of a long text", `${"x".repeat(200_000)}DONE`, ["<- ...DONE"], []],
  ["a line of just the length of -M", "aaaaaaaaaa\r\nb\n", ["< aaaaaaaaaa", "< b"], ["-M", 10]],
  [
    "a step that asks only for the start",
    "DATA aaaaaaaaaaaa\nDATA aaaaaaaaaa\n",
    ["< DATA ...", "<~ ^DATA"],
    ["-M", 10],
  ],
  ["a forbidden line after the last step", "OK\nERR\n", ["! ERR", "< OK"], []],
])("no false failure: %s", async (_, text, steps, flags) => {
  expect((await run(["check", script(...steps), ...flags, ...(await says(text)).target])).code).toBe(0);
});

test("an empty variable is refused where it would match anything, and not where it is sent or exact", async () => {
  const { target } = await serveEcho();
  const check = (...steps) => run(["check", script(...steps), ...target], { env: { WANT: "" } });
  const refused = await check("> a", "< ...{{$WANT}}...");
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("WANT is empty")]);
  expect((await check("> a{{$WANT}}", "< a{{$WANT}}")).code).toBe(0);
});

test("a name that captures and is never used is warned of, with the name that it is nearest to", async () => {
  const { target } = await serveEcho();
  const misspelt = await run(["check", script("> {{value}}", "< {{vaule}}"), "--set", "value=1", ...target]);
  expect([misspelt.code, misspelt.stderr]).toEqual([0, expect.stringMatching(/:2: {{vaule}}.*mean {{value}}/)]);
  const used = await run(["check", script("> 1", "< {{n}}", "> {{n}}", "<~ (?<digit>1)"), ...target]);
  expect([used.code, used.stderr]).toEqual([0, ""]);
});

test("a directive may end in a comment, and any other word after it is named as the fault", async () => {
  const { target } = await says("a\nb\n");
  expect((await run(["check", script("* timeout 20s # slow box", "... # banner", "< b"), ...target])).code).toBe(0);
  expect((await run(["check", script("* timeout 2 s", "< a"), ...target])).stderr).toContain("takes one time");
  expect((await run(["check", script("* crlf now", "< a"), ...target])).stderr).toContain("takes no argument");
});

test("a folder stands for every script under it, in order of name, and one with none is refused", async () => {
  const [folder, { target }] = [tempDir(), await says("a\n")];
  const none = await run(["check", folder, ...target]);
  expect([none.code, none.stderr]).toEqual([2, expect.stringContaining("no .confab file")]);

  mkdirSync(join(folder, "b.confab"));
  const files = {
    "c.confab": "< a",
    "b.confab/deep.confab": "< b",
    "a.confab": "< a",
    "notes.txt": "no script",
    "d.confb": "< b",
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const { code, stdout, stderr } = await run(["check", folder, ...target]);
  expect(stderr.match(/[\w.]+ is not played/g)).toEqual(["d.confb is not played"]);
  const results = stdout.replaceAll(`${folder}/`, "").match(/^(?:PASS|FAIL) \S+/gm);
  expect([code, results]).toEqual([3, ["PASS a.confab", "FAIL b.confab/deep.confab", "PASS c.confab"]]);
});

/** Connects and closes, as nc -z does. With `reset`, it closes on the greeting unread. */
async function probe(port, reset) {
  const { socket } = await connect(port);
  if (reset) socket.resetAndDestroy();
  else socket.end();
}

test.each([
  ["tcp", () => [], () => []],
  ["tls", () => present(good), trust],
  ["ws", () => [], () => []],
])("a %s mock passes over probes, and waits for its client", async (scheme, mockFlags, clientFlags) => {
  const file = script("< hi", "> a", "< b");
  const mock = start(["mock", file, ...mockFlags(), `${scheme}://127.0.0.1:0`]);
  const port = await mock.port();
  await probe(port, false);
  await probe(port, true);
  await mock.says(/Passed over[\s\S]*Passed over/);
  expect((await run(["check", file, ...clientFlags(), `${scheme}://127.0.0.1:${port}`])).code).toBe(0);
  const { code, stderr } = await mock.done();
  expect([code, stderr.match(/confab:.*/)]).toEqual([0, null]);
});

test("a probe is no client, and a client that stays silent, or has nothing to send, is one", async () => {
  const client = ["--", "sh", "-c", `${BINARY} -z $CONFAB_HOST $CONFAB_PORT`];
  const onlyProbed = await run(["mock", script("< hi", "> a"), "127.0.0.1:0", ...client]);
  expect([onlyProbed.code, onlyProbed.stderr]).toEqual([3, "confab: no client came\n"]);

  const patient = start(["mock", script("* timeout 100ms", "> a"), "127.0.0.1", 0]);
  await connect(await patient.port());
  expect((await patient.done()).code).toBe(3);

  const speaker = start(["mock", script("< hi"), "127.0.0.1", 0]);
  const listener = await connect(await speaker.port());
  expect(`${await listener.rest()}`).toBe("hi\n");
  listener.socket.end();
  expect((await speaker.done()).code).toBe(0);
});

test.each([
  [["> PING", "> PONG"], "ERR\n", ":2: no step expects anything"],
  [["! ERR ... ", "...", "< END"], "ERR disk\nEND\n", ":1: this ! ends with white space"],
  [["< 250 ..."], "250 queued as AB", ":1: the server closed without ending this line"],
])("a check that passes on a likely slip says so: %j", async (steps, text, warning) => {
  const server = await serve(({ socket }) => socket.end(text));
  const { code, stderr } = await run(["check", script(...steps), ...server.target]);
  expect([code, stderr]).toEqual([0, expect.stringContaining(warning)]);
});

test("a second --check is played too", async () => {
  const flags = ["--check", script("< b"), "--check", script("< a")];
  expect((await run([...flags, ...(await says("a\n")).target])).code).toBe(3);
});

needs("python3")("each file gets a line and a test case, and only the one that fails shows its traffic", async () => {
  const [server, report] = [await serveEcho(), tempPath()];
  const files = [script("> quiet", "< quiet"), script('> <&"]]>{{"\\u0001"}}', "< other")];
  const { code, stdout } = await run(["check", ...files, "--junit", report, ...server.target]);
  expect([code, stdout.includes("quiet"), stdout.includes('<&"]]>')]).toEqual([3, false, true]);
  expect(stdout).toMatch(/^PASS \S+ \(.+\)\n[\s\S]*^FAIL \S+ \(.+\)\n1 passed, 1 failed \(.+\)\n$/m);
  const source =
    "import sys, xml.etree.ElementTree as E; [print(f.text) for f in E.parse(sys.argv[1]).iter('failure')]";
  expect((await new Program(["python3", "-c", source, report]).done()).stdout).toContain('<&"]]>\\u0001');
});

test("bytes with line endings among them match, however the steps divide them", async () => {
  const steps = script('<- {{hex "010d"}}', '<- {{hex "0a0a020d0a"}}', '<- {{hex "2003"}}');
  expect((await run(["check", steps, ...(await says("\x01\r\n\n\x02\r\n \x03")).target])).code).toBe(0);
});

test("--junit replaces only a report, and an old one does not outlive a run that is refused", async () => {
  const [precious, report] = [script("< a"), tempFile("<?xml?>")];
  expect((await run(["check", "--junit", precious, script("< a"), "127.0.0.1", await freePort()])).code).toBe(2);
  expect((await run(["check", "--junit", report, tempPath(), "127.0.0.1", await freePort()])).code).toBe(2);
  expect([readText(precious), readText(report)]).toEqual(["< a\n", ""]);
});

test("-d waits before each line of a script but the first", async () => {
  const server = await serve();
  const confab = start(["check", script("> a", "> b"), "-d", "1h", ...server.target]);
  const wire = await server.next();
  await wire.hears("a\n");
  confab.child.kill();
  expect(`${await wire.rest()}${wire.text}`).not.toContain("b");
});

test("a client that resets after the last step has kept to the script", async () => {
  const mock = start(["mock", script("> hi", "< ho"), "127.0.0.1", 0]);
  const wire = await connect(await mock.port());
  wire.send("hi\n");
  await wire.hears("ho\n");
  wire.socket.resetAndDestroy();
  expect(await mock.exited).toBe(0);
});

test("--jobs plays files side by side", async () => {
  const server = await serve(() => server.wires.length === 3 && server.wires.map((wire) => wire.send("all here\n")));
  const file = script("< all here");
  expect((await run(["check", file, file, file, "--jobs", 3, ...server.target])).code).toBe(0);
});

test("--retry-for tries until the script holds, or the port opens", async () => {
  const server = await serve((wire) => wire.send(server.wires.length < 3 ? "loading\n" : "ready\n"));
  expect((await run(["check", script("< ready"), "--retry-for", "30s", ...server.target])).code).toBe(0);
  const port = await freePort();
  expect((await run(["-z", "--retry-for", "100ms", "127.0.0.1", port])).code).toBe(1);
  const waiting = run(["-z", "--retry-for", "30s", "127.0.0.1", port]);
  await run(["--version"]);
  await serve(undefined, { port });
  expect((await waiting).code).toBe(0);
});

test("* cert-valid fails for a certificate that ends in time", async () => {
  const server = await serve(undefined, { secure: good });
  const codeFor = async (time) =>
    (await run(["check", script(`* cert-valid ${time}`), "--tls", ...trust(), ...server.target])).code;
  expect([await codeFor("30d"), await codeFor("4000d")]).toEqual([0, 3]);
});

test("PostgreSQL's opening: bytes in hex, one letter, and TLS", async () => {
  const steps = script('>- {{hex "00000008 04d2162f"}}', "<- S", "* starttls", "< in");
  const server = await serve(({ socket }) =>
    socket.once("data", () => {
      socket.write("S");
      new TLSSocket(socket, { isServer: true, ...good }).on("error", () => {}).write("in\n");
    }),
  );
  expect(await run(["check", steps, ...trust(), ...server.target])).toMatchObject({ code: 0, stderr: "" });
  expect(server.wires[0].bytes.subarray(0, 8)).toEqual(bytes("\0\0\0\x08\x04\xd2\x16\x2f"));
  const mock = start(["mock", steps, ...present(good), "127.0.0.1", 0]);
  expect([(await run(["check", steps, ...trust(), "127.0.0.1", await mock.port()])).code, await mock.exited]).toEqual([
    0, 0,
  ]);
});

test("a name in a pattern is literal text", async () => {
  const codeFor = async (text) =>
    (await run(["check", script("<~ ^v{{want}}$"), "--set", "want=1.2", ...(await says(text)).target])).code;
  expect([await codeFor("v1.2\n"), await codeFor("v1x2\n")]).toEqual([0, 3]);
});

test("a mock exits with its command's code, or 3 if a client strayed or none came, and leaves no process", async () => {
  const say = (text) => `echo ${text} | '${binary.confabCommand}' --bare $CONFAB_HOST $CONFAB_PORT`;
  const mock = (command) => run(["mock", script("> hi", "< ho"), "tcp://127.0.0.1:0", "--", "sh", "-c", command]);
  const pidFile = tempPath();
  const results = await Promise.all(
    [
      `${say("hi")}; ${say("hi")}`,
      `${say("hi")}; exit 7`,
      `${say("no")}; true`,
      `sleep 1000 & echo $! > ${pidFile}`,
    ].map(mock),
  );
  expect([results.map(({ code }) => code), results[0].stdout]).toEqual([[0, 7, 3, 3], "ho\nho\n"]);
  const stat = `/proc/${readText(pidFile).trim()}/stat`;
  expect(!existsSync(stat) || / Z /.test(readText(stat))).toBe(true);
});

needs("python3")("smtplib, which writes in lower case, keeps to the example", async () => {
  const source = `import os, smtplib
s = smtplib.SMTP(os.environ["CONFAB_HOST"], os.environ["CONFAB_PORT"], "localhost")
s.starttls(); s.login("joe", "hunter2"); s.quit()`;
  const flags = [join(ROOT, "examples/smtp-login.confab"), "--set", "user=joe", "smtp://127.0.0.1:0"];
  expect(await run(["mock", ...flags, "--", "python3", "-c", source])).toMatchObject({ code: 0 });
});
