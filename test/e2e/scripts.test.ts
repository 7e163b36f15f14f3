import { expect, test } from "bun:test";
import { events, numbered, readText, savedForms, tempFile, tempPath } from "../support/basics.ts";
import { good, present, trust } from "../support/certificates.ts";
import { binary, everywhere } from "../support/program.ts";
import { connect, freePort, serve, serveEcho, serveText } from "../support/servers.ts";

const script = (...lines) => tempFile(`${lines.join("\n")}\n`, "s.confab");
const says = (text) => serve((wire) => wire.send(text));
const QUICKLY = ["--reconnect", "--reconnect-delay", "5ms"];

everywhere("scripts", ({ start, run }) => {
  test("one file is a check and its mock, with captures, a secret and STARTTLS", async () => {
    const path = script("< token {{t}}", "> use {{t}}", "< go", "* starttls", "> PASS {{$PW}}", "< ok ...", "* closed");
    const mock = start(["-l", "--mock", path, "--set", "t=42", ...present(good), "127.0.0.1", 0]);
    const check = await run(["--check", path, ...trust(), "127.0.0.1", await mock.port()], { env: { PW: "hunter2" } });
    expect([check.code, check.stderr, (await mock.done()).code]).toEqual([0, "", 0]);
    expect(check.stdout).toMatch(/> use 42\n< go\n.*TLS established\n> PASS \*{8}\n< ok \n/s);
    expect(mock.stdout).toContain("< PASS ********\n");
  });

  test("--script goes first, and piped input waits for it", async () => {
    const server = await serve();
    const confab = start(["--script", script("> hi", "< welcome", "> join"), ...server.target], { input: "piped\n" });
    const wire = await server.next();
    await wire.hears("hi\n");
    wire.send("welcome\n");
    expect(`${await wire.rest()}`).toBe("hi\njoin\npiped\n");
    wire.socket.end();
    expect(await confab.exited).toBe(0);
  });
});

const { run, start, terminal } = binary;

test("a wrong line fails at once, with the place, what was expected, what came, and what went before", async () => {
  const [server, path] = [await says("one\ntwo \x1b[2J\n"), script("* timeout 1h", "> hi", "< one", "< three")];
  const { code, stderr } = await run(["--check", path, ...server.target]);
  expect([code, ...stderr.split("\n")]).toEqual([
    3,
    `confab: ${path}:4: a wrong line came`,
    "  expected:  < three",
    "  got:       two ^[[2J",
    "  after:     > hi",
    "             < one",
    "",
  ]);
});

test("a stray space at the end of a step, which cannot be seen, is named", async () => {
  const { code, stderr } = await run(["--check", script("< one "), ...(await says("one\n")).target]);
  expect([code, stderr]).toEqual([3, expect.stringContaining("the step ends with white space")]);
});

test("each way that a check ends has its exit code", async () => {
  const reset = serve((wire) => wire.socket.once("data", () => wire.socket.resetAndDestroy()));
  for (const [server, lines, code, message] of [
    [says("a\n"), ["< a"], 0, /^$/],
    [serveText("a\n"), ["< a", "* closed"], 0, /^$/],
    [serveText("last words"), ["< last words"], 0, /^$/],
    [serveEcho(), ["> a", "* sleep 20ms", "< a", "* close", "* closed"], 0, /^$/],
    [says(""), ["* timeout 50ms", "< a"], 3, /:2: timed out after 50 ms/],
    [says("a\n"), ["< a", "* timeout 50ms", "* closed"], 3, /:3: timed out/],
    [says("a\nERR x\n"), ["! ERR ...", "...", "< ok"], 3, /:1: a forbidden line came/],
    [serveText("a\n"), ["< a", "< b"], 3, /:2: the peer closed the connection/],
    [reset, ["> a", "< b"], 3, /:2: the peer closed the connection/],
    [says("go\nextra\n"), ["< go", "* starttls"], 3, /:2: plaintext followed/],
    [{ target: ["127.0.0.1", await freePort()] }, ["< a"], 1, /connection refused/],
  ]) {
    const result = await run(["--check", script(...lines), ...(await server).target]);
    expect([lines, result.code, result.stderr]).toEqual([lines, code, expect.stringMatching(message)]);
  }
});

test("a check that is cut short by a signal does not pass", async () => {
  const confab = start(["--check", script("< never"), ...(await serve()).target]);
  await confab.says("Connected");
  confab.child.kill("SIGTERM");
  expect(await confab.exited).toBe(143);
});

test("a check reads no stdin, and its last line is delivered", async () => {
  const server = await serve(({ socket }) => socket.on("end", () => socket.end()));
  const { code } = await run(["--check", script(">- no ending"), ...server.target], { input: "piped\n" });
  expect([code, server.wires[0].text]).toEqual([0, "no ending"]);
});

test("a bad script is refused with its line, before any connection", async () => {
  const server = await serve();
  for (const [line, why] of [
    ["HELO", "a step begins with"],
    ["* wait 1s", "unknown directive"],
    ["* timeout soon", "expected a time"],
    ["<~ (", "Invalid regular expression"],
    ["> {{who}}", "nothing sets who"],
    ["> {{$UNSET}}", "UNSET is not set"],
    ["> {{$BROKEN}}", "holds a CR, LF or NUL"],
    ["> {{open", "is not closed"],
    ["> {{md5 x}}", "the functions are"],
    [">~ .*", "a pattern cannot be sent"],
  ]) {
    const path = script("# comment", line);
    const { code, stderr } = await run(["--check", path, ...server.target], { env: { BROKEN: "a\nQUIT" } });
    expect([code, ...stderr.split("\n")]).toEqual([2, expect.stringContaining(why), `  ${line}`, ""]);
    expect(stderr).toStartWith(`confab: ${path}:2: `);
  }
  expect(server.wires).toEqual([]);
});

test("a script reads the same however it was saved", async () => {
  const server = await serveEcho();
  for (const saved of Object.values(savedForms(["# é", "> héllo", "", "< héllo"]))) {
    const { code, lines } = await run(["--check", tempFile(saved), ...server.target]);
    expect([code, lines.slice(2, -1)]).toEqual([0, ["> héllo", "< héllo"]]);
  }
});

test("a secret, and what is made from it, is masked everywhere, even when the server repeats it", async () => {
  const [server, log, dump] = [await serveEcho(), tempPath(), tempPath()];
  const path = script("> {{base64 $PW}}", "< ...", "> PASS {{$PW}}", "< +OK");
  const { code, stdout, stderr } = await run(["--check", path, "-T", log, "-o", dump, ...server.target], {
    env: { PW: "hunter2" },
  });
  expect([code, server.wires[0].text]).toEqual([3, "aHVudGVyMg==\nPASS hunter2\n"]);
  for (const text of [stdout, stderr, readText(log), readText(dump)]) {
    expect(text).toContain("PASS ********");
    expect(text).not.toMatch(/hunter2|aHVudGVy/);
  }
  expect(events(log).at(-1).details[0]).toBe("  expected:  < +OK");
});

test("IRC's PING is answered, and is invisible to the script", async () => {
  const server = await says("PING :x\r\n:s 001 me\r\n");
  const { code } = await run(["--protocol", "irc", "--check", script("< :s 001 me"), ...server.target]);
  expect([code, `${await server.wires[0].rest()}`]).toEqual([0, "PONG :x\r\n"]);
});

test("under --reconnect a timeout is tried again, and a ! line is not", async () => {
  const server = await serve((wire) => server.wires.length > 2 && wire.send("bad password\n"));
  const path = script("* timeout 300ms", "! bad ...", "> login", "< welcome");
  const { code, stderr } = await run([...QUICKLY, "--script", path, ...server.target], { input: "piped\n" });
  expect([code, stderr.match(/timed out|forbidden line/g)]).toEqual([3, ["timed out", "forbidden line"]]);
  expect(server.wires.map(({ text }) => text)).toEqual(["login\n", "login\n", "login\n"]);
});

test("--script hands over to the prompt", async () => {
  const pty = terminal(["--script", script("> one", "< one"), ...(await serveEcho()).target]);
  await pty.endsWith("> one", "< one", "confab>");
  pty.type("two\r");
  expect(await pty.endsWith("> two", "< two", "confab>")).toBe(true);
});

test("a mock exits 3 when its client strays, and with -k each client gets its own run", async () => {
  const args = ["-l", "--mock", script("> I am {{name}}", "< hello {{name}}"), "127.0.0.1", 0];
  const strict = start(args);
  (await connect(await strict.port())).send("who?\n");
  expect(await strict.done()).toMatchObject({ code: 3, stderr: expect.stringContaining("got:       who?") });

  const port = await start(["-k", ...args]).port();
  const [first, second] = [await connect(port), await connect(port)];
  second.send("I am b\n");
  first.send("I am a\n");
  expect([`${await first.rest()}`, `${await second.rest()}`]).toEqual(["hello a\n", "hello b\n"]);
});

test("a script skips a flood, and the transcript has all of it", async () => {
  const [server, log] = [await says(`${numbered(100_000)}end\n`), tempPath()];
  const { code } = await run(["--check", script("...", "< end"), "-T", log, ...server.target]);
  expect([code, events(log).length]).toEqual([0, 100_004]);
});
